"""The slices of a result, and the pixels that a shape or a mask covers in them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gadgets.export.geometry import Geometry, series_geometry
from gadgets.export.result import StoredSeries
from gadgets.export.stacks import stacks_of
from recon_core.errors import ReconError
from recon_core.regions import as_mask, box, circle

#: The flat indices of a region's pixels, by the counter of the slice that they lie in.
Pixels = dict[int, np.ndarray]
#: Arrays (y, x), by the counter of their slice.
Planes = dict[int, np.ndarray]


class Circle(NamedTuple):
    """A circle in pixels, which count from 0."""

    x: float  #: the column of its centre
    y: float  #: the row of its centre
    radius: float  #: pixels whose centres lie within this distance are included
    slice: int | None = None  #: the counter of its slice; it may be left out if the result has only one


class Box(NamedTuple):
    """Two opposite corners, both included."""

    x0: float  #: the column of one corner, from 0
    y0: float  #: its row
    x1: float  #: the column of the opposite corner
    y1: float  #: its row
    slice: int | None = None  #: as for `Circle`


@dataclass(frozen=True)
class Extent:
    """Where a region was measured, and how large it is there."""

    slices: list[int]  #: the counters of the slices in which it has pixels
    area_mm2: float  #: its area, summed over those slices
    volume_mm3: float  #: its volume


@dataclass
class Regions:
    """Regions by name, and what was amiss in finding their pixels."""

    pixels: dict[str, Pixels] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)  #: labels that cover no pixel

    def add(self, name: str, pixels: Pixels, kind: str = "regions") -> None:
        if name in self.pixels:
            raise ReconError(f"two {kind} are named {name!r}")
        self.pixels[name] = {index: own for index, own in pixels.items() if len(own)}


class SliceGrid:
    """The slices of a series."""

    def __init__(self, series: StoredSeries) -> None:
        self.shape = series.pixels(0).shape
        geometries, counters = series_geometry(series), series.headers["slice"].tolist()
        self.slices: list[int] = sorted(set(counters))
        #: Of each slice's first frame.
        self.geometry: dict[int, Geometry] = {index: geometries[counters.index(index)] for index in self.slices}
        #: The slices in the order of the NIfTI export, which is that of their positions.
        self.exported: list[int] = [counters[frames[0]] for stack in stacks_of(geometries) for frames in stack]
        self.is_oriented = geometries[0].is_oriented

    def one_slice(self, given: int | None) -> int:
        if given is None and len(self.slices) == 1:
            return self.slices[0]
        if given not in self.slices:
            wanted = "say which one the region is in" if given is None else f"there is no slice {given}"
            raise ReconError(f"the result has slices {self.slices[0]} to {self.slices[-1]}; {wanted}")
        return given

    def planes(self, array: np.ndarray, given: int | None) -> Planes:
        """An array (y, x) or (slice, y, x), by slice."""
        if array.shape == self.shape:
            return {self.one_slice(given): array}
        if array.shape != (len(self.slices), *self.shape):
            wanted = f"{self.shape} or {(len(self.slices), *self.shape)}"
            raise ReconError(
                f"labels of shape {array.shape} do not fit the result, whose (slice,) y and x are {wanted}"
            )
        return dict(zip(self.slices, array, strict=True))

    def add(self, regions: Regions, name: str, region: Circle | Box | np.ndarray, default_slice: int | None) -> None:
        """Add the pixels of a shape or a mask to `regions`."""
        if isinstance(region, Circle | Box):
            default_slice = default_slice if region.slice is None else region.slice
            framed = _with_margin(region, self.shape)
            region = framed[1:-1, 1:-1]
            if framed.sum() > region.sum():
                regions.warnings.append(f"region {name!r} reaches beyond the image; only the part inside is measured")
        planes = self.planes(as_mask(name, region), default_slice)
        regions.add(name, {index: np.flatnonzero(plane) for index, plane in planes.items()})

    def extent(self, counts: dict[int, int]) -> Extent:
        """Of a region that has these numbers of pixels, by slice."""
        sizes = np.array([count * np.cumprod(self.geometry[index].spacing)[1:] for index, count in counts.items()])
        return Extent(sorted(counts), *sizes.sum(0).tolist())


def _with_margin(region: Circle | Box, shape: tuple[int, ...]) -> np.ndarray:
    """The shape's mask in an image that has one more pixel on each side."""
    larger = [size + 2 for size in shape]
    if isinstance(region, Circle):
        return circle(larger, region.x + 1, region.y + 1, region.radius)
    return box(larger, *(corner + 1 for corner in region[:4]))
