"""Contrast recovery: how the posterior mean would respond to a small, faint lesion at each place.

Adding a shape b to the object adds AᴴWAb to the data's force. For b of unit norm the mean then moves along b by
Cov(b·x, b·AᴴWAx), which is the share of the contrast that is kept. Langevin computes AᴴWAx at every step anyway.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.numerics.boxes import box_mean
from recon_core.numerics.compiled import kernel
from recon_core.result import FAINTEST_DEVIATIONS
from recon_core.samplers.base import Chain

_REAL_BIAS = 0.5  # in units of σ; where the image is darker than this, a lesion is taken to be real


@kernel
def _project(image: np.ndarray, direction: np.ndarray, out: np.ndarray) -> None:
    """out (member, pixel) = direction · image, both with axes (set, member, part, pixel)."""
    out[:] = 0
    for index in np.ndindex(image.shape[:3]):
        values, along, total = image[index], direction[index], out[index[1]]
        for pixel in range(len(total)):
            total[pixel] += values[pixel] * along[pixel]


@kernel
def _accumulate(pair: np.ndarray, origin: np.ndarray, sums: np.ndarray) -> None:
    """sums (3, pixel) += both of pair (2, pixel) less their origin, and their product."""
    for pixel in range(pair.shape[1]):
        first, second = pair[0, pixel] - origin[0, pixel], pair[1, pixel] - origin[1, pixel]
        sums[0, pixel] += first
        sums[1, pixel] += second
        sums[2, pixel] += first * second


class Response:
    """One chain's running sums for a square lesion of `size` pixels, which has the phase of the tissue around it."""

    def __init__(self, around: Chain, size: int, members: int = 1, depth: int = 1) -> None:
        """The sums are taken about the present image of `around`, which must be the same for all chains.

        The lesion spans `depth` of the image's members.
        """
        self.size, self.depth, self._count, self._shape = size, depth, 0, (members, *around.image.shape[2:])
        direction = box_mean(around.image, 3).reshape(-1, members, *around.image.shape[1:])
        direction[0, :, 0] += _REAL_BIAS
        direction *= size * depth**0.5 / np.maximum(np.sqrt(np.square(direction).sum((0, 2), keepdims=True)), 1e-12)
        columns = around.posterior.column_weights.reshape(-1, members, 1, self._shape[1], 1)
        both = np.array([direction, direction * around.data_weight * columns], np.float32)
        self._directions = both.reshape(*both.shape[:4], -1)
        self._origin = self._pair(around)
        self._sums = np.zeros((3, self._origin.shape[1]), np.float32)

    def _pair(self, chain: Chain) -> np.ndarray:
        """b·x and b·AᴴWAx for a lesion at each pixel."""
        pair = np.empty((2, self._shape[0], self._directions.shape[-1]), np.float32)
        for values, direction, out in zip((chain.image, chain.gram_image()), self._directions, pair, strict=True):
            _project(values.reshape(direction.shape), direction, out)
        return box_mean(across_members(pair, self.depth).reshape(2, *self._shape), self.size).reshape(2, -1)

    def add(self, chain: Chain) -> None:
        _accumulate(self._pair(chain), self._origin, self._sums)
        self._count += 1

    def means(self) -> np.ndarray:
        """Of b·x, of b·AᴴWAx and of their product, axes (3, member, x, y)."""
        return self._sums.reshape(3, *self._shape) / self._count


def across_members(values: np.ndarray, depth: int) -> np.ndarray:
    """The mean over `depth` neighbours along the second axis. Beyond each end lies its mirror image."""
    if depth == 1:
        return values
    count = values.shape[1]
    sources = np.pad(np.arange(count), ((depth - 1) // 2, depth // 2), "symmetric")
    return np.mean([values[:, sources[shift : shift + count]] for shift in range(depth)], axis=0)


def contrast_recovery(chains: Sequence[Response], support: np.ndarray) -> np.ndarray:
    """Axes (member, x, y), smoothed against Monte Carlo error. It is 0 outside the maps' `support`."""
    (image, gram, product), (other_image, other_gram, other_product) = (chain.means() for chain in chains)
    covariance = (product + other_product - image * other_gram - other_image * gram) / 2
    width = chains[0].size | 1
    smooth, weight = (box_mean(box_mean(values, width + 2), width) for values in (covariance * support, 1.0 * support))
    return np.maximum(smooth, 0) * support / np.maximum(weight, 1e-6)


def faintest_lesion(recovery: np.ndarray, samples: np.ndarray, size: int, tissue: np.ndarray) -> float:
    """The median over `tissue` of the contrast whose kept part is twice the deviation of the lesion's mean.

    `samples` are magnitudes (sample, x, y), and the result is in their units.
    """
    deviation = np.sqrt(box_mean(np.var(box_mean(samples, size), axis=0, ddof=1), 2 * size + 1))
    return float(np.median((FAINTEST_DEVIATIONS * deviation / np.maximum(recovery, 1e-3))[tissue]))
