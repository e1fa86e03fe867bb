"""A heavy-tailed prior that adapts to the strength and the direction of the image's local detail."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recon_core.priors.kernels.structure_tensor import add_force, make_scratch
from recon_core.priors.weighted import WeightedPrior, sapg_step

#: The range of ε, in units of σ. A smaller ε means a smaller step, so it falls only when the scan asks for it.
SMALLEST_WIDTH, LARGEST_WIDTH = 0.3, 1.3
#: A volume's neighbouring planes hold the noise down, so detail well below σ can be told from flat tissue.
LARGEST_WIDTH_IN_VOLUME = 0.6
LARGEST_WEIGHT = 2.0
#: Tissue spans so many scales that plain SAPG leaves τ just above 1, where the prior hardly shrinks anything.
#: Aiming this much higher lowered the error on measured scans; docs/method/model.md has the method.
SHRINKAGE = 1.2
_NOTHING = np.zeros((0, 0), np.float32)


@dataclass(frozen=True)
class AdaptivePrior(WeightedPrior):
    """U(x) = (τ/6) Σ log det(ε² I + C), summed over pixels and over the real and the imaginary part.

    C is the 3×3 covariance of the Haar details (across, along, diagonal) around a pixel. Integrating an unknown
    local covariance out of a Gaussian gives this form: an edge is cheap in its own direction and smooth along it.
    The coil maps carry the smooth phase, so the imaginary part is mostly flat and is held so where the data agree.
    """

    couples = ("x", "y")
    widens = True
    is_local = True

    weight: float = 1.5
    width: float = LARGEST_WIDTH
    largest_width: float = LARGEST_WIDTH

    def for_volume(self) -> Self:
        return replace(self, largest_width=LARGEST_WIDTH_IN_VOLUME).with_estimates(width=LARGEST_WIDTH_IN_VOLUME)

    def workspace(self, shape: tuple[int, ...]) -> np.ndarray:
        return make_scratch()

    def curvature(self) -> float:
        return 4 * self.weight / (3 * self.width**2)

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: np.ndarray) -> None:
        for part, result in zip(image[0], out[0], strict=True):
            add_force(part, float(self.weight), float(self.width**2), workspace, result, _NOTHING)

    def statistics(self, image: np.ndarray, tissue: np.ndarray, workspace: np.ndarray) -> np.ndarray:
        """The virial of U/τ, which is the share of directions in which the image is busier than ε."""
        flat, unused = np.empty_like(image[0]), np.zeros_like(image[0, 0])
        for part, result in zip(image[0], flat, strict=True):
            add_force(part, 0.0, float(self.width**2), workspace, unused, result)
        return np.array([1 - flat.mean(0)[tissue[0]].mean()])

    def adapted(self, statistics: np.ndarray, gain: float) -> Self:
        """The prior tightens along one path: first τ rises, and from its largest value on ε falls."""
        if "weight" in self.fixed:
            return self
        virial, weight, width = max(float(statistics[0]), 1e-3), self.weight, self.width
        if width == self.largest_width or "width" in self.fixed:
            weight = sapg_step(weight, virial / SHRINKAGE, gain, LARGEST_WEIGHT)
        if weight == LARGEST_WEIGHT:
            width = float(np.clip(width * (weight * virial) ** (2 * gain), SMALLEST_WIDTH, self.largest_width))
        return self.with_estimates(weight=weight, width=width)
