"""Samples on a grid: A = mask · Fourier · coil maps, which is S F Φ in the paper."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np

from recon_core.encodings.coils import CoilEncoding
from recon_core.encodings.convolution import Convolution
from recon_core.encodings.noisy_gram import NoisyGram
from recon_core.model.encoding import Gram
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.numerics.lane_fft import convolution_length


class Cartesian(CoilEncoding):
    """Samples have axes (coil, ky, kx), and their weights (ky, kx)."""

    def forward(self, image: np.ndarray) -> np.ndarray:
        return to_kspace((self.maps * image[:, None]).sum(0)) * (self.weights > 0)

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        return (self.maps.conj() * to_image(samples * (self.weights > 0))).sum(1)

    def gram(self) -> Gram:
        return self._convolution.gram()

    @property
    @abstractmethod
    def varying_weights(self) -> np.ndarray:
        """The weights along the axes on which they vary: (ky,) or (ky, kx)."""

    @cached_property
    def _convolution(self) -> Convolution:
        return Convolution.of(self.strip_maps, _with_quick_lengths(np.fft.ifftshift(self.varying_weights)))

    @abstractmethod
    def noisy_gram(self, spread: np.ndarray) -> NoisyGram:
        """AᴴWA that adds normal noise of deviation `spread` (ky, kx) to the weighted k-space."""

    @property
    def norm_bound(self) -> float:
        return float((self.coil_power.max() + self.set_overlap) * self.weights.max())

    @property
    def frequencies(self) -> np.ndarray:
        return np.hypot(*np.ix_(*(np.fft.fftshift(np.fft.fftfreq(size)) for size in self.weights.shape)))


def _with_quick_lengths(gain: np.ndarray) -> np.ndarray:
    """The gain, on a longer grid where its own has no quick FFT. Zero-padded input is convolved as before."""
    for axis, size in enumerate(gain.shape):
        if (length := convolution_length(size)) != size:
            lags = np.arange(1 - size, size)
            response = np.moveaxis(np.fft.ifft(gain.astype(float), axis=axis), axis, 0)
            padded = np.zeros((length, *response.shape[1:]), complex)
            padded[lags] = response[lags]
            gain = np.moveaxis(np.fft.fft(padded, axis=0).real, 0, axis)
    return gain
