"""Ctrl-C on Windows, while Prefect has runs in processes of their own.

Prefect's handler passes it on with `os.kill`. Where that fails, as it can for a run that has
ended, Python 3.11 raises an error that Prefect does not expect, and the Ctrl-C is lost.
"""

import ctypes
import sys
from collections.abc import Collection
from contextlib import suppress

import psutil
from prefect.utilities import processutils


def end_runs_on_ctrl_c() -> None:
    """Elsewhere the terminal sends the signal to the runs itself."""
    if sys.platform == "win32":

        def handle(event: int) -> int:
            kill_families(set(getattr(processutils, "_windows_process_group_pids", ())))
            return 0  # Not handled, so Python's own handler comes next.

        processutils._win32_ctrl_handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)


def kill_families(pids: Collection[int]) -> None:
    """Only of our own children, as ids are reused. On Windows a run is the child of a shell."""
    doomed = []
    for child in psutil.Process().children():
        if child.pid in pids:
            with suppress(psutil.Error):
                doomed += [*child.children(recursive=True), child]
    for process in doomed:
        with suppress(psutil.Error):
            process.kill()
