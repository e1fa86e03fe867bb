"""Regions as users give them, turned into the pixels that they cover in each image of a result."""

from __future__ import annotations

import csv
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gadgets.export.geometry import series_geometry
from gadgets.export.result import StoredSeries
from gadgets.export.stacks import LPS_TO_RAS, stacks_of
from recon_core.errors import ReconError
from recon_core.regions import box, circle

#: The flat indices of a region's pixels, by the counter of the slice that they lie in.
Pixels = dict[int, np.ndarray]

_MOST_LABELS = 10_000


class Circle(NamedTuple):
    """In pixels: x counts columns and y rows, from 0. `slice` may be left out if the result has only one."""

    x: float
    y: float
    radius: float
    slice: int | None = None


class Box(NamedTuple):
    """Two opposite corners, both included."""

    x0: float
    y0: float
    x1: float
    y1: float
    slice: int | None = None


class SliceGrid:
    """The slices of a series."""

    def __init__(self, series: StoredSeries) -> None:
        self.series, self.shape = series, series.pixels(0).shape
        self.slices: list[int] = np.unique(series.headers["slice"]).tolist()

    def one_slice(self, given: int | None) -> int:
        if given is None and len(self.slices) == 1:
            return self.slices[0]
        if given not in self.slices:
            wanted = "say which one the region is in" if given is None else f"there is no slice {given}"
            raise ReconError(f"the result has slices {self.slices[0]} to {self.slices[-1]}; {wanted}")
        return given

    def planes(self, array: np.ndarray, given: int | None) -> dict[int, np.ndarray]:
        """An array (y, x) or (slice, y, x), by slice."""
        if array.shape == self.shape:
            return {self.one_slice(given): array}
        if array.shape != (len(self.slices), *self.shape):
            wanted = f"{self.shape} or {(len(self.slices), *self.shape)}"
            raise ReconError(
                f"labels of shape {array.shape} do not fit the result, whose (slice,) y and x are {wanted}"
            )
        return dict(zip(self.slices, array, strict=True))

    def pixels(self, region: Circle | Box | np.ndarray, default_slice: int | None) -> Pixels:
        if isinstance(region, Circle | Box):
            default_slice = default_slice if region.slice is None else region.slice
            region = circle(self.shape, *region[:3]) if isinstance(region, Circle) else box(self.shape, *region[:4])
        return {index: np.flatnonzero(plane) for index, plane in self.planes(np.asarray(region), default_slice).items()}


def labelled_regions(
    labels: Path | np.ndarray, grid: SliceGrid, names: Mapping[int, str], default_slice: int | None
) -> dict[str, Pixels]:
    """A region for each whole number but 0 in a label image, or for each array of an archive of masks."""
    if isinstance(labels, Path) and labels.name.lower().endswith((".nii", ".nii.gz")):
        planes = _from_nifti(labels, grid)
    else:
        arrays = _from_numpy(labels) if isinstance(labels, Path) else {"": np.asarray(labels)}
        if len(arrays) != 1 or any(name and array.dtype == bool for name, array in arrays.items()):
            return {name: grid.pixels(mask, default_slice) for name, mask in arrays.items()}
        planes = grid.planes(arrays.popitem()[1], default_slice)
    values = np.unique(np.concatenate([np.unique(plane) for plane in planes.values()]))
    if (
        values.dtype.kind not in "biuf"
        or not np.isfinite(values).all()
        or (values % 1).any()
        or len(values) > _MOST_LABELS
    ):
        raise ReconError(
            f"labels must be whole numbers, and {_MOST_LABELS} at most; threshold a map of probabilities first"
        )
    if not values.any():
        raise ReconError("the labels mark no pixel of the result; are they of another scan?")
    regions: dict[str, Pixels] = {}
    for value in map(int, values[values != 0]):
        if (name := names.get(value, f"label {value}")) in regions:
            raise ReconError(f"two labels are named {name!r}")
        regions[name] = {index: np.flatnonzero(plane == value) for index, plane in planes.items()}
    return regions


def _from_numpy(path: Path) -> dict[str, np.ndarray]:
    try:
        loaded = np.load(path, allow_pickle=False)
        return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, EOFError, zipfile.BadZipFile) as error:
        raise ReconError(f"{path} is neither NIfTI (.nii, .nii.gz) nor a NumPy array of numbers") from error


def _from_nifti(path: Path, grid: SliceGrid) -> dict[int, np.ndarray]:
    """Each pixel takes the label at its place in the patient. Labels without a place are matched voxel by voxel."""
    try:
        import nibabel
    except ImportError:
        raise ReconError("NIfTI labels need the package nibabel: install bayesrecon with its 'export' extra") from None
    try:
        image: Any = nibabel.load(path)
        voxels = np.asarray(image.dataobj)
    except (nibabel.filebasedimages.ImageFileError, EOFError, zlib.error) as error:
        raise ReconError(f"{path} is not a whole NIfTI file") from error
    if np.prod(voxels.shape[3:]) > 1:
        raise ReconError(f"{path} has shape {voxels.shape}; labels must be one volume")
    voxels = voxels.reshape(*voxels.shape[:2], -1)
    geometries, counters = series_geometry(grid.series), grid.series.headers["slice"].tolist()
    rows = [frames[0] for stack in stacks_of(geometries) for frames in stack]
    has_place = image.header["sform_code"] or image.header["qform_code"]
    if not has_place or not geometries[0].is_oriented or np.array_equal(image.affine, np.eye(4)):
        if voxels.shape != (wanted := (*grid.shape[::-1], len(rows))):
            raise ReconError(f"{path} or the result has no geometry, so its shape must be {wanted}, not {voxels.shape}")
        return {counters[row]: plane for row, plane in zip(rows, voxels.T, strict=True)}
    if abs(np.linalg.det(image.affine)) < 1e-12:
        raise ReconError(f"{path} has voxels of no size")
    to_voxels, planes = np.linalg.inv(image.affine) @ LPS_TO_RAS, {}
    for row in rows:
        geometry = geometries[row]
        steps = geometry.axes[1::-1] * geometry.spacing[1::-1, None]  # along y and x
        places = geometry.origin + np.moveaxis(np.indices(grid.shape), 0, -1) @ steps
        indices = np.rint(nibabel.affines.apply_affine(to_voxels, places)).astype(int)
        is_inside = ((indices >= 0) & (indices < voxels.shape)).all(-1)
        planes[counters[row]] = np.where(
            is_inside, voxels[tuple(np.moveaxis(indices * is_inside[..., None], -1, 0))], 0
        )
    return planes


def read_names(path: Path) -> dict[int, str]:
    """From a JSON object, or from lines of a number and a name, parted by a tab, a comma or spaces."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        if text.lstrip().startswith("{"):
            return {int(number): str(name) for number, name in json.loads(text).items()}
        lines = text.splitlines()
        delimiter = next((mark for mark in "\t," if lines and mark in lines[0]), None)
        rows = csv.reader(lines, delimiter=delimiter) if delimiter else (line.split(None, 1) for line in lines)
        names = {int(row[0]): row[1].strip() for row in rows if len(row) > 1 and row[0].strip().isdecimal()}
    except (ValueError, csv.Error) as error:
        raise ReconError(f"cannot read the names in {path}: {error}") from None
    if not names:
        raise ReconError(f"{path} names no label; its lines must read like 1,thalamus")
    return names
