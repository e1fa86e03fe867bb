"""Where the object lies, from the centre of k-space and before there are coil maps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from recon_core.calibration.centre import coarse_images, sampled_radius
from recon_core.numerics.fourier import resize, to_image, to_kspace

_FINE = 160  # pixels along each axis
_BRIGHT = 0.22  # of the 99th percentile
_LEAST_RADIUS = 8  # in cycles per field of view
OVERSAMPLED_SPACING = 0.7  #: between the samples of a spoke, in cycles per field of view
_STRAIGHT = 0.01
_USUAL_WINDOW, _WINDOW_OF_SPOKES = 1.25, 2.0  # in fields of view


class Outline(NamedTuple):
    """Along (x, y), in fields of view. NaN where the object does not end within what can be seen."""

    middle: np.ndarray
    width: np.ndarray


def outline_on_grid(kspace: np.ndarray, window: np.ndarray) -> Outline:
    """From the centre (coil, ky, kx) of k-space, whose image spans `window` (x, y) fields of view."""
    tapers = (np.cos(np.pi * (np.arange(size) - size // 2) / (size + 2)) for size in kspace.shape[1:])
    fine = resize(kspace * np.outer(*tapers).astype(np.float32), [max(_FINE, size) for size in kspace.shape[1:]])
    image = np.linalg.norm(to_image(fine), axis=0)
    is_bright, ends = image >= _BRIGHT * np.percentile(image, 99), np.full((2, 2), np.nan)
    for axis in (0, 1):
        profile = np.asarray(is_bright.any(axis))
        if profile.any() and not (profile[0] or profile[-1]):
            ends[axis] = (np.flatnonzero(profile)[[0, -1]] - len(profile) // 2) / len(profile) * window[axis]
    return Outline(ends.mean(1), np.ptp(ends, axis=1))


def outline_along(samples: np.ndarray, counts: np.ndarray, points: np.ndarray) -> Outline:
    """From samples (coil, shot, sample) whose points are in cycles per field of view."""
    spacing, radius = spacing_of_spokes(points, counts), max(sampled_radius(points, counts), _LEAST_RADIUS)
    window = np.full(2, _WINDOW_OF_SPOKES if spacing and spacing < OVERSAMPLED_SPACING else _USUAL_WINDOW)
    if not samples[:, (counts > 0) & (np.linalg.norm(points, axis=-1) <= radius)].any():
        return Outline(np.full(2, np.nan), np.full(2, np.nan))
    kspace = to_kspace(coarse_images(samples, counts, points * window, window, radius))
    return outline_on_grid(resize(kspace, [round(2 * radius * window[0])] * 2), window)


def spacing_of_spokes(points: np.ndarray, counts: np.ndarray) -> float | None:
    """Between the samples, if the shots are spokes or half spokes."""
    is_step, radii = (counts[:, 1:] > 0) & (counts[:, :-1] > 0), np.linalg.norm(points, axis=-1) * (counts > 0)
    farthest = points[np.arange(len(points)), radii.argmax(1)][:, None]
    across = points[..., 0] * farthest[..., 1] - points[..., 1] * farthest[..., 0]
    if not is_step.any() or np.abs(across[counts > 0]).max() > _STRAIGHT * radii.max() ** 2:
        return None
    return float(np.median(np.linalg.norm(np.diff(points, axis=1), axis=-1)[is_step]))
