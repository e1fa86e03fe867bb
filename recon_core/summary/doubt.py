"""The test of the prior against the scan, for any group of unknowns.

Write G = AᴴWA and Σ for the posterior's covariance. Part of Σ is noise, ΣGΣ. The rest is what the prior supplies for
detail that the data do not decide, and is only right if the object is as smooth as the prior believes. What was
measured shows whether it is: there the data pull against the prior with a strength m·g, for the posterior mean m and
the data's force g, and under a true prior that strength is tr ΣG (MacKay, 1992). docs/method/model.md has the formula.
"""

from __future__ import annotations

import numpy as np

LEAST_UNKNOWNS = 5.0  #: that the data must decide in a group for it to be judged
VARIANCE_RANGE = (0.5, 16.0)  #: of the widened variance over the posterior's own
_LEAST_SEEN = 0.2  # a doubt is divided by the share that the data see, down to this


def beyond_chance(excess: np.ndarray, unknowns: np.ndarray | float) -> np.ndarray:
    """What is left of an excess of m·g / tr ΣG once its standard error, for this many unknowns, is taken off."""
    return np.sign(excess) * np.maximum(np.abs(excess) - np.sqrt(2 / unknowns), 0)


def doubt(
    excess: np.ndarray, seen: np.ndarray, from_noise: np.ndarray | float, decided: np.ndarray | float = 1.0
) -> np.ndarray:
    """By what share the prior's variance is too small; negative if it is too large.

    `excess` is m·g / tr ΣG − 1. `seen` is the share that the data decide of a direction that was measured at all, and
    `decided` that of all the directions that the doubt is to apply to. `from_noise` is tr ΣGΣ / tr Σ.
    """
    seen = np.clip(seen, _LEAST_SEEN, 1)
    # A rougher object than the prior expects casts doubt on all that was not measured, though a heavy tail absorbs a
    # slight excess where the data are strong. A smoother object vouches only for what was measured.
    rougher = excess / np.minimum(seen + from_noise / (1 + np.abs(excess)), 1)
    return np.where(excess > 0, rougher, excess / seen * np.minimum(decided / seen, 1))
