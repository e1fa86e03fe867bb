"""Stripes that the prior must push against.

Edges ring, so a network learns that stripes are likely. If its energy fell as they grew, a chain would grow them
wherever k-space has a wide gap, and the short chains of training would not show it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from recon_core.priors.kernels.network import Layers, Rings, add_force
from recon_core.priors.learned import BASE
from recon_core.training.examples import Random, log_uniform
from recon_core.training.library import FLOOR

_SIDE = 24
_TRIES = 10
_CANCELLED = 0.6  # the share of BASE's force against a stripe that the network may take away


def _waves(random: Random) -> np.ndarray:
    """One plane wave or two, in parts (1, part, x, y). Those along an axis and the finest are drawn more often."""
    waves = np.zeros((1, 2, _SIDE, _SIDE), np.float32)
    for _ in range(random.choice([1, 1, 1, 2])):
        cycles = np.where(random.random(2) < 0.35, random.choice([0, 0, _SIDE // 2], 2), random.integers(_SIDE, size=2))
        phase = np.tensordot(cycles, np.indices((_SIDE, _SIDE)), 1) / _SIDE + random.random()
        turn = random.choice([0, 0, random.uniform(0, 2 * np.pi)])
        waves[0] += np.multiply.outer([np.cos(turn), np.sin(turn)], np.cos(2 * np.pi * phase)) * cycles.any()
    return waves * log_uniform(random, 2, 100)


def welcome_stripes(layers: Layers, random: Random) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Of some random stripes on even tissue, those that meet too little force: by how much, the image, the stripes."""
    rings, workspace = Rings.of(layers, _SIDE), BASE.workspace((1, 2, _SIDE, _SIDE))
    for _ in range(_TRIES):
        waves = _waves(random)
        image = waves + FLOOR * random.standard_normal(waves.shape, np.float32)
        image[0, 0] += log_uniform(random, 2, 300)
        force = np.zeros_like(image)
        BASE.add_gradient(image, force, workspace)
        force *= _CANCELLED
        add_force(image[0], layers, np.float32(1), rings, force[0])
        if (shortfall := -float(np.sum(force * waves)) / _SIDE**2) > 0:
            yield shortfall, image, waves
