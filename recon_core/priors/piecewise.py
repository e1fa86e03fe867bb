"""A heavy-tailed prior for objects made of flat regions, such as test phantoms. It turns tissue into steps."""

from __future__ import annotations

import numpy as np

from recon_core.model.prior import Prior, sapg_step
from recon_core.priors.kernels.differences import GradientPenalty

_WIDTH = 0.4  # ε, in units of σ
_LEAST_WEIGHT = 1.5  # below this, noise would rather become edges than be smoothed


class PiecewiseConstant(Prior):
    """U(x) = (τ/2) Σ log(ε² + |∇x|²) for each part of the image, real and imaginary sharing their edges."""

    cooling = 0.96

    def __init__(self, weight: float | None = None) -> None:
        self.estimates_weight = weight is None
        self.weight = weight or 2.0

    def workspace(self, shape: tuple[int, ...]) -> GradientPenalty:
        return GradientPenalty(shape, logarithmic=True)

    def curvature(self) -> float:
        return 16 * self.weight / _WIDTH**2

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: GradientPenalty) -> None:
        workspace.add_gradient(image, len(image) * self.weight, _WIDTH, out)

    def statistics(self, image: np.ndarray, region: np.ndarray, workspace: GradientPenalty) -> np.ndarray:
        return np.array([len(image) * workspace.virial(image, _WIDTH, region)])

    def adapt(self, statistics: np.ndarray, gain: float) -> None:
        if self.estimates_weight:
            self.weight = max(sapg_step(self.weight, statistics[0], gain, largest=3.0), _LEAST_WEIGHT)
