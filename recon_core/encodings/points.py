"""Cartesian scans with any 2-D mask, such as a plane of a volume or an asymmetric echo."""

from __future__ import annotations

import numpy as np

from recon_core.encodings.cartesian import Cartesian
from recon_core.encodings.noisy_gram import Block, NoisyGram

_ROW_PADDING = 8  # keeps the rows of a 2-D transform off the same cache sets


class CartesianPoints(Cartesian):
    """All samples share one noise level."""

    @property
    def varying_weights(self) -> np.ndarray:
        return self.weights

    def noisy_gram(self, spread: np.ndarray) -> NoisyGram:
        return _PointsGram(self.maps, self.weights, spread)


class _PointsGram(NoisyGram):
    """Transforms along both axes, one coil at a time."""

    axes = (1, 2)

    def _cut(self, maps: np.ndarray, lengths: tuple[int, ...]) -> tuple[tuple[int, int, int], list[Block]]:
        blocks = [Block.of(maps[:, coil : coil + 1], 0, coil == 0) for coil in range(maps.shape[1])]
        return (1, lengths[0], lengths[1] + _ROW_PADDING), blocks
