"""Text for the user's shell: what its pipes are given, and what can be pasted into it."""

import io
import re
import shlex
import sys
from pathlib import PurePath, PureWindowsPath


def write_utf8() -> None:
    """Windows gives a pipe or a file a code page such as cp1252, which has neither α nor −.

    Prefect reads a run's output as UTF-8 and prints it again, which would also double each CR.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            if not stream.isatty():
                stream.reconfigure(encoding="utf-8", newline="\n")
            stream.reconfigure(errors="backslashreplace")


def as_argument(path: PurePath) -> str:
    """cmd knows no single quotes, and no name on Windows holds a double one."""
    if not isinstance(path, PureWindowsPath):
        return shlex.quote(str(path))
    return str(path) if re.fullmatch(r"[\w.:\\-]+", str(path)) else f'"{path}"'
