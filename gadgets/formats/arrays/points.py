"""The trajectory of an array: where each of its samples lies."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gadgets.formats.arrays import bart, choice
from gadgets.formats.arrays.axes import fitted
from gadgets.formats.arrays.containers import contents_of
from gadgets.formats.arrays.named import ORDER, OUTER, NamedArray, Place, matching_axes
from gadgets.formats.arrays.stored import Contents, StoredArray
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError

_COIL = ORDER.index("coil")
_TOLERANCE = 1e-4  # of the largest kz, by which two of one partition may differ


class GivenPoints(NamedTuple):
    values: np.ndarray  #: as they are stored
    is_from_bart: bool
    files: tuple[Path, ...] = ()


def given_points(contents: Contents, name: str, path: Path | None) -> GivenPoints | None:
    """Those of the file at `path`, or else those beside the k-space of this name."""
    if path is None:
        array = choice.companion(contents, name, "trajectory")
        return None if array is None else GivenPoints(_whole(array), contents.format == bart.FORMAT)
    try:
        with contextlib.ExitStack() as stack:
            if (own := contents_of(path, stack)) is None:
                raise ReconError("it is not a file of BART, NumPy, MATLAB or HDF5")
            names = [one for one in own.arrays if choice.role_of(one) == "trajectory"] or [*own.arrays]
            if len(names) > 1:
                names = [one for one in names if own.arrays[one].long_axes]
            if len(names) != 1:
                raise ReconError(f"it needs an array called 'trajectory'; it holds {choice.listed(own, own.arrays)}")
            values = _whole(own.arrays[choice.checked(own, names[0])])
    except ReconError as error:
        raise ReconError(f"the trajectory {path}: {error}") from None
    return GivenPoints(values, own.format == bart.FORMAT, (*[path] * path.is_file(), *own.companions))


def _whole(array: StoredArray) -> np.ndarray:
    Limits().check_samples(math.prod(array.shape), is_volume=False)
    return array.whole("the trajectory")


@dataclass(frozen=True)
class Points:
    values: np.ndarray  #: with the axes `ORDER`, but (kx, ky[, a third column]) last and no coils
    partitions: np.ndarray | None = None  #: of each shot of a stack, with the same axes up to the shots
    depth: int = 1  #: of that stack

    def at(self, place: Place) -> np.ndarray:
        """Axes (shot, sample, column)."""
        return self.values[self._own(place)]

    def partitions_at(self, place: Place) -> np.ndarray:
        shots = self.values.shape[-3]
        return np.full(shots, place[-1]) if self.partitions is None else self.partitions[self._own(place)]

    def _own(self, place: Place) -> Place:
        return tuple(index % size for index, size in zip(place, self.values.shape, strict=False))

    @property
    def shots(self) -> np.ndarray:
        """All of them, with axes (shot, sample, 2)."""
        return self.values[..., :2].reshape(-1, self.values.shape[-2], 2)


def points_of(given: GivenPoints, kspace: NamedArray) -> tuple[Points, NamedArray]:
    """With the k-space, whose slices are partitions if the trajectory's kz changes from one to the next."""
    values = _in_order(given, kspace)
    if values.shape[-1] == 2:
        return Points(values), kspace
    heights = values[..., 2]
    if not np.isfinite(heights).all() or np.ptp(heights, axis=-1).max() > _TOLERANCE * np.abs(heights).max():
        return Points(values), kspace  # a density weight, or a 3-D trajectory, which is refused with its lines
    if np.ptp(heights[..., 0], axis=0).any() and kspace.size("kz") == 1:
        swapped = {"slice": "kz", "kz": "slice"}
        kspace = replace(kspace, names=tuple(swapped.get(name or "", name) for name in kspace.names))
        values = values.swapaxes(OUTER.index("slice"), OUTER.index("kz"))
    return _stack(values), kspace


def _stack(values: np.ndarray) -> Points:
    heights = values[..., 0, 2]
    gaps = np.diff(np.unique(heights))
    gaps = gaps[gaps > _TOLERANCE * np.abs(heights).max()]
    if not len(gaps):
        return Points(values[..., :2])
    steps = heights / gaps.min()
    steps -= steps.flat[0] - np.floor(steps.flat[0] + 0.25)  # partitions may lie half a step off the centre
    if heights.min() >= 0 or np.abs(steps - np.rint(steps)).max() > 0.1:
        raise ReconError("the trajectory's third column changes between shots, but not as the kz of a centred stack")
    whole = np.rint(steps).astype(int)
    depth = int(max(-2 * whole.min(), 2 * whole.max() + 1))
    return Points(values[..., :2], whole + depth // 2, depth)


def _in_order(given: GivenPoints, kspace: NamedArray) -> np.ndarray:
    values = given.values
    if values.dtype.kind == "c":  # BART has no other type; other programs write kx + i ky
        values = np.stack([values.real, values.imag], -1) if values.imag.any() else values.real
    for axis in (0, -1) if given.is_from_bart else (-1, 0):
        if values.ndim > 1 and values.shape[axis] in (2, 3):
            columns = [_column(one, kspace, given.is_from_bart and axis == 0) for one in np.moveaxis(values, axis, 0)]
            if found := [column for column in columns if column is not None]:
                return np.stack(found, -1).squeeze(_COIL).astype(np.float32)
    raise ReconError(
        f"a trajectory of shape {given.values.shape} does not fit k-space with {kspace.size('ky')} shots of "
        f"{kspace.size('kx')} samples: it needs those axes, and a first or last one for (kx, ky)"
    )


def _column(values: np.ndarray, kspace: NamedArray, has_barts_order: bool) -> np.ndarray | None:
    """One coordinate with the axes `ORDER`, if it fits. Its axes are in the order of the k-space's, or the reverse."""
    array = StoredArray(values.shape, values.dtype, lambda index: values[tuple(index)], values.nbytes)
    sizes = [values.shape[axis] for axis in array.long_axes]
    ways = matching_axes(sizes, kspace) or [way[::-1] for way in matching_axes(sizes[::-1], kspace)]
    if has_barts_order:
        named = {place - 1: name for name, place in bart.OFF_GRID_DIMENSIONS.items()}
        own = tuple(named.get(axis, "") for axis in array.long_axes)
        ways = [own] if "coil" not in own and [*map(kspace.size, own)] == sizes else ways
    ways = [way for way in ways if all(name in way for name in ("ky", "kx") if kspace.size(name) > 1)]
    return NamedArray(array, fitted(ways[0], array, False)).block({}) if len(ways) == 1 else None
