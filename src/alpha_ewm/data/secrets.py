"""Passwords and tokens are removed here, before anything is shown, logged or saved."""

import re
from typing import Any

from pydantic import BaseModel

HIDDEN = "***"
_URL = re.compile(r"(?<=\w://)\S+")
_PAIR = re.compile(
    r"""(?ix)
    (?: (?:password|passwd|pwd|secret|token|signature|credentials?|(?:api|access|account)[_-]?key)
        ["']? \s*=\s*
      | \b password \s+ (?=')
      | \b authorization: \s* (?:bearer|basic) \s+ )
    ( '[^']*' | "[^"]*" | \{[^}]*\} | [^\s&;"']+ )
    """
)


def scrub(text: str) -> str:
    """`text` without the log-ins and query strings of its URLs, or any `password=…`."""
    spans = [pair.span(1) for pair in _PAIR.finditer(text)]
    for url in _URL.finditer(text):
        # A closing quote or full stop belongs to the sentence.
        spans += _secret_spans(url[0].rstrip("\"'.,:)"), url.start())
    return _hide(text, spans)


def public_source(location: str) -> str:
    """A path or URL for others to see. Here the URL's end is known, so it may hold spaces."""
    scheme, mark, rest = location.partition("://")
    return scrub(scheme + mark + _hide(rest, _secret_spans(rest, 0)))


def public_options(study: BaseModel) -> dict[str, Any]:
    """Every option, ready for JSON and free of passwords and tokens."""
    options = study.model_dump(mode="json")
    options |= {k: public_source(options[k]) for k in ("data", "outcomes") if options.get(k)}
    return scrub_all(options)


def scrub_all(value: Any) -> Any:
    """Every text in what is ready for JSON."""
    if isinstance(value, dict):
        return {name: scrub_all(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(scrub_all, value))
    return scrub(value) if isinstance(value, str) else value


def _secret_spans(rest: str, start: int) -> list[tuple[int, int]]:
    """Where the part of a URL after :// may hold secrets. In doubt, too much is hidden."""
    spans = []
    # People leave @, / and ? unescaped in passwords, so the log-in runs to the last @.
    login = rest.rpartition("@")[0]
    if login and not rest.startswith("/") and (":" in login or "/" not in login):
        spans.append((start, start + len(login)))
    if query := re.search(r"[?#](.+)", rest, re.DOTALL):
        spans.append((start + query.start(1), start + len(rest)))
    return spans


def _hide(text: str, spans: list[tuple[int, int]]) -> str:
    parts: list[str] = []
    done = 0
    for start, end in sorted(spans):
        if start > done or not parts:
            parts += [text[done:start], HIDDEN]
        done = max(done, end)
    return "".join(parts) + text[done:]
