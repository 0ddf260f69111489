"""Options are described once, on their fields. Docstrings borrow those words."""

import inspect
import re
import textwrap
from collections.abc import Callable, Collection
from typing import TypeVar

from pydantic import BaseModel

Documented = TypeVar("Documented")


def describe_options(
    options: type[BaseModel], further: Collection[str] = ()
) -> Callable[[Documented], Documented]:
    """Fill each parameter of a numpydoc docstring that is an option and has no description.

    The `further` options are listed in the place of the parameter `**options`.
    """

    def entry(name: str, kind: str = "") -> str:
        field = options.model_fields[name]
        default = (
            ""
            if field.is_required() or field.default in (None, ())
            else f" Default: {field.default!r}."
        )
        text = " ".join(f"{field.description}{default}".split())
        return f"{name}{kind}\n{textwrap.indent(textwrap.fill(text, 88), '    ')}\n"

    def decorate(target: Documented) -> Documented:
        text = inspect.cleandoc(target.__doc__ or "")
        text = re.sub(
            r"^(\w+)( : .*)\n(?! )", lambda bare: entry(bare[1], bare[2]), text, flags=re.M
        )
        rest = "".join(entry(name) for name in further if f"\n{name} : " not in text)
        target.__doc__ = re.sub(r"^\*\*options\n(    .*\n)+", lambda _: rest, text, flags=re.M)
        return target

    return decorate
