"""Magnitudes of complex posterior samples that the noise does not lift."""

from __future__ import annotations

import numpy as np

from recon_core.numerics.boxes import box_mean

_WINDOW = 5  # pixels across, over which a weak signal's phase is taken to be even
_WEAK, _STRONG = (
    2.0,
    4.0,
)  # in standard deviations: a pixel's own phase counts from the first, and alone from the second


def unit_phasor(values: np.ndarray) -> np.ndarray:
    """exp(i · phase), and 1 where the value is 0."""
    size = np.abs(values)
    return np.divide(values, size, out=np.ones_like(values), where=size > 0)


def without_floor(samples: np.ndarray) -> np.ndarray:
    """Axes are (frame, sample, y, x), and the first sample is the posterior mean.

    Each sample is projected on the phase of the mean, which leaves out the noise across it. A weak mean's own phase is
    noise too, so that is projected on the phase of its neighbours. Pure noise then averages 0.
    """
    mean = samples[:, 0]
    own, size = unit_phasor(mean)[:, None], np.abs(mean)
    along = samples.real * own.real + samples.imag * own.imag
    deviation = np.maximum(along[:, 1:].std(1), np.finfo(np.float32).tiny)
    around = _WINDOW**2 * (box_mean(mean.real, _WINDOW) + 1j * box_mean(mean.imag, _WINDOW)) - mean
    weakness = np.clip((_STRONG * deviation - size) / ((_STRONG - _WEAK) * deviation), 0, 1)
    along += (weakness * ((mean * unit_phasor(around).conj()).real - size))[:, None]
    return along
