"""Underdamped Langevin dynamics by the BAOAB splitting (Leimkuhler and Matthews, 2013): one gradient a step.

At any stable step BAOAB samples the positions of a Gaussian exactly, so its bias comes from the prior's
curvature alone. The non-negative model reflects at zero.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from recon_core.model.posterior import Posterior
from recon_core.numerics.compiled import kernel
from recon_core.numerics.draws import NormalDraws
from recon_core.samplers.base import Chain, Flight, Sampler

STEP = 1.8  #: over the root of the largest curvature; 2 is the limit of stability
REFLECTING_STEP = 0.8  #: a reflection within a long step adds energy, at worst without bound
_FRICTION_TIMES_SPREAD = 0.25


@kernel
def _weigh_columns(gradient: np.ndarray, weights: np.ndarray) -> None:
    """gradient (component, part, x, y) *= weights (component, x), most of which are 1."""
    for component in range(gradient.shape[0]):
        for part in range(gradient.shape[1]):
            for x in range(weights.shape[1]):
                if weights[component, x] != 1:
                    values, weight = gradient[component, part, x], weights[component, x]
                    for y in range(len(values)):
                        values[y] *= weight


@kernel
def _advance(
    image: np.ndarray,
    velocity: np.ndarray,
    gradient: np.ndarray,
    projection: np.ndarray,
    column_weights: np.ndarray,
    air_precision: np.ndarray,
    normals: np.ndarray,
    constants: np.ndarray,
    reflect: bool,
) -> None:
    """Move one component: kick, half a drift, friction and noise, half a drift. BAOAB's half kicks are merged."""
    step, decay, kick, data_scale = constants
    half = np.float32(0.5) * step
    for part in range(len(image)):
        for x in range(image.shape[1]):
            positions, speeds, slopes = image[part, x], velocity[part, x], gradient[part, x]
            data, extra, draws = projection[part, x], air_precision[x], normals[part, x]
            pull = data_scale * column_weights[x]
            for y in range(len(positions)):
                position = positions[y]
                speed = speeds[y] - step * (slopes[y] - pull * data[y] + extra[y] * position)
                position += half * speed
                if reflect and position < 0:
                    position, speed = -position, -speed
                speed = decay * speed + kick * draws[y]
                position += half * speed
                if reflect and position < 0:
                    position, speed = -position, -speed
                positions[y], speeds[y] = position, speed


class LangevinChain(Chain):
    temperature = 1.0
    friction = 0.2  #: per unit time, for an image in units of σ

    def __init__(self, posterior: Posterior, start: np.ndarray, draws: NormalDraws) -> None:
        super().__init__(posterior, start)
        self._draws = draws
        self._velocity = np.float32(math.sqrt(self.temperature)) * draws.draw(start.shape)
        self._gradient = np.zeros_like(self.image)
        self._gradient_is_current = False

    def step(self) -> None:
        posterior, likelihood = self.posterior, self.posterior.likelihood
        self.gram_image()
        self._gradient_is_current = False
        _weigh_columns(self._gradient, posterior.column_weights)
        posterior.prior.add_gradient(self.image, self._gradient, self.workspace)
        curvature = likelihood.curvature + posterior.prior.curvature()
        step = (REFLECTING_STEP if likelihood.nonnegative else STEP) / math.sqrt(curvature)
        self.flight = Flight(self._velocity, step)
        decay = math.exp(-self.friction * step)
        kick = math.sqrt(self.temperature * (1 - decay**2))
        constants = np.array([step, decay, kick, 1 / posterior.sigma], np.float32)
        for component, normals in enumerate(self._draws.draw(self.image.shape)):
            _advance(
                self.image[component],
                self._velocity[component],
                self._gradient[component],
                likelihood.projection[component],
                posterior.column_weights[component],
                likelihood.air_precision[component],
                normals,
                constants,
                likelihood.nonnegative,
            )

    def gram_image(self) -> np.ndarray:
        """The next step starts from it, so this costs nothing."""
        if not self._gradient_is_current:
            self._gram.apply(self.image, self._gradient)
            self._gradient_is_current = True
        return self._gradient

    def retarget(self, posterior: Posterior) -> None:
        self._gradient /= np.float32(posterior.sigma / self.posterior.sigma)
        self._gradient_is_current &= posterior.likelihood is self.posterior.likelihood
        super().retarget(posterior)


class Descent(LangevinChain):
    """The same dynamics without noise: heavy-ball descent to the mode."""

    temperature, friction = 0.0, 0.3


class Langevin(Sampler):
    """Samples under any prior and any encoding."""

    round_steps = 5

    def start(self, posterior: Posterior, images: Sequence[np.ndarray], draws: Sequence[NormalDraws]) -> list[Chain]:
        return [LangevinChain(posterior, image, own) for image, own in zip(images, draws, strict=True)]

    def tune(self, chains: Sequence[LangevinChain], tissue: np.ndarray) -> None:
        """A wide posterior gets little friction, since a chain needs long flights to cross it."""
        spread = float(np.std((chains[0].image - chains[1].image).swapaxes(0, 1)[:, tissue])) / math.sqrt(2)
        for chain in chains:
            chain.friction = min(max(_FRICTION_TIMES_SPREAD / max(spread, 1e-6), 0.02), 0.5)
            chain.memory = 1 / (chain.friction * chain.flight.step) if chain.flight else 1.0
