"""A made-up axial T1 slice, for pictures and trials that should look like anatomy. It is drawn from no one's scan."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.simulation.phantoms import grid

_SIDE = 640  # at which it is drawn
_FLUID, _GREY, _NUCLEI, _WHITE, _BONE, _FAT = 28, 105, 128, 165, 14, 225


def brain(shape: tuple[int, int] = (256, 256), seed: int = 1) -> np.ndarray:
    """Scalp, skull, folded cortex, ventricles and deep nuclei, in values from 0 to 255. The seed picks the folds."""
    from scipy import ndimage

    if min(shape) < 1:
        return np.zeros(shape, np.float32)
    image = ndimage.gaussian_filter(_drawn(seed), 0.4 * _SIDE / max(shape))
    resized = to_image(resize(to_kspace(image), shape)).real * np.sqrt(shape[0] * shape[1]) / _SIDE
    return np.clip(resized, 0, 255).astype(np.float32)


@lru_cache(1)
def _drawn(seed: int) -> np.ndarray:
    from scipy import ndimage

    random = np.random.default_rng(seed)

    def field(width: float) -> np.ndarray:
        values = ndimage.gaussian_filter(random.normal(size=(_SIDE, _SIDE)), width * _SIDE)
        return values / values.std()

    def distance(from_where: np.ndarray) -> np.ndarray:
        return ndimage.distance_transform_edt(~from_where) * 2 / _SIDE

    straight_y, straight_x = grid((_SIDE, _SIDE))
    radius = np.hypot(straight_x / (0.76 - 0.06 * straight_y), straight_y / 0.93) + 0.003 * field(0.05)
    y, x = straight_y + 0.005 * field(0.03), np.abs(straight_x + 0.005 * field(0.03))

    def blob(across: float, up: float, width: float, height: float, bend: float = 0, tilt: float = 0) -> np.ndarray:
        return np.hypot((x - across - tilt * (y - up) - bend * (y - up) ** 2) / width, (y - up) / height) < 1

    # Sulci run inwards from the surface, along the zeros of a wave that winds about the head.
    angle = np.arctan2(y, x) + 0.04 * field(0.018) + 0.08 * field(0.05)
    wave = np.sin(15 * angle) + 0.5 * field(0.016)
    is_zero = (ndimage.minimum_filter(wave, 2) < 0) & (ndimage.maximum_filter(wave, 2) > 0)
    sulci = is_zero & (radius > 0.6 + 0.05 * field(0.02))
    fissure = (x < 0.004) & (np.abs(y + 0.01) > 0.37)
    depth = distance((radius > 0.865) | sulci | fissure) + 0.002 * field(0.008)
    image = _GREY + (_WHITE - _GREY) / (1 + np.exp((0.029 - depth) / 0.003))
    image[ndimage.gaussian_filter(depth, 3) < 0.0085] = _FLUID
    nuclei = (
        blob(0.11, -0.1, 0.08, 0.13, tilt=-0.2)
        | blob(0.28, 0.08, 0.05, 0.17, -1.5, -0.25)
        | blob(0.13, 0.2, 0.045, 0.08)
    )
    image += (_NUCLEI - _WHITE) * ndimage.gaussian_filter(1.0 * nuclei, 3) * (image > _NUCLEI)
    image[
        blob(0.05, 0.21, 0.035, 0.12, 2, 0.45) | blob(0.17, -0.31, 0.04, 0.11, -1.5, -0.6) | blob(0, -0.05, 0.014, 0.11)
    ] = _FLUID
    image *= 1 + 0.02 * field(0.003) + 0.025 * field(0.03)
    texture = 1 + 0.1 * field(0.006)
    for inner, value in (
        (0.878, _BONE),
        (0.9, 70 * texture**3),
        (0.922, _BONE),
        (0.945, _FAT * texture),
        (0.982, 90),
        (1, 0),
    ):
        image = np.where(radius > inner, value, image)
    return image
