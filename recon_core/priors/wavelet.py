"""Sparsity in an orthogonal wavelet basis."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recon_core.priors.kernels.wavelet_transform import WaveletTransform, clip_lengths
from recon_core.priors.weighted import NormPrior, sapg_step
from recon_core.settings import Settings


@dataclass
class _Workspace:
    transform: WaveletTransform
    coefficients: np.ndarray

    def analyse(self, image: np.ndarray) -> np.ndarray:
        np.copyto(self.coefficients, image[0])
        self.transform.forward(self.coefficients)
        return self.coefficients


@dataclass(frozen=True)
class WaveletSparsity(NormPrior):
    """U(x) = τ ‖details‖₁ + τ₀ ‖coarsest band‖₁.

    The coarsest band is the image itself, and is not sparse. It has a weight of its own, since it would pull a
    shared one far too low.
    """

    weight: float = 0.5
    coarse_weight: float = 0.01  #: τ₀
    family: str = "haar"
    levels: int = 2

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        return replace(super().from_settings(settings), family=settings.wavelet, levels=settings.wavelet_levels)

    def workspace(self, shape: tuple[int, ...]) -> _Workspace:
        return _Workspace(WaveletTransform(shape, self.family, self.levels), np.zeros(shape[1:], np.float32))

    def curvature(self) -> float:
        return max(self.weight, self.coarse_weight) / self.width

    def _clipped(self, image: np.ndarray, weights: np.ndarray, widths: np.ndarray, workspace: _Workspace) -> np.ndarray:
        coefficients = workspace.analyse(image)
        clip_lengths(coefficients, workspace.transform.coarse, weights, widths)
        workspace.transform.inverse(coefficients)
        return coefficients

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: _Workspace) -> None:
        weights = np.array([self.coarse_weight, self.weight], np.float32)
        out += self._clipped(image, weights, np.full(2, self.width, np.float32), workspace)

    def prox(self, image: np.ndarray, scale: float, out: np.ndarray, workspace: _Workspace) -> None:
        """Soft thresholding, written as the image less its coefficients clipped to the threshold."""
        thresholds = np.array([scale * self.coarse_weight, scale * self.weight], np.float32)
        np.subtract(image, self._clipped(image, thresholds, thresholds, workspace), out=out)

    def statistics(self, image: np.ndarray, tissue: np.ndarray, workspace: _Workspace) -> np.ndarray:
        squares = np.square(workspace.analyse(image)).sum(0)
        virial = squares / np.maximum(np.sqrt(squares), self.width) / image.shape[1]
        coarse = np.zeros_like(tissue[0])
        coarse[tuple(map(slice, workspace.transform.coarse))] = True
        located = workspace.transform.locate(tissue[0])
        bands = [band & located if (band & located).any() else band for band in (coarse, ~coarse)]
        return np.array([virial[band].mean() if band.any() else 1.0 for band in bands])

    def adapted(self, statistics: np.ndarray, gain: float) -> Self:
        return self.with_estimates(
            coarse_weight=sapg_step(self.coarse_weight, statistics[0], min(gain, 1)),
            weight=sapg_step(self.weight, statistics[1], gain),
        )
