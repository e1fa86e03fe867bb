"""What the named priors share: a weight and a width, which options may fix, and SAPG to estimate the weight."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recon_core.model.prior import Prior, ProximalPrior
from recon_core.settings import Settings


@dataclass(frozen=True)
class WeightedPrior(Prior):
    """A subclass sets the defaults, which are also where the estimates start."""

    weight: float  #: τ of the paper
    width: float  #: ε, in units of σ
    fixed: frozenset[str] = frozenset()  #: the parameters that are not to be estimated

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        options = {"weight": settings.prior_weight, "width": settings.prior_width}
        given = {name: value for name, value in options.items() if value is not None}
        return cls(**given, fixed=frozenset(given))

    def with_estimates(self, **estimates: float) -> Self:
        """The prior with these values, except for the parameters that are fixed."""
        free: dict = {name: value for name, value in estimates.items() if name not in self.fixed}
        return replace(self, **free)


@dataclass(frozen=True)
class NormPrior(WeightedPrior, ProximalPrior):
    """τ times a norm. Its gradient is that of the norm with the corner rounded over `width`."""

    width: float = 0.7

    def unrounded(self) -> Self:
        return replace(self, width=1e-6)


def sapg_step(weight: float, virial: float, gain: float, largest: float = 5.0) -> float:
    """The next weight by SAPG (Vidal, De Bortoli, Pereyra and Durmus, 2020), stepping in log τ.

    `virial` is x·∇g(x) for each real unknown. For a norm that is g(x)/d, and τ g(x) = d is the paper's fixed point.
    The virial keeps that point right once the norm is rounded, since any density has E[x·∇U] = d.
    """
    change = np.clip(-gain * np.log(max(weight * virial, 1e-12)), -0.5, 0.5)
    return float(np.clip(weight * np.exp(change), 1e-5, largest))
