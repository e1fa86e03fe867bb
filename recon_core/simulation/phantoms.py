"""Test objects: float32, axes (y, x), values from 0 to 255, stretched to fill any matrix."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

PEAK = 255.0


class _Ellipse(NamedTuple):
    """Lengths are in half fields of view; y points up, towards row 0."""

    added_intensity: float
    half_width: float
    half_height: float
    x: float
    y: float
    degrees: float = 0.0


# Shepp and Logan's geometry (1974) with Toft's higher contrast (1996).
_SHEPP_LOGAN = (
    _Ellipse(1.0, 0.69, 0.92, 0, 0),
    _Ellipse(-0.8, 0.6624, 0.874, 0, -0.0184),
    _Ellipse(-0.2, 0.11, 0.31, 0.22, 0, -18),
    _Ellipse(-0.2, 0.16, 0.41, -0.22, 0, 18),
    _Ellipse(0.1, 0.21, 0.25, 0, 0.35),
    _Ellipse(0.1, 0.046, 0.046, 0, 0.1),
    _Ellipse(0.1, 0.046, 0.046, 0, -0.1),
    _Ellipse(0.1, 0.046, 0.023, -0.08, -0.605),
    _Ellipse(0.1, 0.023, 0.023, 0, -0.606),
    _Ellipse(0.1, 0.023, 0.046, 0.06, -0.605),
)

_ASYMMETRIC = (
    _Ellipse(0.4, 0.74, 0.70, 0.02, -0.02, 20),
    _Ellipse(0.6, 0.15, 0.15, -0.36, 0.26),
    _Ellipse(0.25, 0.32, 0.1, 0.18, -0.36, 25),
    _Ellipse(-0.3, 0.1, 0.22, 0.36, 0.22, 15),
    _Ellipse(0.15, 0.08, 0.08, -0.3, -0.25),
)


def grid(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates (y, x) from -1 to 1 that broadcast to `shape`; y points up, towards row 0."""
    return np.linspace(1, -1, shape[0])[:, None], np.linspace(-1, 1, shape[1])[None, :]


def _draw(ellipses: Iterable[_Ellipse], shape: tuple[int, int]) -> np.ndarray:
    y, x = grid(shape)
    image = np.zeros(shape)
    for ellipse in ellipses:
        turned = ((x - ellipse.x) + 1j * (y - ellipse.y)) * np.exp(-1j * np.radians(ellipse.degrees))
        inside = np.hypot(turned.real / ellipse.half_width, turned.imag / ellipse.half_height) <= 1
        image += ellipse.added_intensity * inside
    return (PEAK * np.abs(np.clip(image.round(6), 0, 1))).astype(np.float32)


def shepp_logan(shape: tuple[int, int] = (256, 256)) -> np.ndarray:
    """The modified Shepp-Logan head: skull 255, brain 51, air 0."""
    return _draw(_SHEPP_LOGAN, shape)


def noisy_shepp_logan(shape: tuple[int, int] = (256, 256), variance: float = 20.0, seed: int = 0) -> np.ndarray:
    """The paper's input: real white noise is added to the image, before its transform.

    The k-space of this image has noise variance `variance` / 2 in each real part, and k and -k share their noise.
    """
    noise = np.random.default_rng(seed).normal(0, np.sqrt(variance), shape)
    return (shepp_logan(shape) + noise).astype(np.float32)


def asymmetric_object(shape: tuple[int, int] = (48, 64)) -> np.ndarray:
    """An object that every flip and turn changes. Its one brightest disc lies towards row 0 and column 0."""
    return _draw(_ASYMMETRIC, shape)
