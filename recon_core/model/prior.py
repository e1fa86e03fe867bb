"""What a sampler needs from a prior. Images are float32 planes (part, x, y) in units of σ."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np


class Prior(ABC):
    """A density exp(−U(x)) whose parameters all chains share; each chain brings its own `workspace`."""

    weight: float  #: τ of the paper
    estimates_weight: bool
    #: σ falls by this factor in each round of the descent that starts a chain; a prior with many modes wants it slow.
    cooling = 0.75

    @abstractmethod
    def workspace(self, shape: tuple[int, ...]) -> Any:
        """Scratch arrays for images of this shape."""

    @abstractmethod
    def curvature(self) -> float:
        """A bound on the second derivative of U, which limits the Langevin step."""

    @abstractmethod
    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: Any) -> None:
        """Add ∇U to `out`."""

    @abstractmethod
    def statistics(self, image: np.ndarray, region: np.ndarray, workspace: Any) -> np.ndarray:
        """What `adapt` needs of one sample, averaged over the pixels of `region` (x, y)."""

    @abstractmethod
    def adapt(self, statistics: np.ndarray, gain: float) -> None:
        """One stochastic-approximation step of the parameters towards their maximum marginal likelihood."""


class ProximalPrior(Prior):
    """A convex prior τ g(x), as split Gibbs needs. Langevin sees g with its corner rounded over `smoothing`."""

    smoothing: float

    @abstractmethod
    def prox(self, image: np.ndarray, scale: float, out: np.ndarray, workspace: Any) -> None:
        """Write argmin_u scale · τ g(u) + ½‖u − image‖² to `out`."""


def sapg_step(weight: float, virial: float, gain: float, largest: float = 5.0) -> float:
    """The next weight by SAPG (Vidal, De Bortoli, Pereyra and Durmus, 2020), stepping in log τ.

    `virial` is x·∇g(x) for each real unknown. For a norm that is g(x)/d, and τ g(x) = d is the paper's fixed point.
    The virial keeps that point right once the norm is smoothed, since any density has E[x·∇U] = d.
    """
    change = np.clip(-gain * np.log(max(weight * virial, 1e-12)), -0.5, 0.5)
    return float(np.clip(weight * np.exp(change), 1e-5, largest))
