"""Linear algebra on one thread, so that its last digits do not depend on the number of cores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_pools = cache(ThreadpoolController)
# The limit is global to the process: the first to come sets it, and the last to go lifts it.
_holders: list[int] = []
_limit = ExitStack()


@contextmanager
def one_thread() -> Iterator[None]:
    with _LOCK:
        if not _holders:
            _limit.enter_context(_pools().limit(limits=1, user_api="blas"))
        _holders.append(threading.get_ident())
    try:
        yield
    finally:
        with _LOCK:
            _holders.remove(threading.get_ident())
            if not _holders:
                _limit.close()
