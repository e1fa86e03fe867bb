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
    held: float | None = None  #: a value that σ keeps, while samples that fit worse still get their own level

    @property
    def floor(self) -> float:
        return self.held or self.lowest

    def clip(self, sigma: float) -> float:
        return self.held or min(max(sigma, self.lowest), self.highest)


def with_noise_of(posterior: Posterior, misfit: np.ndarray, tissue: np.ndarray, noise_range: NoiseRange) -> Posterior:
    """One step of stochastic EM, given the mean square residual of each column and the object (component, x, y).

    σ is read at the upper quartile of the columns through the object, because air, and a receiver's filter at the
    ends of the readout, pull a mean down. Columns that fit worse still (flow, pulsation) get their own level.
    """
    padded = np.pad(misfit, ((0, 0), (1, 1)), mode="edge")
    misfit = 0.25 * padded[:, :-2] + 0.5 * misfit + 0.25 * padded[:, 2:]
    sigma = noise_range.clip(math.sqrt(np.quantile(misfit, 0.75, weights=tissue.sum(2), method="inverted_cdf")))
    weights = (sigma**2 / np.maximum(misfit, sigma**2)).astype(np.float32)
    return replace(posterior, sigma=sigma, column_weights=weights)
