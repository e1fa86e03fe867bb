"""Samples on a grid: A = mask · Fourier · coil maps, which is S F Φ in the paper."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np

from recon_core.encodings.coils import CoilEncoding
from recon_core.encodings.convolution import Convolution, NoisyConvolution
from recon_core.model.encoding import Gram
from recon_core.numerics.fourier import to_image, to_kspace


class Cartesian(CoilEncoding):
    """Samples have axes (coil, ky, kx), and their weights (ky, kx)."""

    def forward(self, image: np.ndarray) -> np.ndarray:
        """One coil at a time, which stays in the cache, and along x for the measured rows alone."""
        rows = np.flatnonzero(self.weights.any(1))
        image, measured = np.ascontiguousarray(image), self.weights[rows] > 0
        samples = np.zeros(self.maps.shape[1:], np.result_type(self.maps, image))
        for coil, own in enumerate(samples):
            own[rows] = to_kspace(to_kspace((self.maps[:, coil] * image).sum(0), (0,))[rows], (1,)) * measured
        return samples

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(self.weights.any(1))
        lines = to_image(samples[:, rows] * (self.weights[rows] > 0), (-1,))
        image = np.zeros((len(self.maps), *self.weights.shape), np.result_type(self.maps, lines))
        hybrid = np.zeros(self.weights.shape, lines.dtype)
        for coil, own in enumerate(lines):
            hybrid[rows] = own
            image += self.maps[:, coil].conj() * to_image(hybrid, (0,))
        return image

    def gram(self) -> Gram:
        return self._convolution.gram()

    @property
    @abstractmethod
    def varying_weights(self) -> np.ndarray:
        """The weights along the axes on which they vary: (ky,) or (ky, kx)."""

    @cached_property
    def _convolution(self) -> Convolution:
        return Convolution.of(self.strip_maps, np.fft.ifftshift(self.varying_weights))

    def noisy_convolution(self) -> NoisyConvolution:
        """x ↦ AᴴWAx + Aᴴ√W z, where the real and imaginary parts of z are fresh standard normal draws."""
        return NoisyConvolution.of(self.strip_maps, np.fft.ifftshift(self.varying_weights), self.weights.shape)

    @property
    def norm_bound(self) -> float:
        return float((self.coil_power.max() + self.set_overlap) * self.weights.max())

    @property
    def frequencies(self) -> np.ndarray:
        return np.hypot(*np.ix_(*(np.fft.fftshift(np.fft.fftfreq(size)) for size in self.weights.shape)))
