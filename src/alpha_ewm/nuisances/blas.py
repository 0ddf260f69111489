"""Linear algebra on one thread, so that its last digits do not depend on the number of cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# The limit is global to the process, so only one fold may hold it at a time.
_LOCK = threading.RLock()
_pools = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    with _LOCK, _pools().limit(limits=1):
        yield
