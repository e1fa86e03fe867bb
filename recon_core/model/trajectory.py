"""Where the samples of a radial or spiral scan lie."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from recon_core.errors import ReconError


@dataclass(frozen=True, eq=False)
class Trajectory:
    points: np.ndarray  #: axes (shot, sample, 2): (kx, ky) in cycles per field of view of `shape`
    shape: tuple[int, int]  #: (y, x) of the grid to solve on
    #: The same without a margin: the field of view that the scan was planned for. It sets the image's intensity.
    nominal: tuple[int, int]

    @classmethod
    def of(cls, points: np.ndarray, samples: tuple[int, ...], matrix: tuple[int, ...] | None = None) -> Trajectory:
        """Checked against the shape (shot, sample) of the samples. The grid is the smallest that holds the points.

        Where it is close to the `matrix` (y, x) of the images, it is that matrix.
        """
        points = np.asarray(points)
        if points.dtype.kind not in "iuf" or points.shape != (*samples, 2):
            raise ReconError(
                f"the trajectory must be real, with axes (shot, sample, 2) for (kx, ky), and so of shape "
                f"{(*samples, 2)}; it is {points.dtype} of shape {points.shape}"
            )
        if not np.isfinite(points).all():
            raise ReconError("the trajectory holds NaN or infinite values")
        reach = np.abs(points).max((0, 1))[::-1].astype(float)
        if not 4 <= reach.max() <= 2048:
            raise ReconError(f"the trajectory reaches {reach.max():.3g}, so it is not in cycles per field of view")
        if reach.min() > 0.7 * reach.max() and (matrix is None or matrix[0] == matrix[1]):
            reach[:] = reach.max()  # a few spokes may miss one axis
        needed = [2 * math.ceil(max(value, 4) - 0.25) for value in reach]
        wanted = zip(needed, matrix or needed, strict=True)
        rows, columns = (size if 0.9 * size <= least <= 1.02 * size + 2 else least for least, size in wanted)
        return cls(points.astype(np.float32), (rows, columns), (rows, columns))

    @property
    def nominal_points(self) -> np.ndarray:
        """The points in cycles per nominal field of view."""
        return self.points * np.divide(self.nominal, self.shape)[::-1]

    def on(self, shape: tuple[int, int]) -> Trajectory:
        """The same samples for a grid of this shape with the same pixels."""
        return replace(self, points=(self.points * np.divide(shape, self.shape)[::-1]).astype(np.float32), shape=shape)
