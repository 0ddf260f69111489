"""Names for the arrays that the steps hand to each other."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]
ArmCodes = NDArray[np.int8]
"""Each row's arm. The control is 0."""
