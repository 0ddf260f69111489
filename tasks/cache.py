"""Fitted folds kept on disk, so that a repeated or killed run does not fit them again.

Prefect's own cache would pickle them, and has no limit on its size.
"""

import hashlib
import os
import time
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import lru_cache, wraps
from importlib.metadata import version
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from alpha_ewm.common import PACKAGE_FOLDER
from alpha_ewm.common.access import create_private
from alpha_ewm.study.option_groups import OperatingOptions

FOLDER = Path(".alpha-ewm", "folds")
_DRAFT = ".draft"
_ABANDONED_AFTER_SECONDS = 3600
_LIBRARIES = ("lightgbm", "numpy", "scikit-learn", "scipy")

P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True)
class ArrayCache:
    """No fault of the cache is a fault of the run: the arrays are then computed again."""

    folder: Path
    limit_bytes: float

    def load(self, key: str) -> dict[str, Any] | None:
        file = self.folder / f"{key}.npz"
        try:
            with file.open("rb") as content, np.load(content, allow_pickle=False) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        with suppress(OSError):
            os.utime(file)  # The least recently used files go first.
        return arrays

    def store(self, key: str, arrays: Mapping[str, Any]) -> None:
        if sum(np.asarray(array).nbytes for array in arrays.values()) > self.limit_bytes:
            return
        with suppress(OSError):
            self._make_private_folder()
            draft = self.folder / f"{os.urandom(8).hex()}{_DRAFT}"
            try:
                with create_private(draft) as file:
                    np.savez(file, allow_pickle=False, **arrays)
                draft.replace(self.folder / f"{key}.npz")
            finally:
                draft.unlink(missing_ok=True)
        self.shrink()

    def shrink(self) -> None:
        """Remove the files that are over the limit, and the drafts of killed runs."""
        files = []
        for file in self.folder.glob("*"):
            with suppress(OSError):  # Another run may be shrinking it too.
                status = file.stat()
                if file.suffix == ".npz":
                    files.append((status.st_mtime_ns, status.st_size, file))
                elif (
                    file.suffix == _DRAFT
                    and time.time() - status.st_mtime > _ABANDONED_AFTER_SECONDS
                ):
                    file.unlink()
        total = 0
        for _, size, file in sorted(files, reverse=True):
            total += size
            if total > self.limit_bytes:
                with suppress(OSError):
                    file.unlink()

    def _make_private_folder(self) -> None:
        """The arrays are predictions for individual people."""
        if not self.folder.is_dir():
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            (self.folder / ".gitignore").write_bytes(b"*\n")


def open_cache(options: OperatingOptions) -> ArrayCache | None:
    # The workers of someone else's cluster must not keep people's predictions on their disks.
    if not options.cache_mb or options.dask not in (None, "local"):
        return None
    return ArrayCache(FOLDER.absolute(), options.cache_mb * 1e6)


def cached(
    function: Callable[P, R], record: Callable[..., R], cache: ArrayCache | None
) -> Callable[P, R]:
    """`function`, which returns a `record` of arrays, remembered by its arguments."""
    if cache is None:
        return function

    @wraps(function)
    def remembering(*arguments: P.args, **named: P.kwargs) -> R:
        key = cache_key(*arguments, *named.values())
        if arrays := cache.load(key):
            return record(**arrays)
        result = function(*arguments, **named)
        cache.store(key, vars(result))
        return result

    return remembering


def cache_key(*arguments: Any) -> str:
    """A digest of every field and array in `arguments`, and of the code that computes with them."""
    digest, waiting = _code_digest().copy(), list(arguments)
    while waiting:
        if is_dataclass(value := waiting.pop()):
            waiting += [getattr(value, field.name) for field in fields(value)]
        elif isinstance(value, np.ndarray):
            digest.update(repr((value.dtype, value.shape)).encode())
            digest.update(np.ascontiguousarray(value).data)
        else:
            digest.update(repr((value,)).encode())
    return digest.hexdigest()


@lru_cache
def _code_digest() -> Any:
    digest = hashlib.sha256(repr([version(name) for name in _LIBRARIES]).encode())
    # An installation from git changes its code without changing its version.
    for source in sorted(PACKAGE_FOLDER.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest
