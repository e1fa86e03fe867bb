"""Whether samples that are zero in every coil were measured."""

from __future__ import annotations

import numpy as np

CHANCE_ZEROS = 0.02  #: share of samples up to which exact zeros may be values, and not gaps


def measured_samples(values: np.ndarray, spares_ends: bool = False) -> np.ndarray:
    """Of a readout (coil, sample). A few zeros are values if it is quantised, and so has other parts that are zero.

    With `spares_ends`, a few at its ends are values in any case.
    """
    if values[0].all():
        return np.ones(values.shape[1], bool)
    measured = np.count_nonzero(values, axis=0) > 0
    if 0 < np.count_nonzero(~measured) <= max(CHANCE_ZEROS * len(measured), 1):
        others = values[:, measured]
        measured |= not (others.real.all() and others.imag.all()) or (spares_ends and np.trim_zeros(measured).all())
    return measured
