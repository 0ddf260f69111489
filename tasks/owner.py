"""Which process a run belongs to, so that a later one can tell that it was killed."""

import socket
from collections.abc import Mapping

import psutil

_HOST = "alpha_ewm.host"
_PROCESS = "alpha_ewm.process"


def owner() -> dict[str, str]:
    me = psutil.Process()
    return {_HOST: socket.gethostname(), _PROCESS: f"{me.pid} {me.create_time()}"}


def is_orphaned(marks: Mapping[str, object]) -> bool:
    """Of a process on another machine we know nothing."""
    if marks.get(_HOST) != socket.gethostname():
        return False
    pid, born = str(marks[_PROCESS]).split()
    try:
        found = psutil.Process(int(pid))
        # Process ids are reused. The time of birth moves a little when the clock is set.
        return abs(found.create_time() - float(born)) >= 5 or found.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
