"""One retrain, promotion or roll back of a study at a time, and one `schedule` for each name."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock, Timeout

from alpha_ewm.common.progress import track
from alpha_ewm.errors import InputError
from alpha_ewm.retraining.key import private_folder
from alpha_ewm.tasks.store import database_file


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


@contextmanager
def serving_lock(name: str) -> Iterator[None]:
    """Two copies of a project would share one deployment, and each would run the other's study."""
    server = [os.environ.get(variable) for variable in ("PREFECT_API_URL", "PREFECT_HOME")]
    mark = hashlib.sha256(repr(("schedule", name, server)).encode()).hexdigest()[:32]
    lock = FileLock(private_folder() / "locks" / f"{mark}.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f'a study named "{name}" is already on a schedule on this machine. Stop that one, or '
            'give this one another "name".'
        ) from None
    except OSError:  # The home of a container's user may be read-only.
        pass
    try:
        yield
    finally:
        lock.release()
