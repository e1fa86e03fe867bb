"""Samples on a grid: A = mask · Fourier · coil maps, which is S F Φ in the paper."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property, reduce

import numpy as np

from recon_core.encodings.coils import CoilEncoding
from recon_core.encodings.convolution import Convolution, NoisyConvolution
from recon_core.model.encoding import Gram
from recon_core.numerics.fourier import to_image, to_kspace


class Cartesian(CoilEncoding):
    """Samples have axes (coil, ky, kx), and their weights (ky, kx)."""

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The measured rows, their places in an uncentred transform along y, and the phases (row, 1) that centre it."""
        rows, size = np.flatnonzero(self.weights.any(1)), len(self.weights)
        phases = np.exp(2j * np.pi * ((rows - size // 2) * (size // 2) % size) / size)
        return rows, (rows - size // 2) % size, phases[:, None]

    def forward(self, image: np.ndarray) -> np.ndarray:
        """One coil at a time, which stays in the cache, and along x for the measured rows alone."""
        (rows, places, phases), image = self._rows, np.ascontiguousarray(image)
        samples = np.zeros(self.maps.shape[1:], np.result_type(self.maps, image))
        lines = np.empty((len(samples), len(rows), samples.shape[2]), samples.dtype)
        for coil, own in enumerate(lines):
            own[:] = np.fft.fft(reduce(np.add, self.maps[:, coil] * image), axis=0, norm="ortho")[places]
        samples[:, rows] = to_kspace(lines, (-1,)) * (phases * (self.weights[rows] > 0)).astype(samples.dtype)
        return samples

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        (rows, places, phases), kind = self._rows, np.result_type(self.maps, samples)
        lines = to_image(samples[:, rows] * (phases.conj() * (self.weights[rows] > 0)).astype(kind), (-1,))
        image, hybrid = np.zeros((len(self.maps), *self.weights.shape), kind), np.zeros(self.weights.shape, kind)
        for coil, own in enumerate(lines):
            hybrid[places] = own
            image += self.maps[:, coil].conj() * np.fft.ifft(hybrid, axis=0, norm="ortho")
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
