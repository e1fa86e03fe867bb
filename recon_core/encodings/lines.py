"""Cartesian scans of whole lines. Each image column is then a problem of its own, with a noise level of its own."""

from __future__ import annotations

import math

import numpy as np

from recon_core.encodings.cartesian import Cartesian
from recon_core.encodings.noisy_gram import Block, NoisyGram
from recon_core.numerics.fourier import to_image

_BLOCK_SAMPLES = 20_000  # a block's maps and its two buffers fill half of a 1 MB cache


class CartesianLines(Cartesian):
    """The weights are the same all along each line."""

    @property
    def varying_weights(self) -> np.ndarray:
        return self.weights[:, 0]

    def noisy_gram(self, spread: np.ndarray) -> NoisyGram:
        return _LinesGram(self.maps, self.weights[:, :1], spread[:, :1])

    @property
    def noise_groups(self) -> np.ndarray:
        return np.arange(self.weights.shape[1])

    def group_energy(self, samples: np.ndarray) -> np.ndarray:
        lines = self.weights.any(1)
        power = (np.abs(to_image(samples[:, lines].astype(complex), (-1,))) ** 2).sum(0)
        return (self.weights[lines] * power).sum(0)


class _LinesGram(NoisyGram):
    """Transforms along phase encoding only, a few columns at a time so that they stay in cache. Air is skipped."""

    axes = (2,)

    def _cut(self, maps: np.ndarray, lengths: tuple[int, ...]) -> tuple[tuple[int, int, int], list[Block]]:
        coils, covered = maps.shape[1], np.flatnonzero(np.any(maps.any(axis=(3, 4)), axis=(0, 1)))
        first, width = int(covered[0]), int(covered[-1] - covered[0]) + 1
        columns = math.ceil(width / min(math.ceil(width * coils * lengths[1] / _BLOCK_SAMPLES), width))
        blocks = [Block.of(maps[:, :, x : x + columns], x, True) for x in range(first, first + width, columns)]
        return (coils, columns, lengths[1]), blocks
