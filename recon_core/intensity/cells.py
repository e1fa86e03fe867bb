"""The coarse grid that a gain is fitted on, and the tissue in it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

_MOST_CELLS = {2: 96, 3: 32}  # along an axis, of a slice and of a volume
_BRIGHT_PERCENTILE, _TISSUE_SHARE = 98, 0.08
_AIR_PERCENTILE, _OVER_AIR, _HIGHEST_SHARE = 5, 2.5, 0.25


def _starts(shape: Sequence[int]) -> list[np.ndarray]:
    most = _MOST_CELLS[3 if shape[0] > 1 else 2]
    return [np.arange(0, size, math.ceil(size / most)) for size in shape]


def cell_centres(shape: Sequence[int]) -> list[np.ndarray]:
    """Along each axis of an image (z, y, x), as pixel indices."""
    return [(starts + np.r_[starts[1:], size] - 1) / 2 for starts, size in zip(_starts(shape), shape, strict=True)]


def in_cells(image: np.ndarray) -> np.ndarray:
    """The mean of each cell of an image (z, y, x)."""
    for axis, (starts, size) in enumerate(zip(_starts(image.shape), image.shape, strict=True)):
        widths = np.expand_dims(np.diff(starts, append=size), [other for other in range(3) if other != axis])
        image = np.add.reduceat(image, starts, axis, float) / widths
    return image


def tissue_in(cells: np.ndarray) -> np.ndarray:
    """Where a magnitude (z, y, x) stands out from air, but for specks. Shaded tissue may have a tenth of the peak."""
    from scipy.ndimage import binary_opening

    if not cells.max() > cells.min():
        return cells > 0
    bright = np.percentile(cells[cells >= cells.mean()], _BRIGHT_PERCENTILE)
    over_air = min(_OVER_AIR * np.percentile(cells, _AIR_PERCENTILE), _HIGHEST_SHARE * bright)
    return binary_opening(cells > max(_TISSUE_SHARE * bright, over_air), np.ones(np.minimum(cells.shape, (1, 2, 2))))
