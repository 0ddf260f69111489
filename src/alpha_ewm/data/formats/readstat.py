"""Asking the process that parses Stata, SPSS and SAS files. One serves all files until it dies."""

import atexit
import json
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from alpha_ewm.errors import InputError

PROGRAMS = {"dta": "Stata", "sav": "SPSS", "sas7bdat": "SAS", "sas7bcat": "SAS", "xport": "SAS"}
_turn = threading.Lock()
_parsers: dict[int, subprocess.Popen[bytes]] = {}
"""By the id of the process that started it: a fork must not share its parent's."""


def describe(path: Path, form: str, **settings: Any) -> dict[str, Any]:
    return _ask(path, form, settings)[0]


def columns(path: Path, form: str, **settings: Any) -> pa.RecordBatch:
    return pa.ipc.open_stream(_ask(path, form, settings)[1]).read_next_batch()


def _ask(path: Path, form: str, settings: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    with _turn:
        try:
            head, body = _exchange(json.dumps([str(path.absolute()), form, settings]))
        except (OSError, ValueError):
            head = {"error": "its parser crashed"}
        except BaseException:  # After Ctrl-C the answer would reach the next question.
            _stop()
            raise
        if "error" not in head:
            return head, body
        _stop()  # The damage may have reached its memory.
    raise InputError(
        f"the {PROGRAMS[form]} file cannot be read ({head['error']}). If it is damaged or "
        'cut short, fetch it again; if its text is at fault, set "encoding".'
    )


def _exchange(question: str) -> tuple[dict[str, Any], bytes]:
    parser = _parsers.get(os.getpid())
    if parser is None or parser.poll() is not None:
        _stop()
        parser = _parsers[os.getpid()] = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__name__}_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
    assert parser.stdin is not None and parser.stdout is not None  # noqa: PT018
    parser.stdin.write(question.encode() + b"\n")
    parser.stdin.flush()
    head = json.loads(parser.stdout.readline())
    return head, parser.stdout.read(head["length"])


@atexit.register
def _stop() -> None:
    if parser := _parsers.pop(os.getpid(), None):
        with suppress(OSError), parser:
            parser.kill()
