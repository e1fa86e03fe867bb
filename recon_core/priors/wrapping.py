"""What the priors share that are built around another one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recon_core.model.prior import Prior


@dataclass(frozen=True)
class WrappingPrior(Prior):
    """It has the curvature, the start and the parameters of `prior`, unless a subclass adds to them."""

    prior: Prior

    @property
    def cooling(self) -> float:  # type: ignore[override]
        return self.prior.cooling

    def curvature(self) -> float:
        return self.prior.curvature()

    def forerunner(self) -> Self:
        return replace(self, prior=self.prior.forerunner())

    def parameters(self) -> dict[str, float]:
        return self.prior.parameters()

    def adapted(self, statistics: np.ndarray, gain: float) -> Self:
        return replace(self, prior=self.prior.adapted(statistics, gain))
