"""The split-and-augmented Gibbs sampler of Eldaly, Figini and Alexander, with its printed slips corrected.

The paper ties x to the data through g ≈ Φx, d ≈ Fg and c ≈ Sd, to the prior through b ≈ Ωx, and to positivity
through e ≈ x. Each tie has variance ρ² and an offset h of variance α². Here b, e, h₁ and h₅ are sampled as in the
paper. The three data ties are Gaussian, so they are merged into one of variance 3(ρ² + α²) with a single coil
variable: x has the same marginal, and the chain mixes faster for a fifth of the random draws. Ψ is orthogonal, so
b is kept as an image under either prior.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from recon_core.encodings.cartesian import Cartesian
from recon_core.encodings.phased import PhasedLines
from recon_core.errors import ReconError
from recon_core.model.image import to_parts
from recon_core.model.likelihood import Likelihood
from recon_core.model.posterior import Posterior
from recon_core.model.prior import ProximalPrior
from recon_core.numerics.compiled import kernel
from recon_core.numerics.draws import NormalDraws
from recon_core.samplers.base import Chain, Sampler
from recon_core.samplers.langevin import Langevin
from recon_core.settings import Settings

COUPLING = 0.6  #: ρ, in units of σ
AUGMENTATION = 0.15  #: α, in units of σ
_LARGEST_SET_OVERLAP = 1e-3


@kernel
def _myula(
    split: np.ndarray,
    proximal: np.ndarray,
    image: np.ndarray,
    offset: np.ndarray,
    normals: np.ndarray,
    deviation: np.float32,
) -> None:
    """One P-MYULA step with λ = ρ² and γ = ρ²/2, the largest that its theory allows."""
    for i in range(len(split)):
        split[i] = np.float32(0.5) * (proximal[i] + image[i] + offset[i]) + deviation * normals[i]


@kernel
def _draw_offset(
    offset: np.ndarray,
    split: np.ndarray,
    image: np.ndarray,
    normals: np.ndarray,
    share: np.float32,
    deviation: np.float32,
) -> None:
    """h given the rest. Its mean follows split − image; the paper prints the opposite sign."""
    for i in range(len(offset)):
        offset[i] = share * (split[i] - image[i]) + deviation * normals[i]


class _Tie:
    """A copy of the image under a non-smooth term (b or e), with its offset h."""

    def __init__(self, start: np.ndarray, prox: Callable[[np.ndarray, np.ndarray], object]) -> None:
        self.split, self.offset = start.copy(), np.zeros_like(start)
        self._proximal, self._prox = np.zeros_like(start), prox

    def update(self, image: np.ndarray, sampler: SplitGibbs, draws: NormalDraws) -> None:
        self._prox(self.split, self._proximal)
        split, proximal, offset, image = (a.reshape(-1) for a in (self.split, self._proximal, self.offset, image))
        # The variance is 2γ − γ²/ρ², which samples the Gaussian tie exactly; the usual 2γ would overheat it by a third.
        _myula(split, proximal, image, offset, draws.draw(image.shape), np.float32(sampler.coupling * math.sqrt(0.75)))
        share = sampler.augmentation**2 / (sampler.coupling**2 + sampler.augmentation**2)
        deviation = sampler.coupling * math.sqrt(share)
        _draw_offset(offset, split, image, draws.draw(image.shape), np.float32(share), np.float32(deviation))


class _Conditionals:
    """The constants of the conditionals of x and of the coil variable, which the chains of one posterior share."""

    def __init__(self, posterior: Posterior, sampler: SplitGibbs) -> None:
        likelihood, columns = cast(Likelihood, posterior.likelihood), posterior.column_weights[0]
        encoding = cast(Cartesian, likelihood.encoding)
        tie = sampler.tie
        # In k-space the coil variable is (1 − pull) FΦx + pull · y, with variance tie · (1 − pull).
        pull = tie * encoding.weights / (1 + tie * encoding.weights)
        tied = replace(encoding, maps=encoding.maps * np.sqrt(columns), weights=(1 - pull) / tie)
        self.coil_term = tied.noisy_convolution()
        data = encoding.adjoint(pull * likelihood.samples) * columns / (tie * posterior.sigma)
        self.data_term = to_parts(data, likelihood.projection.shape[1])
        precision = encoding.coil_power.transpose(0, 2, 1) * columns[:, None] / tie + likelihood.air_precision
        ties = 2 if likelihood.nonnegative else 1
        self.variance = np.ascontiguousarray(1 / (precision + ties / sampler.coupling**2), np.float32)[:, None]
        self.deviation = np.sqrt(self.variance)


class _GibbsChain(Chain):
    """Only its prior may be retargeted: σ and the samples' weights are built into the conditionals."""

    def __init__(
        self, posterior: Posterior, start: np.ndarray, draws: NormalDraws, sampler: SplitGibbs, shared: _Conditionals
    ) -> None:
        super().__init__(posterior, start)
        self._sampler, self._shared, self._draws = sampler, shared, draws
        self.data_weight = 1 / (1 + sampler.tie)
        self._coil_term = shared.coil_term.gram(draws)
        self._sum, self._scratch = np.zeros_like(self.image), np.zeros_like(self.image)
        self._ties = [_Tie(self.image, self._prox)]
        if posterior.likelihood.nonnegative:
            self._ties.append(_Tie(self.image, lambda e, out: np.maximum(e, 0, out=out)))

    def _prox(self, split: np.ndarray, out: np.ndarray) -> None:
        cast(ProximalPrior, self.posterior.prior).prox(split, self._sampler.coupling**2, out, self.workspace)

    def prior_statistics(self, region: np.ndarray) -> np.ndarray:
        """The prior acts on b, not on x."""
        return self.posterior.prior.statistics(self._ties[0].split, region, self.workspace)

    def step(self) -> None:
        shared, total, scratch = self._shared, self._sum, self._scratch
        self._coil_term.apply(self.image, total)  # draws the coil variable, and returns Φᴴ of it
        total += shared.data_term
        for tie in self._ties:
            np.subtract(tie.split, tie.offset, out=scratch)
            scratch *= np.float32(self._sampler.coupling**-2)
            total += scratch
        total *= shared.variance
        np.multiply(self._draws.draw(total.shape), shared.deviation, out=self.image)
        self.image += total
        for tie in self._ties:
            tie.update(self.image, self._sampler, self._draws)


