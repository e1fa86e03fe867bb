"""Images that know where they lie in the patient, and their values at the places of another image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gadgets.images.slices import Placement
from recon_core.intensity.cells import cell_centres

_REACH_MM = 10.0  # a slice, or the end of a volume, stands for what lies this near to it


@dataclass(frozen=True, eq=False)
class Slab:
    """One slice or volume."""

    image: np.ndarray  #: axes (z, y, x)
    blur: np.ndarray  #: its standard deviation along those, in pixels
    placement: Placement


@dataclass(frozen=True, eq=False)
class _Frame:
    """From pixel indices (z, y, x) to the patient's millimetres."""

    centre: np.ndarray
    axes: np.ndarray  #: unit vectors, axes (zyx, 3)
    spacing: np.ndarray
    shape: np.ndarray

    @classmethod
    def of(cls, placement: Placement, shape: Sequence[int]) -> _Frame:
        directions = placement.directions()
        axes = np.linalg.qr((np.eye(3) if directions is None else directions).T)
        unit = (axes.Q * np.where(np.diag(axes.R) < 0, -1, 1)).T[::-1]
        centre = np.nan_to_num(np.array(placement.head.position[:]), posinf=0, neginf=0)
        return cls(centre, unit, np.array(placement.spacing), np.array(shape))

    def points(self, indices: np.ndarray) -> np.ndarray:
        return self.centre + np.einsum("...a,ab", (indices - self.shape // 2) * self.spacing, self.axes)

    def indices(self, points: np.ndarray) -> np.ndarray:
        return np.einsum("...b,ab", points - self.centre, self.axes) / self.spacing + self.shape // 2

    def laid_over(self, other: _Frame) -> _Frame:
        """With the other's centre and axes; and with its field of view too, unless both have a size of their own."""
        is_sized = not any(np.all(frame.spacing[1:] == 1) for frame in (self, other))
        spacing = self.spacing if is_sized else other.spacing * other.shape / self.shape
        return replace(other, spacing=spacing, shape=self.shape)


def resampled(slabs: Sequence[Slab], placement: Placement, shape: Sequence[int]) -> tuple[np.ndarray, list[float]]:
    """The slabs at the cells of an image (z, y, x), with 0 where none lies; and their blur in that image's pixels."""
    from scipy.ndimage import map_coordinates

    target = _Frame.of(placement, shape)
    points = target.points(np.stack(np.meshgrid(*cell_centres(shape), indexing="ij"), -1))
    total, weights, blurs = np.zeros(points.shape[:-1]), np.zeros(points.shape[:-1]), [np.zeros(3)]
    for slab, frame in _placed(slabs, placement, target):
        indices = frame.indices(points)
        beyond = np.abs(indices - np.clip(indices, 0, frame.shape - 1))
        distance = beyond[..., 0] * frame.spacing[0]
        is_near = (beyond[..., 1:] <= 1).all(-1) & (distance <= max(_REACH_MM, frame.spacing[0]))
        if is_near.any():
            weight = is_near / np.square(beyond[..., 0] + 0.05)
            total += weight * map_coordinates(slab.image, np.moveaxis(indices, -1, 0), order=1, mode="nearest")
            weights += weight
            blurs.append(np.linalg.norm(target.axes @ frame.axes.T * slab.blur * frame.spacing, axis=1))
    return total / np.where(weights > 0, weights, 1), (np.max(blurs, axis=0) / target.spacing).tolist()


def _placed(slabs: Sequence[Slab], placement: Placement, target: _Frame) -> list[tuple[Slab, _Frame]]:
    """Where either scan does not say where its slices lie, those with the same counter are taken to coincide."""
    placed = [(slab, _Frame.of(slab.placement, slab.image.shape)) for slab in slabs]
    places = {(*frame.centre, *frame.axes.ravel()) for _, frame in placed}
    is_oriented = all(own.directions() is not None for own in (placement, *(slab.placement for slab in slabs)))
    if is_oriented and (len(places) > 1 or len(slabs) == 1):
        return placed
    number = placement.counters.slice
    return [(slab, frame.laid_over(target)) for slab, frame in placed if slab.placement.counters.slice == number]
