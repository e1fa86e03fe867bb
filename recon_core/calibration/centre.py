"""The centre of a radial or spiral scan: how far it is fully sampled, and coarse images of it."""

from __future__ import annotations

import math

import numpy as np

from recon_core.numerics.linear import conjugate_gradients
from recon_core.numerics.nufft import density, on_grid, toeplitz_gain

LARGEST_RADIUS = 12  #: in cycles per nominal field of view, as all radii here
_WIDEST_GAP = 0.75  # from any place to its nearest sample; a Cartesian grid has 0.71
_ITERATIONS, _RIDGE = 12, 1e-2


def sampled_radius(points: np.ndarray, counts: np.ndarray) -> float:
    """Up to which distance from the centre k-space has no gaps, as far as coil maps need it."""
    from scipy.spatial import KDTree

    points = points[counts > 0]
    points = points[np.linalg.norm(points, axis=-1) < LARGEST_RADIUS + 1]
    if not len(points):
        return 0.0
    places = np.mgrid[-2 * LARGEST_RADIUS : 2 * LARGEST_RADIUS, -2 * LARGEST_RADIUS : 2 * LARGEST_RADIUS] / 2
    places = places.reshape(2, -1).T + 0.25
    in_gaps = places[KDTree(points).query(places)[0] > _WIDEST_GAP]
    return float(np.linalg.norm(in_gaps, axis=-1).min(initial=LARGEST_RADIUS))


def coarse_images(
    samples: np.ndarray, counts: np.ndarray, points: np.ndarray, wider: np.ndarray, radius: float
) -> np.ndarray:
    """Small coil images (coil, y, x) that fit the samples within `radius`.

    They cover the field of view of the `points`, which is `wider` (y, x) times the nominal one.
    Their orthonormal transform has the scale of the samples. A second fit favours the pixels that the first found
    bright, which keeps streaks out of the air and so fills the gaps between shots.
    """
    chosen = (counts > 0) & (np.linalg.norm(points / wider[::-1], axis=-1) <= radius)
    points, counts = points[chosen], counts[chosen]
    shape = [4 * math.ceil(0.6 * radius * factor) for factor in wider]
    weights, lengths = counts / density(counts, points, shape), [2 * size for size in shape]
    gain = (toeplitz_gain(weights, points, shape, lengths) / math.prod(shape)).astype(np.float32)
    target = on_grid(samples[:, chosen] * weights, points, shape) / np.float32(math.sqrt(math.prod(shape)))
    deviation = np.ones(shape, np.float32)
    for _ in range(2):
        images = _fit(target, gain, deviation)
        brightness = np.linalg.norm(images, axis=0)
        deviation = np.minimum(brightness / max(np.percentile(brightness, 90), 1e-30), 1) + np.float32(0.01)
    return images


def _fit(target: np.ndarray, gain: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """All coils at once, under a normal prior whose deviation is `deviation` (y, x)."""
    from scipy import fft

    def product(images: np.ndarray) -> np.ndarray:
        blurred = fft.ifft2(gain * fft.fft2(deviation * images, gain.shape))[:, : len(deviation), : deviation.shape[1]]
        return deviation * blurred + np.float32(_RIDGE) * images

    return deviation * conjugate_gradients(product, deviation * target, _ITERATIONS)
