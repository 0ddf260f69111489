"""An estimated propensity, made as extreme as the held-out rows prove it to be.

A model fitted on few rows is cautious: it says 0.95 of people who are all treated. Judged by its
own word, arms that never meet would seem to overlap.
"""

import numpy as np
from scipy.special import expit, log_expit, logit

from alpha_ewm.checks.chance import effective_count
from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.sample import Sample

_STRETCHES = 1.1 ** np.arange(25)
# The log likelihood falls by this much at the edge of a 95% interval.
_DOUBT = 1.92


def sharpen(sample: Sample, propensity: Floats) -> Floats:
    """Stretch the log odds about the treated share's, by the least factor that the data allows."""
    centre = logit(np.average(sample.treated, weights=sample.weights))
    spread = logit(np.clip(propensity, 1e-9, 1 - 1e-9)) - centre
    side = np.where(sample.treated, 1.0, -1.0)
    # A cluster counts as one toss of the coin.
    tosses = effective_count(np.bincount(sample.units(), sample.weights).astype(np.float64))
    fits: list[float] = []
    for stretch in _STRETCHES:
        fit = tosses * np.mean(sample.weights * log_expit(side * (centre + stretch * spread)))
        if fits and not fit > fits[-1]:
            break
        fits.append(fit)
    least = int(np.argmax(np.array(fits) >= fits[-1] - _DOUBT))
    return expit(centre + _STRETCHES[least] * spread) if least else propensity
