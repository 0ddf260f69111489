"""Many tests fit the same made-up trial, so the slowest steps are done once for equal input.

A test of whether two runs agree, or one that changes a constant of these steps, uses `afresh`.
"""

import dataclasses
import hashlib
from functools import wraps

import numpy as np
import pytest

from alpha_ewm.nuisances import fold_fit
from alpha_ewm.search import card_lines, chooser

SHARED = {(fold_fit, "_fit_outcomes"), (chooser, "pool_rewards"), (card_lines, "_select")}
MOST_KEPT = 400


def digest(value):
    """Of every field and array. An estimator of the user's is equal only to itself."""
    if dataclasses.is_dataclass(value):
        return digest([getattr(value, field.name) for field in dataclasses.fields(value)])
    if isinstance(value, list | tuple):
        return tuple(map(digest, value))
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, hashlib.sha1(value.tobytes()).digest()
    return value if hasattr(value, "get_params") else repr(value)


def shared(function):
    kept = {}

    @wraps(function)
    def remembering(*arguments, **named):
        if (found := kept.pop(key := digest((arguments, named)), None)) is None:
            found = function(*arguments, **named)
        kept[key] = found
        for oldest in list(kept)[:-MOST_KEPT]:
            kept.pop(oldest, None)
        return found

    return remembering


@pytest.fixture(scope="session", autouse=True)
def _shared_fits():
    with pytest.MonkeyPatch.context() as patch:
        for module, name in SHARED:
            patch.setattr(module, name, shared(getattr(module, name)))
        yield


@pytest.fixture
def afresh(monkeypatch):
    for module, name in SHARED:
        monkeypatch.setattr(module, name, getattr(module, name).__wrapped__)
