"""Complex samples of the image that is shown, for the deviation of its phase and for parameter maps."""

from __future__ import annotations

import numpy as np

from recon_core.numerics.boxes import box_mean
from recon_core.numerics.floor import unit_phasor

_TINY = np.float32(1e-12)


def as_seen(parts: np.ndarray, shading: np.ndarray) -> np.ndarray:
    """Images in parts (sample, set, part, x, y) as one complex image each, in the phase of the first set's `shading`.

    `shading` has axes (set, x, y). Two sets give the root sum of their squares, at the phase of their sum.
    """
    sets = np.zeros((*parts.shape[:2], *parts.shape[3:]), np.complex64)
    sets.real, sets.imag = parts[:, :, 0], parts[:, :, 1] if parts.shape[2] == 2 else 0
    if len(shading) == 1:
        return sets[:, 0]
    total = (sets * shading).sum(1) * unit_phasor(shading[0]).conj()
    return (np.linalg.norm(sets, axis=1) * unit_phasor(total)).astype(np.complex64)


def matched(samples: np.ndarray, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    """A few complex samples (sample, x, y), moved so that they have this mean, and magnitudes of this deviation.

    The chains know both better than a few samples do. Across the mean, where there is no such figure, the variance
    becomes that of the neighbourhood.
    """
    phasor = unit_phasor(mean)
    turned = (samples - samples.mean(0)) * phasor.conj()
    across = np.square(turned.imag).mean(0)
    turned.real *= std / (np.abs(np.abs(mean) + turned).std(0) + _TINY)
    turned.imag *= np.sqrt(box_mean(box_mean(across, 3), 3) / (across + _TINY))
    return mean + turned * phasor


def phase_deviation(samples: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The RMS angle between the samples and their mean. Without signal it is near π / √3, that of a random phase."""
    return np.sqrt(np.square(np.angle(samples * unit_phasor(mean).conj())).mean(0))
