"""Options that say where a run works and writes. None of them changes a number."""

import os
import re
from pathlib import Path

from pydantic import Field, field_validator

from alpha_ewm.study.base import Options


class OperatingOptions(Options):
    out: Path | None = None
    """Folder for the results. By default a new one under results/."""
    overwrite: bool = False
    """Replace the results that are already in `out`."""
    threads: int | None = Field(default=None, ge=1, le=1024)
    """Threads to work on. By default one for each core."""
    dask: str | None = None
    """Work on Dask: "local", or a scheduler's address such as tcp://host:8786."""
    cache_mb: float = Field(default=2000, ge=0)
    """Megabytes of fitted folds to keep for later runs. 0 neither reads nor writes them."""

    @property
    def thread_count(self) -> int:
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
        return self.threads or len(usable) or os.cpu_count() or 1

    @field_validator("dask")
    @classmethod
    def _cluster_or_address(cls, value: str | None) -> str | None:
        if value in (None, "local") or re.fullmatch(r"(\w+://)?[^\s/@]+:\d{1,5}", str(value)):
            return value
        raise ValueError('give "local", or the address of a scheduler, such as tcp://host:8786.')
