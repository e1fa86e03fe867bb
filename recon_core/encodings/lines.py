"""Cartesian scans of whole lines. Each image column is then a problem of its own, with a noise level of its own."""

from __future__ import annotations

import numpy as np

from recon_core.encodings.cartesian import Cartesian
from recon_core.numerics.fourier import to_image


class CartesianLines(Cartesian):
    """The weights are the same all along each line."""

    @property
    def varying_weights(self) -> np.ndarray:
        return self.weights[:, 0]

    @property
    def noise_groups(self) -> np.ndarray:
        return np.arange(self.weights.shape[1])

    def group_energy(self, samples: np.ndarray) -> np.ndarray:
        lines = self.weights.any(1)
        power = (np.abs(to_image(samples[:, lines].astype(complex), (-1,))) ** 2).sum(0)
        return (self.weights[lines] * power).sum(0)
