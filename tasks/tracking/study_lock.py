"""One retrain, promotion or roll back of a study at a time."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock, Timeout

from alpha_ewm.common.progress import track
from alpha_ewm.retraining.key import private_folder
from alpha_ewm.tasks.tracking.store import database_file


@contextmanager
def study_lock(name: str) -> Iterator[None]:
    """Waits its turn. The system frees the lock however its holder ends, even by SIGKILL."""
    store = database_file()
    # One server goes by many addresses, so for a server only the study's name picks the lock.
    folder = (store.parent if store else private_folder()) / "locks"
    lock = FileLock(folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        with track("Waiting for another run of this study", 1) as advance:
            lock.acquire()
            advance()
    try:
        yield
    finally:
        lock.release()
