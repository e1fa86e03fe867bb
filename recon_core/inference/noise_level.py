"""The noise level σ follows the samples' residual, and so takes in whatever the coil maps cannot explain."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from recon_core.model.posterior import Posterior


@dataclass(frozen=True)
class NoiseRange:
    """Where σ may lie, in the units of the whitened data; equal ends fix it."""

    lowest: float
    highest: float = math.inf

    def clip(self, sigma: float) -> float:
        return min(max(sigma, self.lowest), self.highest)


def with_noise_of(posterior: Posterior, misfit: np.ndarray, tissue: np.ndarray, noise_range: NoiseRange) -> Posterior:
    """One step of stochastic EM, given the mean square residual of each column and the object (x, y).

    σ is read at the upper quartile of the columns through the object, because air, and a receiver's filter at the
    ends of the readout, pull a mean down. Columns that fit worse still (flow, pulsation) get their own level.
    """
    misfit = np.convolve(np.pad(misfit, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
    sigma = noise_range.clip(math.sqrt(np.quantile(misfit, 0.75, weights=tissue.sum(1), method="inverted_cdf")))
    weights = (sigma**2 / np.maximum(misfit, sigma**2)).astype(np.float32)
    return replace(posterior, sigma=sigma, column_weights=weights)
