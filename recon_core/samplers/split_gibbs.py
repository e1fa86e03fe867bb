"""The split-and-augmented Gibbs sampler of Eldaly, Figini and Alexander, with its printed slips corrected.

The paper ties x to the data through g ≈ Φx, d ≈ Fg and c ≈ Sd, to the prior through b ≈ Ωx, and to positivity
through e ≈ x. Each tie has variance ρ² and an offset h of variance α². Here b, e, h₁ and h₅ are sampled as in the
paper. The three data ties are Gaussian, so they are merged into one of variance 3(ρ² + α²) with a single coil
variable: x has the same marginal, and the chain mixes faster for a fifth of the random draws. Ψ is orthogonal, so
b is kept as an image under either prior.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from recon_core.encodings.cartesian import Encoding, to_planes
from recon_core.encodings.gram import NormalOperator
from recon_core.model.posterior import Motion, Posterior
from recon_core.model.prior import ProximalPrior
from recon_core.numerics.compiled import kernel
from recon_core.numerics.draws import NoiseStream

COUPLING = 0.6  #: ρ, in units of σ
AUGMENTATION = 0.15  #: α, in units of σ


@kernel
def _myula(
    split: np.ndarray,
    proximal: np.ndarray,
    image: np.ndarray,
    offset: np.ndarray,
    noise: np.ndarray,
    spread: np.float32,
) -> None:
    """One P-MYULA step with λ = ρ² and γ = ρ²/2, the largest that its theory allows."""
    for i in range(len(split)):
        split[i] = np.float32(0.5) * (proximal[i] + image[i] + offset[i]) + spread * noise[i]


@kernel
def _draw_offset(
    offset: np.ndarray, split: np.ndarray, image: np.ndarray, noise: np.ndarray, share: np.float32, spread: np.float32
) -> None:
    """h given the rest. Its mean follows split − image; the paper prints the opposite sign."""
    for i in range(len(offset)):
        offset[i] = share * (split[i] - image[i]) + spread * noise[i]


class _Tie:
    """A copy of the image under a non-smooth term (b or e), with its offset h."""

    def __init__(self, start: np.ndarray, prox: Callable[[np.ndarray, np.ndarray], object]) -> None:
        self.split, self.offset = start.copy(), np.zeros_like(start)
        self._proximal, self._prox = np.zeros_like(start), prox

    def update(self, image: np.ndarray, model: SplitModel, noise: NoiseStream) -> None:
        self._prox(self.split, self._proximal)
        split, proximal, offset, image = (a.reshape(-1) for a in (self.split, self._proximal, self.offset, image))
        # The variance is 2γ − γ²/ρ², which samples the Gaussian tie exactly; the usual 2γ would overheat it by a third.
        _myula(split, proximal, image, offset, noise.draw(image.shape), np.float32(model.coupling * math.sqrt(0.75)))
        share = model.augmentation**2 / (model.coupling**2 + model.augmentation**2)
        spread = model.coupling * math.sqrt(share)
        _draw_offset(offset, split, image, noise.draw(image.shape), np.float32(share), np.float32(spread))


class SplitModel:
    """What the chains of one posterior share: the constants of the conditionals of x and the coil variable."""

    def __init__(self, posterior: Posterior, coupling: float = COUPLING, augmentation: float = AUGMENTATION) -> None:
        if not isinstance(posterior.prior, ProximalPrior):
            raise TypeError("split Gibbs needs a prior with a proximal operator")
        self.posterior, self.prior = posterior, posterior.prior
        self.coupling, self.augmentation = coupling, augmentation
        encoding = posterior.encoding
        tie = 3 * (coupling**2 + augmentation**2)
        # In k-space the coil variable is (1 − pull) FΦx + pull · y, with variance tie · (1 − pull).
        pull = tie * encoding.weights / (1 + tie * encoding.weights)
        maps = encoding.sensitivities * np.sqrt(posterior.column_weights)
        self.coil_term = NormalOperator(Encoding(maps, (1 - pull) / tie), np.sqrt((1 - pull) / tie))
        data = encoding.adjoint(pull * posterior.kspace) * posterior.column_weights / (tie * posterior.noise)
        self.data_term = to_planes(data, posterior.parts)
        precision = posterior.coil_power * posterior.column_weights[:, None] / tie + posterior.uncovered
        self.variance = (1 / (precision + (2 if posterior.nonnegative else 1) / coupling**2)).astype(np.float32)
        self.deviation = np.sqrt(self.variance)


class SplitGibbs:
    """One chain."""

    def __init__(self, model: SplitModel, start: np.ndarray, noise: NoiseStream) -> None:
        self._model, self._noise = model, noise
        self.image = start.astype(np.float32)
        self.workspace = model.prior.workspace(start.shape)
        self.motion: Motion | None = None
        self._coil_term = model.coil_term.clone()
        self._sum, self._scratch = np.zeros_like(self.image), np.zeros_like(self.image)
        self._ties = [_Tie(self.image, lambda b, out: model.prior.prox(b, model.coupling**2, out, self.workspace))]
        if model.posterior.nonnegative:
            self._ties.append(_Tie(self.image, lambda e, out: np.maximum(e, 0, out=out)))

    @property
    def prior_image(self) -> np.ndarray:
        return self._ties[0].split

    def step(self) -> None:
        model, total, scratch = self._model, self._sum, self._scratch
        self._coil_term.apply(self.image, total, self._noise)  # draws the coil variable, and returns Φᴴ of it
        total += model.data_term
        for tie in self._ties:
            np.subtract(tie.split, tie.offset, out=scratch)
            scratch *= np.float32(model.coupling**-2)
            total += scratch
        total *= model.variance
        np.multiply(self._noise.draw(total.shape), model.deviation, out=self.image)
        self.image += total
        for tie in self._ties:
            tie.update(self.image, model, self._noise)
