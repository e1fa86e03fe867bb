"""What a sampler needs from a prior. Images are float32 parts (component, part, x, y) in units of σ."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np


class Prior(ABC):
    """A density exp(−U(x)). Write one as a frozen dataclass with `curvature` and `add_gradient`.

    Images are float32 with axes (component, part, x, y), in units of σ. The parts are the real and imaginary ones.

    The chains share one instance, so it never changes: scratch arrays belong in the `workspace`, and `adapted`
    returns a new prior.
    """

    #: The axes along which U ties values together. Without "component", each component gets a prior of its own,
    #: which sees an image of that one component and adapts its parameters to it.
    couples: ClassVar[tuple[str, ...]] = ("part", "x", "y")
    #: σ falls by this factor in each round of the descent that starts a chain. A prior with many modes wants it slow.
    cooling: ClassVar[float] = 0.75
    #: What `widening = auto` means for this prior.
    widens: ClassVar[bool] = False
    #: U is the same at every place and ties only near neighbours, so the air far from the object can go without it.
    is_local: ClassVar[bool] = False

    @abstractmethod
    def curvature(self) -> float:
        """An upper bound on the second derivative of U, which limits the Langevin step."""

    @abstractmethod
    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: Any) -> None:
        """Add ∇U to `out`."""

    def workspace(self, shape: tuple[int, ...]) -> Any:
        """One chain's scratch arrays for images of this shape."""
        return None

    def forerunner(self) -> Prior:
        """The prior under which the chains descend to their start: this one, or one with fewer false modes."""
        return self

    def for_volume(self) -> Prior:
        """The prior that a volume applies in each of its three orientations."""
        return self

    def parameters(self) -> dict[str, float]:
        """The values to report. By convention "weight" is τ, the factor of U, and "width" is ε, in units of σ."""
        return {name: value for name, value in vars(self).items() if isinstance(value, float)}

    def statistics(self, image: np.ndarray, region: np.ndarray, workspace: Any) -> np.ndarray:
        """What `adapted` needs of one sample, averaged over the tissue, which is `region` (component, x, y)."""
        return np.zeros(0)

    def adapted(self, statistics: np.ndarray, gain: float) -> Self:
        """The prior after one step towards the parameters of maximum marginal likelihood. `gain` scales the step."""
        return self


class ProximalPrior(Prior):
    """A convex prior τ g(x) with a proximal operator, which split Gibbs needs."""

    @abstractmethod
    def prox(self, image: np.ndarray, scale: float, out: np.ndarray, workspace: Any) -> None:
        """Write argmin_u scale · τ g(u) + ½‖u − image‖² to `out`."""

    def unrounded(self) -> Self:
        """The prior without the rounding that gives a norm its gradient."""
        return self
