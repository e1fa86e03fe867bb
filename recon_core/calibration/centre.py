"""The centre of a radial or spiral scan: how far it is fully sampled, and its samples on a Cartesian grid."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from recon_core.model.measurement import Measurement
from recon_core.model.trajectory import Trajectory
from recon_core.numerics.fourier import centred, resize, to_kspace
from recon_core.numerics.linear import conjugate_gradients
from recon_core.numerics.nufft import density, on_grid, toeplitz_gain

_LARGEST_RADIUS = 12  #: in cycles per nominal field of view, as all radii here
_WIDEST_GAP = 0.75  # from any place to its nearest sample; a Cartesian grid has 0.71
_ITERATIONS, _RIDGE = 12, 1e-2


def sampled_radius(trajectory: Trajectory, counts: np.ndarray) -> float:
    """Up to which distance from the centre k-space has no gaps, as far as coil maps need it."""
    from scipy.spatial import KDTree

    points = trajectory.nominal_points[counts > 0]
    points = points[np.linalg.norm(points, axis=-1) < _LARGEST_RADIUS + 1]
    if not len(points):
        return 0.0
    places = np.mgrid[-2 * _LARGEST_RADIUS : 2 * _LARGEST_RADIUS, -2 * _LARGEST_RADIUS : 2 * _LARGEST_RADIUS] / 2
    places = places.reshape(2, -1).T + 0.25
    in_gaps = places[KDTree(points).query(places)[0] > _WIDEST_GAP]
    return float(np.linalg.norm(in_gaps, axis=-1).min(initial=_LARGEST_RADIUS))


def coarse_images(samples: np.ndarray, counts: np.ndarray, trajectory: Trajectory, radius: float) -> np.ndarray:
    """Small coil images (coil, y, x) over the trajectory's field of view that fit the samples within `radius`.

    Their orthonormal transform has the scale of the samples. A second fit favours the pixels that the first found
    bright, which keeps streaks out of the air and so fills the gaps between shots.
    """
    chosen = (counts > 0) & (np.linalg.norm(trajectory.nominal_points, axis=-1) <= radius)
    points, counts = trajectory.points[chosen], counts[chosen]
    shape = [4 * math.ceil(0.6 * radius * wider) for wider in np.divide(trajectory.shape, trajectory.nominal)]
    weights, lengths = counts / density(counts, points, shape), [2 * size for size in shape]
    gain = (toeplitz_gain(weights, points, shape, lengths) / math.prod(shape)).astype(np.float32)
    target = on_grid(samples[:, chosen] * weights, points, shape) / np.float32(math.sqrt(math.prod(shape)))
    spread = np.ones(shape, np.float32)
    for _ in range(2):
        images = _fit(target, gain, spread)
        brightness = np.linalg.norm(images, axis=0)
        spread = np.minimum(brightness / max(np.percentile(brightness, 90), 1e-30), 1) + np.float32(0.01)
    return images


def _fit(target: np.ndarray, gain: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """All coils at once, under a normal prior whose deviation is `spread` (y, x)."""
    from scipy import fft

    def product(images: np.ndarray) -> np.ndarray:
        blurred = fft.ifft2(gain * fft.fft2(spread * images, gain.shape))[:, : len(spread), : spread.shape[1]]
        return spread * blurred + np.float32(_RIDGE) * images

    return spread * conjugate_gradients(product, spread * target, _ITERATIONS)


def central_counts(measurement: Measurement) -> np.ndarray:
    """Axes (ky, kx) of the grid to solve on: the samples that `on_cartesian_grid` has."""
    if measurement.trajectory is None:
        return measurement.counts
    trajectory, counts = measurement.trajectory, np.zeros(measurement.shape, np.float32)
    radius = sampled_radius(trajectory, measurement.kept_counts)
    width = int(2 * radius * min(np.divide(trajectory.shape, trajectory.nominal)))
    counts[tuple(centred(min(max(width, 1), size), size) for size in counts.shape)] = 1
    return counts


def on_cartesian_grid(measurement: Measurement) -> Measurement:
    """A Cartesian measurement that has this one's fully sampled centre. It serves the calibration only."""
    if measurement.trajectory is None:
        return measurement
    counts = central_counts(measurement)
    images = coarse_images(measurement.kspace, measurement.kept_counts, measurement.trajectory, 1.6 * _LARGEST_RADIUS)
    kspace = resize(to_kspace(images), counts.shape) * counts
    return replace(measurement, kspace=kspace.astype(np.complex64), counts=counts, rejected=None, trajectory=None)
