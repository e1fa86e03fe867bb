"""Sparsity in an orthogonal wavelet basis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from recon_core.model.prior import ProximalPrior, sapg_step
from recon_core.numerics.compiled import kernel
from recon_core.priors.kernels.wavelet_transform import WaveletTransform


@kernel
def _clip_lengths(coefficients: np.ndarray, coarse: tuple[int, int], weights: np.ndarray, widths: np.ndarray) -> None:
    """c ← weight · c / max(|c|, width), by the first of each pair in the coarsest band and the second elsewhere."""
    has_imag = np.float32(len(coefficients) - 1)
    for x in range(coefficients.shape[1]):
        split = coarse[1] if x < coarse[0] else 0
        for band, (start, stop) in enumerate(((np.int64(0), split), (split, coefficients.shape[2]))):
            real, imag = coefficients[0, x, start:stop], coefficients[len(coefficients) - 1, x, start:stop]
            weight, width = weights[band], widths[band]
            for y in range(len(real)):
                a, b = real[y], imag[y]
                factor = weight / max(np.sqrt(a * a + has_imag * b * b), width)
                real[y], imag[y] = factor * a, factor * b


@dataclass
class _Workspace:
    transform: WaveletTransform
    coefficients: np.ndarray

    def analyse(self, image: np.ndarray) -> np.ndarray:
        np.copyto(self.coefficients, image)
        self.transform.forward(self.coefficients)
        return self.coefficients


class WaveletSparsity(ProximalPrior):
    """U(x) = τ ‖details‖₁ + τ₀ ‖coarsest band‖₁.

    The coarsest band is the image itself, not sparse. Under the details' weight it would set that weight, far too
    low, so it has its own, which is always estimated unless given.
    """

    def __init__(
        self,
        weight: float | None = None,
        family: str = "haar",
        levels: int = 2,
        smoothing: float = 0.7,
        coarse_weight: float | None = None,
    ) -> None:
        self.estimates_weight, self._estimates_coarse_weight = weight is None, coarse_weight is None
        self.weight, self.coarse_weight = weight or 0.5, coarse_weight or 0.01
        self.family, self.levels, self.smoothing = family, levels, smoothing

    def workspace(self, shape: tuple[int, ...]) -> _Workspace:
        return _Workspace(WaveletTransform(shape, self.family, self.levels), np.zeros(shape, np.float32))

    def curvature(self) -> float:
        return max(self.weight, self.coarse_weight) / self.smoothing

    def _clipped(self, image: np.ndarray, weights: np.ndarray, widths: np.ndarray, workspace: _Workspace) -> np.ndarray:
        coefficients = workspace.analyse(image)
        _clip_lengths(coefficients, workspace.transform.coarse, weights, widths)
        workspace.transform.inverse(coefficients)
        return coefficients

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: _Workspace) -> None:
        weights = np.array([self.coarse_weight, self.weight], np.float32)
        out += self._clipped(image, weights, np.full(2, self.smoothing, np.float32), workspace)

    def prox(self, image: np.ndarray, scale: float, out: np.ndarray, workspace: _Workspace) -> None:
        """Soft thresholding, written as the image less its coefficients clipped to the threshold."""
        thresholds = np.array([scale * self.coarse_weight, scale * self.weight], np.float32)
        np.subtract(image, self._clipped(image, thresholds, thresholds, workspace), out=out)

    def statistics(self, image: np.ndarray, region: np.ndarray, workspace: _Workspace) -> np.ndarray:
        squares = np.square(workspace.analyse(image)).sum(0)
        virial = squares / np.maximum(np.sqrt(squares), self.smoothing) / len(image)
        coarse = np.zeros_like(region)
        coarse[tuple(map(slice, workspace.transform.coarse))] = True
        located = workspace.transform.locate(region)
        bands = [band & located if (band & located).any() else band for band in (coarse, ~coarse)]
        return np.array([virial[band].mean() if band.any() else 1.0 for band in bands])

    def adapt(self, statistics: np.ndarray, gain: float) -> None:
        if self._estimates_coarse_weight:
            self.coarse_weight = sapg_step(self.coarse_weight, statistics[0], min(gain, 1))
        if self.estimates_weight:
            self.weight = sapg_step(self.weight, statistics[1], gain)
