"""The uncertainty of pixels outside the coil maps. No sample depends on them, so the chains say nothing of them."""

from __future__ import annotations

import numpy as np

from recon_core.numerics.boxes import box_mean

_RIM = 9  # pixels across the neighbourhood whose values are carried outwards
_LEAST = 0.25  # in units of σ


def continued_into_air(std: np.ndarray, support: np.ndarray) -> np.ndarray:
    """The map (x, y), in units of σ, whose values at the rim of the `support` fade outwards to the rim's median."""
    rim = support & (box_mean(1.0 * ~support, 5) > 0.01)
    if not rim.any():
        return std
    level = max(float(np.median(std[rim])), _LEAST)
    nearby, weight = (box_mean(box_mean(values, _RIM), _RIM) for values in (std * rim, 1.0 * rim))
    return np.where(support, std, np.maximum((nearby + 0.02 * level) / (weight + 0.02), _LEAST))
