"""What the driver needs from a sampler and from its chains."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from recon_core.model.encoding import Gram
from recon_core.model.posterior import Posterior
from recon_core.numerics.draws import NormalDraws
from recon_core.settings import Settings


class Flight(NamedTuple):
    """The velocity that carried a chain over the last half of its step."""

    velocity: np.ndarray
    step: float


class Chain(ABC):
    """A Markov chain. It is the only thing that changes while sampling, and only one thread uses it at a time."""

    flight: Flight | None = None
    memory = 1.0  #: about how many steps it takes to forget a sample
    data_weight = 1.0  #: of a sample in the density that the chain really samples

    def __init__(self, posterior: Posterior, start: np.ndarray) -> None:
        self.posterior = posterior
        self.image = start.astype(np.float32, order="C")  #: the current sample, parts (component, part, x, y) in σ
        self.workspace: Any = posterior.prior.workspace(start.shape)

    @abstractmethod
    def step(self) -> None:
        """Move to the next sample."""

    def retarget(self, posterior: Posterior) -> None:
        """Go on from the same image under a posterior with other parameters."""
        self.image /= np.float32(posterior.sigma / self.posterior.sigma)
        if posterior.likelihood is not self.posterior.likelihood:
            vars(self).pop("_gram", None)
        self.posterior = posterior

    def prior_statistics(self, tissue: np.ndarray) -> np.ndarray:
        """What the prior needs of the current sample to adapt its parameters."""
        return self.posterior.prior.statistics(self.image, tissue, self.workspace)

    @cached_property
    def _gram(self) -> Gram:
        return self.posterior.likelihood.gram()

    def gram_image(self) -> np.ndarray:
        """AᴴWAx of the current sample, without the columns' weights. It is valid until the next step."""
        result = np.empty_like(self.image)
        self._gram.apply(self.image, result)
        return result

    def misfit(self) -> np.ndarray:
        """The mean square residual of the current sample, for each image column (component, x)."""
        return self.posterior.likelihood.misfit(self.image, self.gram_image(), self.posterior.sigma)


class Sampler(ABC):
    """An algorithm with its options. An instance never changes."""

    round_steps: ClassVar[int]  #: between two updates of the parameters in burn-in
    thinning: ClassVar[int] = 1  #: steps between two samples that are worth counting

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        return cls()

    def check(self, posterior: Posterior) -> None:  # noqa: B027
        """Raise ReconError if this sampler cannot sample the posterior."""

    def stages(self) -> list[Sampler]:
        """The samplers that share the burn-in, in order. The first estimates σ, and the last is this one."""
        return [self]

    @abstractmethod
    def start(self, posterior: Posterior, images: Sequence[np.ndarray], draws: Sequence[NormalDraws]) -> list[Chain]:
        """A chain from each image, with its own random draws."""

    def tune(self, chains: Sequence[Any], tissue: np.ndarray) -> None:  # noqa: B027
        """Set the chains up for sampling, once they are in equilibrium over `tissue` (component, x, y)."""
