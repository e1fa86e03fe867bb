"""Where an image's pixels lie in the patient: millimetres towards the left, posterior and head (LPS)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Placement:
    """The geometry of one 2-D image. ISMRMRD's `position` is that of pixel (ny // 2, nx // 2), the Fourier origin."""

    origin: np.ndarray  #: centre of pixel (0, 0)
    axes: np.ndarray  #: unit vectors of rising column, rising row and the slice normal, axes (3, xyz)
    spacing: np.ndarray  #: between columns, between rows, and the slice thickness
    known: bool  #: False if the scan gave no orientation, and axial slices stand in

    @classmethod
    def of(cls, header: np.void) -> Placement:
        """From an ISMRMRD image header. Sizes that it leaves out count as 1 mm."""
        matrix = header["matrix_size"].astype(int)
        spacing = header["field_of_view"].astype(float) / np.maximum(matrix, 1)
        spacing = np.where(np.isfinite(spacing) & (spacing > 0), spacing, 1.0)
        centre = np.nan_to_num(header["position"].astype(float), posinf=0, neginf=0)
        read, phase = header["read_dir"].astype(float), header["phase_dir"].astype(float)
        normal = np.cross(read, phase)
        known = bool(np.isfinite(normal).all() and np.linalg.norm(normal) > 0.1)
        if known:
            side = -1 if normal @ header["slice_dir"] < 0 else 1
            axes = np.array([read, np.cross(normal, read), side * normal])
            axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        else:
            axes = np.eye(3)
            if not centre.any():
                centre[2] = header["slice"] * spacing[2]
        return cls(centre - (matrix[:2] // 2 * spacing[:2]) @ axes[:2], axes, spacing, known)

    @property
    def height(self) -> float:
        """Distance of the plane from the isocentre, along its normal."""
        return float(self.origin @ self.axes[2])

    def is_parallel_to(self, other: Placement) -> bool:
        """Whether both have the same axes and pixel size."""
        return np.allclose(self.axes, other.axes, atol=1e-4) and np.allclose(self.spacing, other.spacing, rtol=1e-4)
