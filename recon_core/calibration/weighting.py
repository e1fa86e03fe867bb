"""Less weight for the parts of a trajectory that the model cannot fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from recon_core.encodings.off_grid import OffGrid

_ITERATIONS, _RINGS_AN_OCTAVE = 12, 2


def weighted_by_misfit(encoding: OffGrid, samples: np.ndarray) -> OffGrid:
    """The encoding with less weight on the rings of k-space that a quick least-squares image fails to explain.

    Errors of the trajectory, off-resonance and a signal that changes between shots all leave a misfit that grows with
    the signal. Taken for noise, that of the centre would raise σ everywhere, and the image would lose its detail.
    """
    measured, image = encoding.weights > 0, encoding.fitted(samples, _ITERATIONS)
    power = np.square(np.abs(samples - encoding.forward(image))).mean(0) * encoding.full_weights / 2
    radii = np.log2(np.maximum(np.linalg.norm(encoding.nominal_points, axis=-1), 1))
    rings = (_RINGS_AN_OCTAVE * radii).astype(int)
    used = [measured & (rings == ring) for ring in np.unique(rings[measured])]
    # A spike or a lost shot is for the sampler's residual to find, so the worst tenth of a ring counts as the next.
    levels = np.array([np.minimum(power[ring], np.quantile(power[ring], 0.9)).mean() for ring in used])
    excess = np.maximum(levels / max(levels[-_RINGS_AN_OCTAVE:].min(), 1), 1)
    factors = np.exp(np.interp(radii, [radii[ring].mean() for ring in used], np.log(excess)))
    full_weights = (encoding.full_weights / factors).astype(np.float32)
    return replace(encoding, weights=np.minimum(encoding.weights, full_weights), full_weights=full_weights)
