"""Echo-planar lines, with the phase between odd and even ones that makes a ghost."""

from __future__ import annotations

import numpy as np

from recon_core.numerics.fourier import to_kspace
from recon_core.simulation.phantoms import grid


def odd_even_phase(shape: tuple[int, int]) -> np.ndarray:
    """A phase (y, x) of forward against reversed lines: that of a gradient delay, and a part that navigators miss."""
    y, x = grid(shape)
    return 0.5 + 2.0 * x + 0.25 * y + 0.2 * x**2 - 0.1 * x * y


def echo_planar_lines(
    coil_images: np.ndarray, rows: np.ndarray, phase: np.ndarray | float = 0.0, positions: np.ndarray | None = None
) -> np.ndarray:
    """These rows of the k-space of coil images (..., y, x) times exp(i · phase), with axes (..., row, sample).

    `positions` are the samples' kx in cycles per field of view, by default the grid's. The transform is scaled so that
    samples of noise σ leave σ in the image, where they lie furthest apart.
    """
    lines = to_kspace(coil_images * np.exp(1j * phase), (-2,))[..., rows, :]
    if positions is None:
        return to_kspace(lines, (-1,))
    size = coil_images.shape[-1]
    waves = np.exp(-2j * np.pi * np.outer(np.arange(size) - size // 2, positions) / size)
    return lines @ waves * np.sqrt(np.abs(np.diff(positions)).max() / size)
