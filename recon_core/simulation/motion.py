"""An object that moves under fixed coils during a multi-shot Cartesian scan."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.numerics.nufft import at_points


def in_pose(image: np.ndarray, pose: Sequence[float], pixel_size: Sequence[float] = (1, 1)) -> np.ndarray:
    """The image (y, x) turned and shifted by a pose (y, x, angle in degrees), as `recon_core.Pose` has it.

    Its spectrum is evaluated at the turned points, which is not how the reconstruction moves an image.
    """
    views = np.multiply(image.shape, pixel_size)
    ky, kx = np.ix_(*((np.arange(size) - size // 2) / view for size, view in zip(image.shape, views, strict=True)))
    turned = (ky + 1j * kx) * np.exp(-1j * math.radians(pose[2]))
    points = np.stack([turned.imag * views[1], turned.real * views[0]], axis=-1)
    in_band = (np.abs(points) <= np.add(image.shape[::-1], 1) / 2).all(-1)
    ramp = np.exp(-2j * np.pi * (ky * pose[0] + kx * pose[1]))
    return to_image(at_points(image, points) * in_band * ramp / math.sqrt(image.size)).astype(np.complex64)


def echo_trains(lines: np.ndarray, length: int = 12) -> np.ndarray:
    """The shot of each line (ky,) of a turbo spin echo, which deals the measured lines out in turn; −1 for the rest."""
    return np.where(lines, (np.cumsum(lines) - 1) % math.ceil(np.count_nonzero(lines) / length), -1)


def moving_kspace(views: Sequence[np.ndarray], sensitivities: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Noise-free k-space (coil, ky, kx), whose lines show the object as it is in their shot's view (y, x)."""
    kspace = np.zeros(sensitivities.shape, np.complex64)
    for shot, view in enumerate(views):
        kspace[:, shots == shot] = to_kspace(sensitivities * view)[:, shots == shot]
    return kspace
