"""The zero-filled inverse transform, and the input checks that every baseline shares."""

import numpy as np

from recon_core.errors import ReconError
from recon_core.numerics.fourier import to_image


def zero_filled(
    kspace: np.ndarray, mask: np.ndarray | None = None, sensitivities: np.ndarray | None = None
) -> np.ndarray:
    """The inverse Fourier transform with unmeasured samples taken as zero: complex64, axes (y, x).

    `kspace` is centred, axes ([coil,] ky, kx), and `mask` has axes (ky[, kx]). Coils are combined with their
    `sensitivities`; without them, several coils give their root sum of squares.
    """
    measured, _, maps = checked_inputs(kspace, mask, sensitivities)
    coil_images = to_image(measured)
    if maps is None:
        return coil_images[0] if len(coil_images) == 1 else np.linalg.norm(coil_images, axis=0).astype(np.complex64)
    power = np.sum(np.abs(maps) ** 2, axis=0)
    return np.sum(maps.conj() * coil_images, axis=0) / np.where(power > 0, power, 1)


def checked_inputs(
    kspace: np.ndarray, mask: np.ndarray | None, sensitivities: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Masked data (coil, ky, kx), a bool mask (ky, kx) and maps (coil, y, x). With no mask, zeros are unmeasured."""
    data = np.array(kspace, np.complex64, ndmin=3)
    if data.ndim != 3 or np.ndim(kspace) < 2:
        raise ReconError(f"k-space must have axes (coil, ky, kx) or (ky, kx), not the shape {np.shape(kspace)}")
    sampled = data.any(axis=0) if mask is None else np.asarray(mask) > 0
    if sampled.shape not in (data.shape[1:], data.shape[1:2]):
        raise ReconError(f"a mask of shape {sampled.shape} does not fit k-space of shape {data.shape}")
    sampled = np.broadcast_to(sampled.reshape(data.shape[1], -1), data.shape[1:])
    data[:, ~sampled] = 0
    maps = None if sensitivities is None else np.array(sensitivities, np.complex64, ndmin=3)
    if maps is not None and maps.shape != data.shape:
        raise ReconError(f"sensitivities of shape {maps.shape} do not fit k-space of shape {data.shape}")
    if not np.isfinite(data).all() or (maps is not None and not np.isfinite(maps).all()):
        raise ReconError("k-space or the sensitivities hold NaN or infinite values")
    return data, sampled, maps
