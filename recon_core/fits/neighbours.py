"""Lets a pixel of a map borrow from its neighbours where it differs from them by no more than noise (Lee's filter)."""

from __future__ import annotations

import numpy as np

from recon_core.numerics.boxes import box_mean

_TINY = np.float32(1e-30)


def local_mean(values: np.ndarray, counts: np.ndarray, size: int) -> np.ndarray:
    """Over those pixels of a square about each that count. The last axes are (y, x)."""
    return box_mean(np.where(counts, values, 0), size) / np.maximum(box_mean(counts, size), np.float32(1e-6))


def borrowed(
    mean: np.ndarray, deviations: np.ndarray, judged: np.ndarray, noise_share: float
) -> tuple[np.ndarray, np.ndarray]:
    """The map (y, x), which is NaN where there is none, and its samples' deviations (sample, y, x), both filtered.

    Detail is a pixel less its 3×3 mean. The share g = 1 − noise / power of it is kept, where the power is the map's own
    around the pixel, and the noise is `noise_share` of that of the `judged` deviations. Their variance falls by g.
    """
    has_fit = np.isfinite(mean)
    detail, errors = (values - local_mean(values, has_fit, 3) for values in (mean, deviations))
    variance = local_mean(np.square(errors[judged]).mean(0), has_fit, 3)
    kept = np.clip(1 - noise_share / (local_mean(detail**2 / (variance + _TINY), has_fit, 5) + _TINY), 0, 1)
    return mean - (1 - kept) * detail, deviations - (1 - np.sqrt(kept)) * errors
