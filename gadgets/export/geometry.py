"""Where an image's pixels lie in the patient: millimetres towards the left, posterior and head (LPS)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gadgets.export.result import StoredSeries
from gadgets.images.meta import ORIENTATION


@dataclass(frozen=True)
class Geometry:
    """The geometry of one 2-D image. ISMRMRD's `position` is that of pixel (ny // 2, nx // 2), the Fourier origin."""

    origin: np.ndarray  #: centre of pixel (0, 0)
    axes: np.ndarray  #: unit vectors of rising column, rising row and the slice normal, axes (3, xyz)
    spacing: np.ndarray  #: between columns, between rows, and the slice thickness
    known: bool  #: False if the scan did not say, and something stands in
    is_oriented: bool  #: False if not even the directions are the scan's own

    @classmethod
    def of(cls, header: np.void, is_oriented: bool = True) -> Geometry:
        """From an ISMRMRD image header. Sizes that it leaves out count as 1 mm."""
        matrix = header["matrix_size"].astype(int)
        spacing = header["field_of_view"].astype(float) / np.maximum(matrix, 1)
        spacing = np.where(np.isfinite(spacing) & (spacing > 0), spacing, 1.0)
        centre = np.nan_to_num(header["position"].astype(float), posinf=0, neginf=0)
        read, phase = header["read_dir"].astype(float), header["phase_dir"].astype(float)
        normal = np.cross(read, phase)
        known = bool(is_oriented and np.isfinite(normal).all() and np.linalg.norm(normal) > 0.1)
        if known:
            side = -1 if normal @ header["slice_dir"] < 0 else 1
            axes = np.array([read, np.cross(normal, read), side * normal])
            axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        else:
            axes = np.eye(3)
        return cls(centre - (matrix[:2] // 2 * spacing[:2]) @ axes[:2], axes, spacing, known, known)

    @property
    def height(self) -> float:
        """Distance of the plane from the isocentre, along its normal."""
        return float(self.origin @ self.axes[2])

    def is_parallel_to(self, other: Geometry) -> bool:
        """Whether both have the same axes and pixel size."""
        return np.allclose(self.axes, other.axes, atol=1e-4) and np.allclose(self.spacing, other.spacing, rtol=1e-4)


def series_geometry(series: StoredSeries) -> list[Geometry]:
    """The geometry of each image. Parallel slices that have no positions are stacked by their counter."""
    headers = series.headers
    geometries = [Geometry.of(head, series.meta(row).get(ORIENTATION) != "unknown") for row, head in enumerate(headers)]
    if headers["position"].any() or not np.ptp(headers["slice"]):
        return geometries
    if not all(geometry.is_parallel_to(geometries[0]) for geometry in geometries):
        return geometries
    return [
        replace(geometry, origin=geometry.origin + index * geometry.spacing[2] * geometry.axes[2], known=False)
        for geometry, index in zip(geometries, headers["slice"], strict=True)
    ]
