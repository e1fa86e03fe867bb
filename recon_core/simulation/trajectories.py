"""Radial and spiral trajectories, with axes (shot, sample, 2): (kx, ky) in cycles per field of view."""

import math

import numpy as np

from recon_core.numerics.nufft import at_points

GOLDEN_ANGLE = math.pi * (math.sqrt(5) - 1) / 2  #: 111.25°


def radial_trajectory(
    size: int, spokes: int, *, golden: bool = False, first: float = 0, oversampling: int = 2
) -> np.ndarray:
    """Spokes for a square matrix, evenly spread over 180° or a golden angle apart. `first` numbers the first one.

    The axes are (shot, sample, 2), with (kx, ky) in cycles per field of view.
    """
    angles = (first + np.arange(spokes)) * (GOLDEN_ANGLE if golden else np.pi / spokes)
    radii = (np.arange(oversampling * size) - oversampling * size // 2) / oversampling
    return _as_points(np.exp(1j * angles)[:, None] * radii)


def spiral_trajectory(
    size: int, arms: int, *, acceleration: float = 1, centre: int = 24, first: float = 0
) -> np.ndarray:
    """Spiral arms for a square matrix. They fill a disc `centre` wide, and thin to `acceleration` at twice that.

    The axes are (shot, sample, 2), with (kx, ky) in cycles per field of view.
    """
    radii = np.linspace(0, size / 2, 64 * size)
    gaps = np.interp(radii, [centre / 2, max(centre, 1e-9)], [1, acceleration])
    angles = np.cumsum(2 * np.pi / (arms * gaps)) * radii[1]
    lengths = np.r_[0, np.cumsum(np.abs(np.diff(radii * np.exp(1j * angles))))]
    along = np.arange(0, lengths[-1], 0.5)
    arm = np.interp(along, lengths, radii) * np.exp(1j * np.interp(along, lengths, angles))
    return _as_points(np.exp(2j * np.pi * (first + np.arange(arms)) / arms)[:, None] * arm)


def sample_along(images: np.ndarray, trajectory: np.ndarray) -> np.ndarray:
    """The samples (..., shot, sample) of images (..., y, x), at the scale of the orthonormal transform."""
    return at_points(images, trajectory) / np.float32(math.sqrt(math.prod(images.shape[-2:])))


def _as_points(places: np.ndarray) -> np.ndarray:
    return np.stack([places.real, places.imag], axis=-1).astype(np.float32)
