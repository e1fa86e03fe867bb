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


def along_the_mean(samples: np.ndarray) -> np.ndarray:
    """Each sample projected on the phase of the first, which leaves out the noise across it. Samples are axis 1."""
    own = unit_phasor(samples[:, :1])
    return samples.real * own.real + samples.imag * own.imag


def floor_of(mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """What to take off the magnitude of a mean (..., y, x), so that pure noise averages 0.

    A weak mean's own phase is noise too. What remains of it is its projection on the phase of its neighbours.
    """
    around, size = _WINDOW**2 * (box_mean(mean.real, _WINDOW) + 1j * box_mean(mean.imag, _WINDOW)) - mean, np.abs(mean)
    weakness = np.clip((_STRONG * deviation - size) / ((_STRONG - _WEAK) * deviation), 0, 1)
    return weakness * (size - (mean * unit_phasor(around).conj()).real)
