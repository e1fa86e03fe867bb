"""A heavy-tailed prior that adapts to the strength and the direction of the image's local detail."""

from __future__ import annotations

import numpy as np

from recon_core.model.prior import Prior, sapg_step
from recon_core.priors.kernels.structure_tensor import add_force, make_scratch

#: The range of ε, in units of σ. A smaller ε means a smaller step, so it falls only when the scan asks for it.
SMALLEST_WIDTH, LARGEST_WIDTH = 0.3, 1.3
LARGEST_WEIGHT = 2.0
#: Tissue spans so many scales that plain SAPG leaves τ just above 1, where the prior hardly shrinks anything.
#: Aiming this much higher lowered the error on measured scans; docs/model.md has the method.
SHRINKAGE = 1.2
_NOTHING = np.zeros((0, 0), np.float32)


class AdaptivePrior(Prior):
    """U(x) = (τ/6) Σ log det(ε² I + C), summed over pixels and over the real and the imaginary part.

    C is the 3×3 covariance of the Haar details (across, along, diagonal) around a pixel. Integrating an unknown
    local covariance out of a Gaussian gives this form: an edge is cheap in its own direction and smooth along it.
    The coil maps carry the smooth phase, so the imaginary part is mostly flat and is held so where the data agree.
    """

    def __init__(self, weight: float | None = None) -> None:
        self.estimates_weight = weight is None
        self.weight = weight or 1.5
        self.width = LARGEST_WIDTH  #: ε

    def workspace(self, shape: tuple[int, ...]) -> np.ndarray:
        return make_scratch()

    def curvature(self) -> float:
        return 4 * self.weight / (3 * self.width**2)

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: np.ndarray) -> None:
        for plane, result in zip(image, out, strict=True):
            add_force(plane, float(self.weight), self.width**2, workspace, result, _NOTHING)

    def statistics(self, image: np.ndarray, region: np.ndarray, workspace: np.ndarray) -> np.ndarray:
        """The virial of U/τ, which is the share of directions in which the image is busier than ε."""
        flat, unused = np.empty_like(image), np.zeros_like(image[0])
        for plane, result in zip(image, flat, strict=True):
            add_force(plane, 0.0, self.width**2, workspace, unused, result)
        return np.array([1 - flat.mean(0)[region].mean()])

    def adapt(self, statistics: np.ndarray, gain: float) -> None:
        """The prior tightens along one path: first τ rises, and from its largest value on ε falls."""
        if not self.estimates_weight:
            return
        virial = max(float(statistics[0]), 1e-3)
        if self.width == LARGEST_WIDTH:
            self.weight = sapg_step(self.weight, virial / SHRINKAGE, gain, LARGEST_WEIGHT)
        if self.weight == LARGEST_WEIGHT:
            self.width = float(
                np.clip(self.width * (self.weight * virial) ** (2 * gain), SMALLEST_WIDTH, LARGEST_WIDTH)
            )
