"""What the reconstruction leaves unexplained of each sample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recon_core.model.likelihood import Likelihood
from recon_core.numerics.power import energy


@dataclass(frozen=True)
class Residuals:
    """Weighted sums over the coils for the residual r = y − Ax and the prediction p = Ax.

    Axes are (ky, kx), or (shot, sample).
    """

    power: np.ndarray  #: |r|²
    signal: np.ndarray  #: |p|²
    turn: np.ndarray  #: Im(p* r), which is |p|² times the angle by which the data lead the prediction
    shares: np.ndarray  #: this and the next are the encoding's `noise_shares` and `frequencies`
    frequencies: np.ndarray
    coils: int

    @property
    def measured(self) -> np.ndarray:
        return self.shares > 0

    @classmethod
    def of(cls, likelihood: Likelihood, predicted: np.ndarray) -> Residuals:
        """`predicted` has the axes and the units of the likelihood's samples."""
        encoding, weights = likelihood.encoding, likelihood.encoding.weights
        rows = weights.any(1)
        predicted = predicted[:, rows]
        residual = likelihood.samples[:, rows] - predicted
        sums = np.zeros((3, *weights.shape))
        sums[:, rows] = energy(residual), energy(predicted), (predicted.conj() * residual).imag.sum(0)
        power, signal, turn = sums * weights
        return cls(power, signal, turn, encoding.noise_shares, encoding.frequencies, len(predicted))

    def turned(self) -> Residuals:
        """The same with rows and columns exchanged."""
        return Residuals(self.power.T, self.signal.T, self.turn.T, self.shares.T, self.frequencies.T, self.coils)

    def unevenness(self) -> float:
        """The RMS residual over that of the outer quarter of the samples. Noise gives 1, and misfit more."""
        radius, power = self.frequencies[self.measured], self.power[self.measured]
        return float(np.sqrt(power.mean() / max(power[radius >= np.quantile(radius, 0.75)].mean(), 1e-30)))


class Prediction(NamedTuple):
    """An image, the samples that it predicts, and what those leave unexplained."""

    likelihood: Likelihood
    image: np.ndarray  #: axes (component, y, x), in the units of the whitened samples
    samples: np.ndarray
    residuals: Residuals

    @classmethod
    def of(cls, likelihood: Likelihood, image: np.ndarray) -> Prediction:
        samples = likelihood.encoding.forward(image)
        return cls(likelihood, image, samples, Residuals.of(likelihood, samples))
