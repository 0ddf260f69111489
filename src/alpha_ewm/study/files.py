"""Study files: the options as TOML."""

import os
import tomllib
from pathlib import Path
from typing import Any

from alpha_ewm.errors import InputError
from alpha_ewm.study.options import Study


def load_study(path: str | Path | None = None, **overrides: Any) -> Study:
    """The study in a TOML file, if one is given, with `overrides` on top."""
    if not isinstance(path, str | os.PathLike | None):
        raise InputError(
            f"study must be a Study or the path of a study file, but got {type(path).__name__}. "
            "Pass options as keywords."
        )
    options = {} if path is None else _read_study_file(Path(path))
    return Study.of(**options | overrides)


def _read_study_file(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        is_utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        options = tomllib.loads(raw.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(
            f'cannot open the study file "{path}": {error.strerror}. Check the path.'
        ) from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(
            f'the study file "{path}" is not TOML in UTF-8: {error}. '
            "Correct it; if it holds the data, pass it as --data."
        ) from None
    for option in ("data", "out"):
        value = options.get(option)
        if isinstance(value, str) and "://" not in value:
            options[option] = str(path.parent.absolute() / Path(value).expanduser())
    return {"name": path.stem} | options
