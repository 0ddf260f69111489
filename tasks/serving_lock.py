"""One `schedule` for each name."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock, Timeout

from alpha_ewm.errors import InputError
from alpha_ewm.retraining.key import private_folder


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
