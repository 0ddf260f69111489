"""A single-precision number stands for a decimal: Stata's 1.29999995 is a CSV file's 1.3."""

import numpy as np

from alpha_ewm.common.arrays import Floats

# Powers of ten are exact up to here, so that one division rounds as parsing the decimal would.
_EXACT_POWER = 22


def as_decimals(numbers: np.ndarray) -> Floats:
    """Each single-precision value as its decimal, if that has at most seven digits.

    A double counts as one where it has a fraction and fits single precision to the last bit,
    which is how it arrives when another program has widened it.
    """
    wide = numbers.astype(np.float64, copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        single = numbers.astype(np.float32, copy=False)
        rounded = (wide != np.rint(wide)) | (numbers.dtype == np.float32) & (np.abs(wide) > 2**24)
    places = np.flatnonzero((single == wide) & rounded & np.isfinite(wide))
    if not len(places):
        return wide
    values, single = wide[places], single[places]
    order, wide = np.floor(np.log10(np.abs(values))), wide.copy()
    for digits in (7, 6):  # The shorter wins.
        power = np.clip(digits - 1 - order, -_EXACT_POWER, _EXACT_POWER)
        up, down = 10.0 ** np.maximum(power, 0), 10.0 ** np.maximum(-power, 0)
        decimals = np.rint(values * up / down) * down / up
        with np.errstate(over="ignore"):
            fits = decimals.astype(np.float32) == single
        wide[places[fits]] = decimals[fits]
    return wide
