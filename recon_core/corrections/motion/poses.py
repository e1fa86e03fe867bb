"""Arithmetic on poses, axes (pose, 3), as `recon_core.numerics.shears.Mover` takes them."""

from __future__ import annotations

import numpy as np


def distances(poses: np.ndarray, radius: float) -> np.ndarray:
    """The RMS distance that each pose moves the points at this radius from the middle of the image."""
    return np.linalg.norm(poses * (1, 1, radius), axis=-1)


def relative_to(poses: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The movements from the pose `origin` to each."""
    angles = poses[:, 2] - origin[2]
    shifts = poses[:, 0] + 1j * poses[:, 1] - np.exp(1j * angles) * (origin[0] + 1j * origin[1])
    return np.stack([shifts.real, shifts.imag, angles], axis=1)


def median_of(poses: np.ndarray, radius: float) -> np.ndarray:
    """The pose with the least sum of `distances` to these, by Weiszfeld's iteration. One that most share is it."""
    median = poses.mean(0)
    for _ in range(200):
        median = np.average(poses, axis=0, weights=1 / (distances(poses - median, radius) + 1e-6))
    return median


def merged(poses: np.ndarray, radius: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The means of the runs of poses that lie within the tolerance of them, and the index of each pose's run."""
    starts = [0]
    for index in range(1, len(poses)):
        run = poses[starts[-1] : index + 1]
        if distances(run - run.mean(0), radius).max() > tolerance:
            starts.append(index)
    means = np.array([run.mean(0) for run in np.split(poses, starts[1:])])
    return means, np.searchsorted(starts, np.arange(len(poses)), "right") - 1
