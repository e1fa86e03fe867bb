"""The body coil's image, of which only the smooth part counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recon_core.errors import ReconError
from recon_core.numerics.fourier import resize, to_image

PIXEL_BLUR = 0.4  #: the standard deviation, in pixels, of the blur that any image has

# From the centre of k-space. More would only add noise, which lifts a magnitude; fewer let an uneven field dim it.
_MOST_CYCLES = 64
_FEWEST_CYCLES = 3
_SOFTENING = 0.01  # of the field of view


class BodyImage(NamedTuple):
    image: np.ndarray  #: a magnitude, axes (z, y, x)
    blur: np.ndarray  #: its standard deviation along those, in pixels

    @classmethod
    def softened(cls, image: np.ndarray, blur: Sequence[float] | np.ndarray) -> BodyImage:
        """So that its value at a point stands for the cell around that point."""
        from scipy.ndimage import gaussian_filter

        more = _SOFTENING * np.array(image.shape)
        return cls(gaussian_filter(image.astype(float), more), np.hypot(blur, more))


def central_image(kspace: np.ndarray, is_measured: np.ndarray, shape: Sequence[int]) -> tuple[np.ndarray, list[float]]:
    """The root sum of squares of the fully sampled centre of `kspace` (coil, ...) on this matrix, and its blur."""
    middle, widths = [size // 2 for size in is_measured.shape], []
    for axis, wanted in enumerate(shape):
        widths.append(min(_measured_width(is_measured[(*middle[:axis], slice(None), *middle[axis + 1 :])]), wanted))
    images = to_image(resize(resize(kspace, widths), shape), tuple(range(-len(shape), 0)))
    return np.linalg.norm(images.astype(complex), axis=0), (PIXEL_BLUR * np.divide(shape, widths)).tolist()


def _measured_width(is_measured: np.ndarray) -> int:
    """Of the run of samples that is symmetric about the centre of one axis."""
    cycles = np.abs(np.arange(len(is_measured)) - len(is_measured) // 2)
    if is_measured.all():
        return min(len(is_measured), 2 * _MOST_CYCLES)
    if (gap := int(cycles[~is_measured].min())) < _FEWEST_CYCLES:
        raise ReconError("the centre of its k-space is not fully sampled")
    return min(2 * gap - 1, 2 * _MOST_CYCLES)
