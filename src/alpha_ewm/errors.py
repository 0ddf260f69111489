"""The refusals and warnings that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Options or data were refused. The message names the cause and the remedy."""


class ColumnError(InputError):
    """A column is absent, or of another type. `summary` says so without quoting the data."""

    def __init__(self, message: str, summary: str = "") -> None:
        super().__init__(message)
        self.summary = summary


class AlphaEWMWarning(UserWarning):
    """The work went on, but something about the data deserves a look."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with its leading space, that offers the nearest known name; or nothing."""
    by_lower_case = {option.casefold(): option for option in known}
    close = get_close_matches(name.casefold(), by_lower_case, n=1)
    return f' Did you mean "{by_lower_case[close[0]]}"?' if close else ""
