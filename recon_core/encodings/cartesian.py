"""The encoding A = mask · Fourier · coils, in plain NumPy, and the image layout that the chains use.

`normal_operator` holds the fast form of AᴴWA.
"""

from dataclasses import dataclass

import numpy as np

from recon_core.numerics.fourier import to_image, to_kspace


@dataclass(frozen=True)
class Encoding:
    """S F Φ of the paper."""

    sensitivities: np.ndarray  #: Φ, complex64, axes (coil, y, x)
    weights: np.ndarray  #: W, axes (ky, kx): the inverse variance of each sample relative to 1/σ², 0 if unmeasured

    def forward(self, image: np.ndarray) -> np.ndarray:
        """K-space (coil, ky, kx) of an image (y, x), zero where unmeasured."""
        return to_kspace(self.sensitivities * image) * (self.weights > 0)

    def adjoint(self, kspace: np.ndarray) -> np.ndarray:
        """The adjoint of `forward`."""
        return (self.sensitivities.conj() * to_image(kspace * (self.weights > 0))).sum(0)

    @property
    def coil_power(self) -> np.ndarray:
        """The diagonal of ΦᴴΦ, axes (y, x)."""
        return (np.abs(self.sensitivities) ** 2).sum(0)


def to_planes(image: np.ndarray, parts: int = 2) -> np.ndarray:
    """An image (y, x) as float32 planes (part, x, y): real then imaginary, with phase encoding contiguous."""
    return np.ascontiguousarray([image.real.T, image.imag.T][:parts], np.float32)


def from_planes(planes: np.ndarray) -> np.ndarray:
    """The image (y, x) that `to_planes` was given."""
    return (planes[0] + 1j * planes[1]).T if len(planes) == 2 else planes[0].T
