"""The transforms Ω whose L1 norm the baselines penalise."""

import warnings
from typing import Protocol

import numpy as np

from recon_core.settings import Settings


class Transform(Protocol):
    """Images have axes (y, x). Coefficients have a first axis whose entries are shrunk together."""

    #: Eigenvalues of ΩᴴΩ, which the Fourier transform diagonalises, in the order of an unshifted FFT.
    spectrum: np.ndarray

    def forward(self, image: np.ndarray) -> np.ndarray: ...
    def adjoint(self, coefficients: np.ndarray) -> np.ndarray: ...


class Gradient:
    """Forward differences that wrap around, axes (direction, y, x): the norm is isotropic total variation."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        along_y, along_x = (4 * np.sin(np.pi * np.arange(size) / size) ** 2 for size in shape)
        self.spectrum = np.add.outer(along_y, along_x).astype(np.float32)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.stack([np.roll(image, -1, 0), np.roll(image, -1, 1)]) - image

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        return np.roll(coefficients[0], 1, 0) + np.roll(coefficients[1], 1, 1) - coefficients[0] - coefficients[1]


class Wavelet:
    """Periodic orthogonal wavelets, axes (1, y, x). Zeros pad the image to a multiple of 2 ** levels, so ΩᴴΩ = I."""

    def __init__(self, shape: tuple[int, ...], name: str, levels: int) -> None:
        import pywt

        checked = Settings(wavelet=name, wavelet_levels=levels)
        self._pywt, self._name, self._levels = pywt, checked.wavelet, checked.wavelet_levels
        self._shape = shape
        self._padding = [(0, -size % 2**self._levels) for size in shape]
        self._layout = self._decompose(np.zeros(shape, np.float32))[1]
        self.spectrum = np.ones(shape, np.float32)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._decompose(image)[0][None]

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        bands = self._pywt.array_to_coeffs(coefficients[0], self._layout, "wavedec2")
        return self._pywt.waverec2(bands, self._name, "periodization")[: self._shape[0], : self._shape[1]]

    def _decompose(self, image: np.ndarray) -> tuple[np.ndarray, list]:
        with warnings.catch_warnings():  # a filter longer than a band wraps round it, and stays orthogonal
            warnings.filterwarnings("ignore", "Level value")
            bands = self._pywt.wavedec2(np.pad(image, self._padding), self._name, "periodization", self._levels)
        return self._pywt.coeffs_to_array(bands)


def shrink(coefficients: np.ndarray, threshold: float) -> np.ndarray:
    """The proximal map of `threshold` times the sum of the lengths along the first axis."""
    length = np.sqrt(np.sum((coefficients * coefficients.conj()).real, axis=0))
    return coefficients * (1 - threshold / np.maximum(length, max(threshold, 1e-30)))
