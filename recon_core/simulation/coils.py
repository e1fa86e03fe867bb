"""Receive coils in a ring around the field of view."""

import numpy as np

from recon_core.errors import ReconError
from recon_core.simulation.phantoms import grid

_RING_RADIUS = 1.6  # in half fields of view, so outside the corners
_LOOP_RADIUS = 0.6


def coil_sensitivities(shape: tuple[int, int], coils: int) -> np.ndarray:
    """Smooth complex64 maps, axes (coil, y, x), whose root sum of squares is 1 everywhere. One coil is uniform.

    The magnitude falls with distance as on the axis of a current loop, and the phase turns across the coil's face.
    """
    if coils < 1:
        raise ReconError(f"a simulation needs at least one coil, not {coils}")
    if coils == 1:
        return np.ones((1, *shape), np.complex64)
    y, x = grid(shape)
    bearings = 2 * np.pi * (np.arange(coils) + 0.3) / coils
    facing = np.exp(1j * bearings)[:, None, None]
    offsets = (x + 1j * y) / facing - _RING_RADIUS  # in each coil's own frame
    maps = facing * np.exp(-0.8j * offsets.imag) / (_LOOP_RADIUS**2 + np.abs(offsets) ** 2) ** 1.5
    return (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)


def noise_mixing(coils: int, correlation: float = 0.3) -> np.ndarray:
    """A matrix (coil, coil) that turns white noise into that of an array, with the same mean variance.

    Gains differ from coil to coil, and coils i and j have a complex correlation of size `correlation` ** |i - j|.
    """
    index = np.arange(coils)
    lag = index[:, None] - index
    gains = 1 + 0.2 * np.cos(2.4 * index)
    gains /= np.sqrt(np.mean(gains**2))
    return gains[:, None] * np.linalg.cholesky(correlation ** np.abs(lag) * np.exp(0.7j * lag))