@dataclass(frozen=True)
class SplitGibbs(Sampler):
    """Samples a Cartesian scan under a prior that has a proximal operator."""

    round_steps = 20
    thinning = 2

    coupling: float = COUPLING
    augmentation: float = AUGMENTATION

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        return cls(settings.coupling or COUPLING, settings.augmentation or AUGMENTATION)

    @property
    def tie(self) -> float:
        """The variance that splitting adds to the data's, in units of σ²."""
        return 3 * (self.coupling**2 + self.augmentation**2)

    def check(self, posterior: Posterior) -> None:
        encoding = getattr(posterior.likelihood, "encoding", None)
        if not isinstance(posterior.prior, ProximalPrior):
            raise ReconError("split Gibbs needs a prior with a proximal operator; use sampler 'langevin'")
        if isinstance(encoding, PhasedLines):
            raise ReconError("split Gibbs does not sample EPI or multiband; use sampler 'langevin'")
        if not isinstance(encoding, Cartesian):
            raise ReconError("split Gibbs needs a Cartesian scan, one frame at a time; use sampler 'langevin'")
        if encoding.set_overlap > _LARGEST_SET_OVERLAP:
            raise ReconError("split Gibbs needs two sets of coil maps to be orthogonal; use sampler 'langevin'")

    def stages(self) -> list[Sampler]:
        """The splitting inflates the residual, so a Langevin run finds σ and the start."""
        return [Langevin(), self]

    def start(self, posterior: Posterior, images: Sequence[np.ndarray], draws: Sequence[NormalDraws]) -> list[Chain]:
        posterior = replace(posterior, prior=cast(ProximalPrior, posterior.prior).unrounded())
        shared = _Conditionals(posterior, self)
        return [_GibbsChain(posterior, image, own, self, shared) for image, own in zip(images, draws, strict=True)]
