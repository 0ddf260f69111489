"""Printing for people. A user's text is shown as it is: never as markup or as a control code."""

import errno
import logging
import re
import shutil
import sys
import textwrap
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

from alpha_ewm.errors import AlphaEWMWarning

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "") -> None:
    try:
        print(plain(text), flush=True)
    except OSError as error:
        if error.errno == errno.EINVAL:  # So Windows says that a pipe's reader has left.
            raise BrokenPipeError from None
        raise


def complain(text: str) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    complain(f"warning: {text}")


@contextmanager
def plain_warnings(frameworks: bool) -> Iterator[None]:
    """Show our warnings as sentences, and those of other packages only if asked."""

    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        if frameworks or issubclass(category, AlphaEWMWarning):
            warn(str(message))

    with warnings.catch_warnings():
        # Prefect diverts warnings to its logs, unless it finds that they are diverted already.
        logging.captureWarnings(True)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        finally:
            logging.captureWarnings(False)


def plain(text: str) -> str:
    return _CONTROL.sub(lambda code: f"\\x{ord(code[0]):02x}", text)


def paragraph(text: str, indent: int = 0) -> None:
    """Text wrapped to the terminal. In a file or pipe it stays one line, for grep."""
    margin = " " * indent
    if not sys.stdout.isatty():
        return say(textwrap.indent(text, margin))
    width = min(shutil.get_terminal_size().columns, 100)
    for line in text.splitlines():
        say(textwrap.fill(line, width, initial_indent=margin, subsequent_indent=margin))


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int] = (0,)
) -> None:
    """The columns in `left` hold text and the others figures, which are never cut or wrapped."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=None, pad_edge=False, header_style="bold")
    for position, title in enumerate(header):
        is_text = position in left
        justify = "left" if is_text else "right"
        grid.add_column(Text(title), justify=justify, overflow="fold", no_wrap=not is_text)  # type: ignore[arg-type]
    for row in rows:
        grid.add_row(*(Text(plain(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    figures = sum(
        max(len(str(cell)) for cell in (column.header, *column.cells)) if column.no_wrap else 12
        for column in grid.columns
    )
    console.width = max(console.width, figures + 2 * len(header))
    console.print(grid)
