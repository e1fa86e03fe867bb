"""A smooth, bounded gain over an image: its logarithm is a quadratic plus a few cosines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from recon_core.intensity.cells import cell_centres

FEWEST_CELLS = 32  #: of tissue, for a fit

_HALF_WAVES = {2: 12, 3: 8}  # the most across the box, of a slice and of a volume
_MARGIN = 0.15  # of the object's width, on each side of the box
_NARROWEST = 0.5  # of the field of view: a smaller object does not get a finer gain
_LARGEST_LOG = np.log(10)  # about the median of the tissue


@dataclass(frozen=True, eq=False)
class Gain:
    """What images of one shape (z, y, x) are multiplied by. In air it keeps to the range that it has in tissue."""

    waves: tuple[np.ndarray, ...]  #: for each axis, (pixel, wave)
    weights: np.ndarray  #: of the products of those waves
    bounds: tuple[float, float]  #: of the logarithm
    scale: float = 1.0

    @classmethod
    def flat(cls, shape: Sequence[int]) -> Gain:
        return cls(tuple(np.ones((size, 1)) for size in shape), np.zeros((1, 1, 1)), (0.0, 0.0))

    def times(self, factor: float) -> Gain:
        return replace(self, scale=self.scale * factor)

    def pixels(self) -> np.ndarray:
        logarithm = self.weights
        for waves in self.waves:
            logarithm = np.einsum("kab,nk->abn", logarithm, waves)
        return (self.scale * np.exp(np.clip(logarithm, *self.bounds))).astype(np.float32)


class Basis:
    """The waves over a box around the `tissue`, which marks cells of an image of this `shape`."""

    def __init__(self, shape: Sequence[int], tissue: np.ndarray) -> None:
        centres, cells = cell_centres(shape), np.nonzero(tissue)
        places = [along[own] for along, own in zip(centres, cells, strict=True)]
        most = _HALF_WAVES[3 if shape[0] > 1 else 2]
        self._boxes = [_box(own, size) for own, size in zip(places, shape, strict=True)]
        self._counts = [min(most + 1, len(along)) for along in centres]
        self._shape = shape
        squares = np.square(np.indices(self._counts)).sum(0)
        self._is_used = squares <= most**2
        self._roughness = np.square(squares[self._is_used], dtype=float)
        self._is_quadratic = np.indices(self._counts).sum(0)[self._is_used] <= 2
        factors = (waves[:, own] for waves, own in zip(self._waves(places), np.nonzero(self._is_used), strict=True))
        #: Axes (cell of tissue, wave). The first wave is the constant.
        self.values = next(factors) * next(factors) * next(factors)

    def _waves(self, places: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        return tuple(
            _waves_at(np.clip((own - start) / width, 0, 1), count)
            for own, (start, width), count in zip(places, self._boxes, self._counts, strict=True)
        )

    def penalty(self, on_quadratic: float, on_bending: float) -> np.ndarray:
        """A matrix (wave, wave). Any coil shades like a quadratic, so that costs little; a finer wave costs more."""
        return np.diag(np.where(self._is_quadratic, on_quadratic, on_bending * self._roughness))

    def gain(self, coefficients: np.ndarray) -> Gain:
        weights, logarithm = np.zeros(self._counts), self.values @ coefficients
        weights[self._is_used] = coefficients
        middle = np.median(logarithm)
        low, high = np.clip([logarithm.min(), logarithm.max()], middle - _LARGEST_LOG, middle + _LARGEST_LOG)
        return Gain(self._waves([np.arange(size) for size in self._shape]), weights, (low, high))


def _waves_at(places: np.ndarray, count: int) -> np.ndarray:
    """Axes (place, wave), for places from 0 to 1: three polynomials, and then cosines of 3, 4, … half waves."""
    waves = np.cos(np.pi * np.outer(places, np.arange(count)))
    waves[:, :3] = np.polynomial.legendre.legvander(2 * places - 1, 2)[:, :count]
    return waves


def _box(places: np.ndarray, size: int) -> tuple[float, float]:
    """Its start and its width."""
    width = (1 + 2 * _MARGIN) * max(np.ptp(places) + 1, _NARROWEST * size)
    return (places.min() + places.max() - width) / 2, width
