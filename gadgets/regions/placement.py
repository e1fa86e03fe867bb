"""Finds the voxel of a label volume that each pixel of a result lies in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gadgets.export.geometry import Geometry
from gadgets.export.stacks import LPS_TO_RAS
from gadgets.regions.grid import Planes, SliceGrid
from gadgets.regions.label_files import LabelVolume
from recon_core.errors import ReconError

#: For each slice, the affine from (column, row, thicknesses off its plane) to the voxels of the labels.
_Maps = dict[int, np.ndarray]

_TOLERANCE = 0.05  # of a voxel
_WIDEST_GAP = 0.5  # of the thickness: a label in such a gap between slices counts as inside them
#: Of the MNI templates that FSL, SPM and the ICBM distribute. Atlases that were saved again have lost their code.
_MNI_SHAPES = {
    (91, 109, 91), (182, 218, 182), (181, 217, 181), (121, 145, 121), (79, 95, 79),
    (193, 229, 193), (97, 115, 97), (197, 233, 189), (99, 117, 95),
}  # fmt: skip


@dataclass(frozen=True)
class Placed:
    planes: Planes  #: the label of each pixel
    outside: dict[int, float]  #: for every label of the file, the share of its voxels that no slice holds
    warnings: list[str]


def place(labels: LabelVolume, grid: SliceGrid) -> Placed:
    """Each pixel takes the label at its place in the patient. Labels without a place are matched voxel by voxel."""
    path, affine, warnings = labels.path, labels.affine, list(labels.warnings)
    if affine is not None and not (np.isfinite(affine).all() and abs(np.linalg.det(affine)) > 1e-12):
        raise ReconError(f"{path} has voxels of no size")
    if affine is None or _is_default(affine):
        maps = _voxel_by_voxel(labels, grid)
    elif grid.is_oriented:
        maps = _in_patient(affine, grid)
    else:
        maps = _without_orientation(labels, affine, grid)
    is_same_grid = _is_same_grid(maps, labels, grid)
    if labels.template:
        problem = f"{path} is marked as being in {labels.template} space, not the scanner's"
        if not is_same_grid:
            raise ReconError(f"{problem}; register the labels to the --nifti export first")
        warnings.append(f"{problem}; it is used because it has the grid of the result")
    elif not is_same_grid and labels.voxels.shape in _MNI_SHAPES:
        warnings.append(f"{path} has the shape of an MNI template; if it is in that space, the regions are misplaced")
    elif not is_same_grid and labels.voxels.shape == _export_shape(grid):
        warnings.append(
            f"{path} has the shape of the result but lies elsewhere in the patient, and is placed by its header; "
            "if it was drawn on this result, give it the header of the --nifti export"
        )
    if len(grid.exported) > len(set(grid.exported)):
        warnings.append("the slices move between frames, and the labels keep the same pixels in all of them")
    planes, outside = _resample(labels.voxels, maps, grid)
    return Placed(planes, outside, warnings)


def _export_shape(grid: SliceGrid) -> tuple[int, ...]:
    return (*grid.shape[::-1], len(grid.exported))


def _is_default(affine: np.ndarray) -> bool:
    """Whether it holds no more than a spacing. ITK writes diag(-1, -1, 1) for a bare array, and calls it scanner."""
    return np.allclose(affine, np.diag(np.diag(affine)), atol=1e-5)


def _voxel_by_voxel(labels: LabelVolume, grid: SliceGrid) -> _Maps:
    if labels.voxels.shape != (wanted := _export_shape(grid)):
        raise ReconError(
            f"{labels.path} or the result has no geometry, so its shape must be {wanted}, not {labels.voxels.shape}"
        )
    maps = {index: np.eye(4) for index in grid.exported}
    for plane, index in enumerate(grid.exported):
        maps[index][2, 3] = plane
    return maps


def _to_patient(geometry: Geometry) -> np.ndarray:
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = geometry.axes.T * geometry.spacing, geometry.origin
    return LPS_TO_RAS @ affine


def _in_patient(affine: np.ndarray, grid: SliceGrid) -> _Maps:
    return {index: np.linalg.solve(affine, _to_patient(geometry)) for index, geometry in grid.geometry.items()}


def _without_orientation(labels: LabelVolume, affine: np.ndarray, grid: SliceGrid) -> _Maps:
    """A scan without orientation gets a different one from each program. The labels' grid shows which they have.

    The DICOM export is axial, and dcm2niix keeps its places while it stores the rows in reverse. The NIfTI export has
    no geometry: nibabel centres it with the rows running forwards, and ITK starts at 0 with them running backwards.
    """
    as_dicom = _in_patient(affine, grid)
    if labels.is_scanner and _is_same_grid(as_dicom, labels, grid):
        return as_dicom
    first, last = (grid.geometry[grid.exported[end]] for end in (0, -1))
    step = np.linalg.norm(last.origin - first.origin) / max(len(grid.exported) - 1, 1) or first.spacing[2]
    by_nibabel, by_itk = (np.diag([-first.spacing[0], sign * first.spacing[1], step, 1]) for sign in (1, -1))
    by_nibabel[:3, 3] = by_nibabel[:3, :3] @ (1 - np.array(_export_shape(grid))) / 2
    readings = [as_dicom]
    for of_export in (by_nibabel, by_itk):
        start = np.linalg.solve(affine, of_export)
        readings.append({index: start + np.outer(start[:, 2], [0, 0, 0, n]) for n, index in enumerate(grid.exported)})
    readings = [maps for maps in readings if _is_same_grid(maps, labels, grid)]
    if not readings and np.array_equal(np.sign(affine[:3, :3].round(4)), LPS_TO_RAS[:3, :3]):
        return _voxel_by_voxel(labels, grid)  # the axes of both DICOM and ITK, from another origin
    if len(readings) != 1:
        raise ReconError(
            f"the scan has no orientation, and the header of {labels.path} does not tell which way its rows run; "
            "draw the labels on the --nifti export and keep its header, or save them as .npy"
        )
    return readings[0]


def _is_same_grid(maps: _Maps, labels: LabelVolume, grid: SliceGrid) -> bool:
    """Whether pixels and voxels are the same points, in whatever order they are stored."""
    rows, columns = grid.shape
    ends = np.array([(x, y, 0, 1) for x in (0, columns - 1) for y in (0, rows - 1)])
    corners = np.concatenate([ends @ affine[:3].T for affine in maps.values()])
    bounds = [corners.min(0), corners.max(0) + 1 - labels.voxels.shape]
    is_as_large = sorted(labels.voxels.shape) == sorted(_export_shape(grid))
    return is_as_large and max(np.abs(bounds).max(), np.abs(corners - np.rint(corners)).max()) < _TOLERANCE


def _half_depth(grid: SliceGrid, index: int) -> float:
    """How far a slice reaches from its plane, in thicknesses."""
    own = grid.geometry[index]
    steps = (abs((other.origin - own.origin) @ own.axes[2]) / own.spacing[2] for other in grid.geometry.values())
    return max([1, *(step for step in steps if step <= 1 + _WIDEST_GAP)]) / 2


def _resample(voxels: np.ndarray, maps: _Maps, grid: SliceGrid) -> tuple[Planes, dict[int, float]]:
    """The nearest voxel's label for each pixel, and the share of each label that lies outside the slices."""
    y, x = np.indices(grid.shape)
    pixels, planes = np.stack([x, y, 0 * x, 1 + 0 * x], -1), {}
    is_unseen = voxels != 0
    for index, affine in maps.items():
        # Rounding to even would take alternate voxels twice where the grids are half a voxel apart.
        nearest = np.floor(pixels @ affine[:3].T + 0.5 + 1e-4).astype(int)
        is_inside = ((nearest >= 0) & (nearest < voxels.shape)).all(-1)
        taken = tuple(nearest[is_inside].T)
        planes[index] = np.zeros(grid.shape, voxels.dtype)
        planes[index][is_inside], is_unseen[taken] = voxels[taken], False
    unseen = np.argwhere(is_unseen)
    middle = np.array([(grid.shape[1] - 1) / 2, (grid.shape[0] - 1) / 2, 0])
    for index, affine in maps.items():
        back = np.linalg.inv(affine)[:3]
        reach = np.array([grid.shape[1] / 2, grid.shape[0] / 2, _half_depth(grid, index)]) + 1e-3
        unseen = unseen[(np.abs(unseen @ back[:, :3].T + back[:, 3] - middle) > reach).any(1)]
    values, sizes = np.unique(voxels[voxels != 0], return_counts=True)
    missed = np.bincount(np.searchsorted(values, voxels[tuple(unseen.T)]), minlength=len(values))
    return planes, dict(zip(values.tolist(), (missed / sizes).tolist(), strict=True))
