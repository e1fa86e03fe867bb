"""A small network that corrects the adaptive prior. docs/method/learned.md is its model card."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from recon_core.model.prior import Prior
from recon_core.priors.adaptive import AdaptivePrior
from recon_core.priors.kernels.network import Layers, Rings, add_force
from recon_core.priors.weights import SHIPPED, read_weights
from recon_core.settings import Settings

#: What the network is added to.
BASE = AdaptivePrior(weight=0.7, width=1.3)
#: No bound is known for a network. Training runs its chains at the step that this gives, so it learns to suit it.
_CURVATURE = 1.6
_PLAIN_WEIGHT = 1.6  # of the adaptive prior alone, as it is estimated on most anatomy


@dataclass(frozen=True, eq=False)
class LearnedPrior(Prior):
    """U(x) = τ (share · (BASE + network) + (1 − share) · the adaptive prior).

    BASE + network is trained as a density of images in units of σ, so τ is 1 unless it is given. The adaptive prior's
    part is a margin for images unlike those of the training.
    """

    widens = True
    is_local = True

    layers: Layers = field(repr=False)
    digest: str = ""
    weight: float = 1.0
    share: float = 0.5

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        weights = read_weights(Path(settings.prior_file or SHIPPED))
        return cls(Layers.of(weights.arrays), weights.digest, settings.prior_weight or 1.0)

    def workspace(self, shape: tuple[int, ...]) -> tuple[np.ndarray, Rings]:
        return BASE.workspace(shape), Rings.of(self.layers, shape[-1])

    def curvature(self) -> float:
        return _CURVATURE * self.weight

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: tuple[np.ndarray, Rings]) -> None:
        adaptive = self.share * BASE.weight + (1 - self.share) * _PLAIN_WEIGHT
        AdaptivePrior(self.weight * adaptive, BASE.width).add_gradient(image, out, workspace[0])
        add_force(image[0], self.layers, np.float32(self.weight * self.share), workspace[1], out[0])

    def forerunner(self) -> Prior:
        """The network has seen only images near the truth, and could mistake strong aliasing for anatomy."""
        return AdaptivePrior()
