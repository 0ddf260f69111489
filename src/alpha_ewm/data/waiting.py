"""Progress while data is read. Its steps share their quiet seconds, since the user waits once."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Wait:
    seconds: float = 0.0
    """What the steps so far have taken."""

    @contextmanager
    def step(self, label: str, total: int) -> Iterator[Callable[..., None]]:
        """As `track`. A `total` of 0 means that it is not known."""
        # Late, since a stored model lacks the library that draws progress.
        from alpha_ewm.common.progress import QUIET_SECONDS, track

        started = time.monotonic()
        with track(label, total, after=max(QUIET_SECONDS - self.seconds, 0.0)) as advance:
            yield advance
        self.seconds += time.monotonic() - started
