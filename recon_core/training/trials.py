"""A simulated scan of a small image, and the chains that sample its posterior while the prior is trained."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recon_core.encodings.lines import CartesianLines
from recon_core.encodings.points import CartesianPoints
from recon_core.model.image import from_parts
from recon_core.model.likelihood import Likelihood
from recon_core.model.posterior import Posterior
from recon_core.model.prior import Prior
from recon_core.numerics.draws import NormalDraws
from recon_core.samplers.langevin import LangevinChain
from recon_core.simulation import coil_sensitivities, regular_lines_mask, sampling_mask
from recon_core.simulation.kspace import complex_noise
from recon_core.training.examples import Random

_BORDER, _BORDER_PRECISION = 2, 0.5  # a patch is not periodic, so its edge is held near the truth
_FRICTION = 0.08
_HOT = 9.0  # no velocity of a stable chain comes near this
_NUDGE = 2.0  # the precision of the copy of the truth, times the square of the error to expect


@dataclass(frozen=True, eq=False)
class _Tied(Prior):
    """A prior, and a spring on each pixel: ½ precision · x² − pull · x."""

    prior: Prior
    precision: np.ndarray
    pull: np.ndarray

    def workspace(self, shape: tuple[int, ...]) -> Any:
        return self.prior.workspace(shape)

    def curvature(self) -> float:
        """Without the springs, so that the chains take the step that a reconstruction will."""
        return self.prior.curvature()

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: Any) -> None:
        self.prior.add_gradient(image, out, workspace)
        out += self.precision * image - self.pull


def _scan(truth: np.ndarray, random: Random) -> Likelihood:
    """One to eight coils at an acceleration of 2 to 6, under regular lines, random lines or random points."""
    shape, coils = (truth.shape[-1], truth.shape[-2]), random.choice([1, 2, 4, 4, 6, 8, 8, 8])
    acceleration = int(random.integers(2, 4 if coils < 4 else 7))
    centre, kind = int(random.integers(6, 15)), random.choice(["regular", "cartesian", "random"], p=[0.4, 0.45, 0.15])
    if kind == "regular" and coils > 1:
        mask = regular_lines_mask(shape, acceleration, centre=centre, offset=int(random.integers(acceleration)))
    else:
        ratio = 1 / acceleration + (kind != "random") * centre / shape[0] * (1 - 1 / acceleration)
        drawn = "random" if kind == "random" else "cartesian"
        mask = sampling_mask(drawn, shape, ratio, centre=centre, seed=int(random.integers(2**31)))
    maps = np.rot90(coil_sensitivities(shape, coils), int(random.integers(4)), (1, 2))[None]
    encoding = (CartesianPoints if kind == "random" else CartesianLines)(maps, mask.astype(np.float32))
    samples = encoding.forward(from_parts(truth)) + mask * complex_noise((coils, *shape), 1, random)
    return Likelihood(encoding, samples.astype(np.complex64))


class Trial:
    """Two chains with the same random draws. One samples the posterior; the other also sees a noisy copy of the truth.

    The mean of U(nudged) − U(free) has the gradient of −log p(copy | scan) with respect to the prior's weights.
    """

    def __init__(self, truth: np.ndarray, prior: Prior, random: Random) -> None:
        """`truth` is in parts (1, part, x, y) and in units of σ."""
        self.truth = truth
        border = np.pad(np.zeros(np.subtract(truth.shape[2:], 2 * _BORDER), np.float32), _BORDER, constant_values=1)
        expected_error = 1.5 + np.linalg.norm(truth, axis=1).mean() / 20
        likelihood, seed = _scan(truth, random), np.random.SeedSequence(int(random.integers(2**31)))
        normals = random.standard_normal(truth.shape, np.float32)
        held = _BORDER_PRECISION * border
        nudged = held + min(0.5, _NUDGE / float(expected_error) ** 2) * (1 - border)
        self._springs = [(precision, precision * truth + np.sqrt(precision) * normals) for precision in (held, nudged)]
        self.chains = [
            LangevinChain(Posterior.of(likelihood, _Tied(prior, *spring)), truth, NormalDraws(seed))
            for spring in self._springs
        ]
        for chain in self.chains:
            chain.friction = _FRICTION
        self.steps = 0

    def advance(self, prior: Prior, steps: int) -> np.ndarray | None:
        """The free and the nudged image after more steps under this prior; None if a chain has become unstable."""
        for chain, spring in zip(self.chains, self._springs, strict=True):
            chain.retarget(replace(chain.posterior, prior=_Tied(prior, *spring)))
            for _ in range(steps):
                chain.step()
            if chain.flight and not np.abs(chain.flight.velocity).max() < _HOT:
                return None
        self.steps += steps
        return np.concatenate([chain.image for chain in self.chains])

    def error(self, steps: int = 150) -> float:
        """The RMS error of the posterior mean's magnitude, in units of σ."""
        free, total = self.chains[0], np.zeros_like(self.truth)
        for step in range(steps):
            free.step()
            total += free.image * (step >= steps // 3)
        mean = total / (steps - steps // 3)
        return math.sqrt(np.mean((np.linalg.norm(mean, axis=1) - np.linalg.norm(self.truth, axis=1)) ** 2))
