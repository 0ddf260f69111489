"""Names for the arrays that the steps hand to each other."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]
ArmCodes = NDArray[np.int8]
"""Each row's arm. The control is 0."""

MANY_ROWS = 200_000
"""Beyond this a study trades a little exactness for time and memory."""


def positions(rows: Flags | Indices) -> Indices:
    return np.flatnonzero(rows) if rows.dtype == bool else np.asarray(rows, dtype=np.int64)
