"""Underdamped Langevin dynamics by the BAOAB splitting (Leimkuhler and Matthews, 2013): one gradient a step.

At any stable step BAOAB samples the positions of a Gaussian exactly, so its bias comes from the prior's
curvature alone. The non-negative model reflects at zero.
"""

from __future__ import annotations

import math

import numpy as np

from recon_core.model.posterior import Motion, Posterior
from recon_core.numerics.compiled import kernel
from recon_core.numerics.draws import NoiseStream

STEP = 1.8  #: over the root of the largest curvature; 2 is the limit of stability
REFLECTING_STEP = 0.8  #: a reflection within a long step adds energy, at worst without bound
_FIRST_FRICTION, _DESCENT_FRICTION = 0.2, 0.3  # per unit time, for an image in units of σ
_FRICTION_TIMES_SPREAD = 0.25


@kernel
def _advance(
    image: np.ndarray,
    velocity: np.ndarray,
    gradient: np.ndarray,
    projection: np.ndarray,
    column_weights: np.ndarray,
    uncovered: np.ndarray,
    noise: np.ndarray,
    constants: np.ndarray,
    reflect: bool,
) -> None:
    """Kick, half a drift, friction and noise, half a drift; the two half kicks of BAOAB are merged."""
    step, decay, kick, data_scale = constants
    half = np.float32(0.5) * step
    for part in range(len(image)):
        for x in range(image.shape[1]):
            positions, speeds, slopes = image[part, x], velocity[part, x], gradient[part, x]
            data, extra, draws = projection[part, x], uncovered[x], noise[part, x]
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


class Langevin:
    """One chain. At `temperature` 0 it is heavy-ball descent to the mode."""

    def __init__(self, posterior: Posterior, start: np.ndarray, noise: NoiseStream, temperature: float = 1.0) -> None:
        self.posterior, self._noise = posterior, noise
        self.image = start.astype(np.float32, order="C")
        self.workspace = posterior.prior.workspace(start.shape)
        self._temperature = temperature
        self._friction = _FIRST_FRICTION if temperature else _DESCENT_FRICTION
        self._velocity = np.float32(math.sqrt(temperature)) * noise.draw(start.shape)
        self.motion: Motion | None = None
        self._gradient = np.zeros_like(self.image)
        self._normal = posterior.normal.clone()
        self._gradient_is_current = False

    @property
    def prior_image(self) -> np.ndarray:
        return self.image

    def step(self) -> None:
        posterior = self.posterior
        if not self._gradient_is_current:
            self._normal.apply(self.image, self._gradient)
        self._gradient_is_current = False
        self._gradient *= posterior.column_weights[:, None]
        posterior.prior.add_gradient(self.image, self._gradient, self.workspace)
        step = (REFLECTING_STEP if posterior.nonnegative else STEP) / math.sqrt(
            posterior.data_curvature + posterior.prior.curvature()
        )
        self.motion = Motion(self._velocity, step)
        decay = math.exp(-self._friction * step)
        constants = (step, decay, math.sqrt(self._temperature * (1 - decay**2)), 1 / posterior.noise)
        _advance(
            self.image,
            self._velocity,
            self._gradient,
            posterior.projection,
            posterior.column_weights,
            posterior.uncovered,
            self._noise.draw(self.image.shape),
            np.array(constants, np.float32),
            posterior.nonnegative,
        )

    def misfit(self) -> np.ndarray:
        """The misfit of the current sample. The next step reuses the transforms, so it costs little."""
        self._normal.apply(self.image, self._gradient)
        self._gradient_is_current = True
        return self.posterior.misfit(self.image, self._gradient)

    def suit_friction(self, spread: float) -> None:
        """Damp the chain for a posterior of this standard deviation: a wide one needs long flights to be crossed."""
        self._friction = min(max(_FRICTION_TIMES_SPREAD / max(spread, 1e-6), 0.02), 0.5)

    def rescale(self, factor: float) -> None:
        """Keep the same image when σ, its unit, grows by `factor`."""
        self.image /= np.float32(factor)
        self._gradient /= np.float32(factor)
