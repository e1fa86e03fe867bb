"""Colour scales and pictures, shared by the PNG and the report."""

import math

import numpy as np
from PIL import Image

from gadgets.export.geometry import Geometry

GREY = ((0, 0, 0), (255, 255, 255))
#: Black through violet and orange to pale yellow. Lightness rises all the way, so it also reads in grey.
HEAT = (
    (0, 0, 6), (32, 12, 72), (86, 18, 110), (138, 36, 104), (188, 56, 84),
    (228, 92, 48), (248, 142, 14), (248, 202, 52), (252, 252, 170),
)  # fmt: skip

Colours = tuple[tuple[int, int, int], ...]


def colour(levels: np.ndarray, colours: Colours) -> Image.Image:
    """An RGB picture of `levels`, axes (y, x), from 0 to 1."""
    stops = np.linspace(0, 1, len(colours))
    channels = [np.interp(levels, stops, channel) for channel in zip(*colours, strict=True)]
    return Image.fromarray(np.rint(np.stack(channels, -1)).astype(np.uint8))


def true_size(header: np.void, longest: int) -> tuple[int, int]:
    """(width, height) in the proportions of the field of view, from an ISMRMRD image header."""
    extent = header["matrix_size"][:2] * Geometry.of(header).spacing[:2]
    width, height = np.maximum(np.rint(extent * longest / extent.max()), 1)
    return int(width), int(height)


def ticks(low: float, high: float) -> list[float]:
    """Three to six round values between the limits."""
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(factor * power for factor in (1, 2, 2.5, 5, 10) if (high - low) / (factor * power) <= 5.5)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
