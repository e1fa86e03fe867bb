"""A small network that corrects the adaptive prior. docs/learned.md is its model card."""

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

#: What the network is added to, in training as in sampling.
BASE = AdaptivePrior(weight=0.7, width=1.3)
#: No bound is known for a network. Training runs its chains at the step that this gives, so it learns to suit it.
_CURVATURE = 1.6


@dataclass(frozen=True, eq=False)
class LearnedPrior(Prior):
    """U(x) = τ (BASE + network). It was trained as a density of images in units of σ, so τ is 1 unless it is given."""

    widens = True

    layers: Layers = field(repr=False)
    digest: str = ""
    weight: float = 1.0

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        weights = read_weights(Path(settings.prior_file or SHIPPED))
        return cls(Layers.of(weights.arrays), weights.digest, settings.prior_weight or 1.0)

    def workspace(self, shape: tuple[int, ...]) -> tuple[np.ndarray, Rings]:
        return BASE.workspace(shape), Rings.of(self.layers, shape[-1])

    def curvature(self) -> float:
        return _CURVATURE * self.weight

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: tuple[np.ndarray, Rings]) -> None:
        AdaptivePrior(BASE.weight * self.weight, BASE.width).add_gradient(image, out, workspace[0])
        add_force(image[0], self.layers, np.float32(self.weight), workspace[1], out[0])

    def forerunner(self) -> Prior:
        """The network has seen only images near the truth, and could mistake strong aliasing for anatomy."""
        return AdaptivePrior()
