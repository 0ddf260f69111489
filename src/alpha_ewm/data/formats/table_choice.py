"""Which of a file's tables is meant: a workbook's sheet, or a data frame in an R file."""

from collections.abc import Collection, Sequence

from alpha_ewm.data.formats.layout import count_found
from alpha_ewm.data.text import fold_text, listed, quoted
from alpha_ewm.errors import InputError, did_you_mean


def named_table(name: str, titles: Sequence[str], lack: str) -> int:
    """The position of the one that `sheet` names. `lack` starts the refusal."""
    if name in titles:  # In R, "trial" and "Trial" are two objects.
        return titles.index(name)
    if fold_text(name) in (folded := [*map(fold_text, titles)]):
        return folded.index(fold_text(name))
    if name.isdecimal() and 1 <= int(name) <= len(titles):
        return int(name) - 1
    raise InputError(
        f"{lack} {quoted(name)}.{did_you_mean(name, titles)} "
        f'Set "sheet" to one of {listed(titles)}.'
    )


def best_table(
    titles: Sequence[str], columns: Sequence[Sequence[str]], wanted: Collection[str], plural: str
) -> int:
    """The position of the only one whose `columns` have the most of the wanted names."""
    found = [count_found(names, wanted) for names in columns]
    best = [at for at, count in enumerate(found) if count == max(found)]
    if len(best) > 1:
        raise InputError(
            f"the data could be in any of the {plural} {listed([titles[at] for at in best])}. "
            'Name one with "sheet".'
        )
    return best[0]
