"""What learning knew of a column, for a policy to read it the same way in any other file."""

import math
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from alpha_ewm.common.arrays import Floats

# What fewer people share could give one of them away.
FEWEST_SHARING = 5
_MOST_VALUES = 100
_MOST_SURVEYED = 200_000


class Size(BaseModel):
    """The mean and deviation of log₁₀ of the nonzero values' size, to one decimal."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    mean: float
    sd: float


class ColumnMemory(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    labels: tuple[tuple[float | str, str], ...] = ()
    """Each code with its label."""
    missing: tuple[tuple[float, float] | tuple[str, str], ...] = ()
    """Ranges of codes that meant no value, ends included."""
    read_as: Literal["labels", "counts"] | None = None
    """Numbers that came from the labels, or that were the day counts behind dates."""
    decimal: str | None = None
    percent: bool = False
    blank_as_zero: bool = False
    currency: str | None = None
    size: Size | None = None
    values: tuple[float, ...] = ()
    """The commonest whole numbers, which tell another file's codes from its labels."""


def log_sizes(numbers: Floats) -> Floats:
    return np.log10(np.abs(numbers[np.isfinite(numbers) & (numbers != 0)]))


def remember_column(numbers: Floats) -> tuple[Size | None, tuple[float, ...]]:
    """A column's `size` and `values`."""
    numbers = numbers[:: len(numbers) // _MOST_SURVEYED + 1]
    logs, size = log_sizes(numbers), None
    if len(logs) >= FEWEST_SHARING:
        size = Size(mean=round(logs.mean(), 1) + 0.0, sd=math.ceil(10 * logs.std()) / 10)
    whole = numbers[np.isfinite(numbers) & (numbers == np.rint(numbers))] + 0.0
    counts = pd.Series(whole).value_counts(sort=False).sort_index()
    common = counts[counts >= FEWEST_SHARING].nlargest(_MOST_VALUES)
    return size, tuple(sorted(common.index.tolist()))
