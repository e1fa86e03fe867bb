"""A heavy-tailed prior for objects made of flat regions, such as test phantoms. It turns tissue into steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from recon_core.priors.kernels.differences import GradientPenalty
from recon_core.priors.weighted import WeightedPrior, sapg_step

_LEAST_WEIGHT = 1.5  # under a lower weight, noise turns into edges


@dataclass(frozen=True)
class PiecewiseConstant(WeightedPrior):
    """U(x) = (τ/2) Σ log(ε² + |∇x|²) for each part of the image, real and imaginary sharing their edges."""

    cooling = 0.96

    weight: float = 2.0
    width: float = 0.4

    def workspace(self, shape: tuple[int, ...]) -> GradientPenalty:
        return GradientPenalty(shape[1:], logarithmic=True)

    def curvature(self) -> float:
        return 16 * self.weight / self.width**2

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: GradientPenalty) -> None:
        workspace.add_gradient(image[0], image.shape[1] * self.weight, self.width, out[0])

    def statistics(self, image: np.ndarray, tissue: np.ndarray, workspace: GradientPenalty) -> np.ndarray:
        return np.array([image.shape[1] * workspace.virial(image[0], self.width, tissue[0])])

    def adapted(self, statistics: np.ndarray, gain: float) -> Self:
        return self.with_estimates(weight=max(sapg_step(self.weight, statistics[0], gain, largest=3.0), _LEAST_WEIGHT))
