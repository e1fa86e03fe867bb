"""A head and coils that are functions of the place in the patient, so that any grid can measure them."""

from dataclasses import dataclass

import ismrmrd
import numpy as np
from scipy.ndimage import binary_erosion

from recon_core.numerics.fourier import to_kspace
from tests.support.layouts import Header, acquisition, noise

SURVEY = ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA
AXIAL = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
TURNED = ((0, -1, 0), (1, 0, 0), (0, 0, 1))
SAGITTAL = ((0, 0, 1), (0, 1, 0), (-1, 0, 0))
_COILS = ((150, 20, 60), (-30, 160, 70), (-200, -30, 40), (20, -260, 60))  # mm


def head(points):
    """Its own brightness rises smoothly from right to left, which no fit to the image could tell from shading."""
    inside = np.linalg.norm((points - (6, -4, 0)) / (70, 80, 90), axis=-1) < 1
    return 100 * inside * (1 + points[..., 0] / 200)


def array(points):
    offsets = points - np.reshape(_COILS, (4, *[1] * (points.ndim - 1), 3))
    return np.exp(0.005j * offsets[..., 0]) / (0.3 + np.square(offsets / 150).sum(-1))


def body(points):
    return np.stack([0.2 + 0 * points[..., 0], 0.2j + 0 * points[..., 0]])


@dataclass(frozen=True)
class View:
    """Sizes are (x, y, z), and `axes` the directions of those."""

    matrix: tuple = (32, 32, 1)
    size: tuple = (200, 200, 5)
    axes: tuple = AXIAL
    centre: tuple = (0, 0, 0)

    @property
    def points(self):
        steps = [(np.arange(count) - count // 2) * mm / count for count, mm in zip(self.matrix, self.size, strict=True)]
        return self.centre + np.stack(np.meshgrid(*steps[::-1], indexing="ij")[::-1], -1) @ self.axes

    def header(self, **fields):
        rows = self.matrix[1]
        return Header(self.matrix, self.matrix, self.size, self.size, (0, rows - 1, rows // 2), **fields)

    def lines(self, coils=array, subject=head, seed=0, conjugate=False, **fields):
        kspace = to_kspace(coils(self.points) * subject(self.points), (1, 2, 3))
        kspace = (kspace.conj() if conjugate else kspace) + noise(kspace.shape, 0.3, seed)
        fields |= dict(zip(("read_dir", "phase_dir", "slice_dir"), self.axes, strict=True), position=self.centre)
        steps = np.ndindex(kspace.shape[1:3])
        return [acquisition(kspace[:, z, y], y, kspace_encode_step_2=z, **fields) for z, y in steps]

    def ratios(self, image, subject=head):
        """Of an image to the truth, away from the object's edge."""
        truth = subject(self.points)
        inside = binary_erosion(truth > 0, np.ones((1, 3, 3)))
        return np.reshape(image, truth.shape)[inside] / truth[inside]


PRESCAN = View((16, 16, 16), (260, 260, 260), SAGITTAL, (5, 0, 10))


def prescan(subject=head, **fields):
    """As Siemens': the array as set 0, and the body coil as set 1."""
    return PRESCAN.lines(array, subject, 5, set=0, **fields) + PRESCAN.lines(body, subject, 6, set=1, **fields)


def variation(values):
    return np.std(values) / np.mean(values)
