"""Results as ISMRMRD image series, with their geometry, counters, names and diagnostics."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import ismrmrd
import numpy as np

from gadgets.frames.lines import Counters
from gadgets.images.meta import DIMENSIONS, ORIENTATION, SAMPLING, series_meta, shared_meta
from gadgets.images.numbering import COUNTER_RANGE
from gadgets.images.series import PHASE, SERIES, Series
from recon_core.result import Diagnostics, Reconstruction
from recon_core.settings import Settings


@dataclass(frozen=True)
class SliceImages:
    """Every series' images of one 2-D slice. The slices of a volume share their diagnostics and mask."""

    images: list[ismrmrd.Image]  #: the image, its standard deviation, and any other series that was asked for
    diagnostics: Diagnostics  #: the verdict, the findings and the figures of the sampling
    mask: np.ndarray  #: what was measured: bool, axes (ky, kx), or (kz, ky) for a volume
    counters: Counters  #: the slice, contrast and other ISMRMRD counters of the images
    frame: Counters | None = None  #: those of its lines; the slices of a volume share them, and a map has none
    remaining: int = 0  #: slices of the same frame that follow this one
    zero_filled: np.ndarray | None = None  #: the zero-filled image, which is stored with a result, and not sent


@dataclass(frozen=True)
class Placement:
    """Where a frame's images belong: in the patient, and in their series."""

    head: ismrmrd.AcquisitionHeader
    spacing: tuple[float, ...]  #: between pixels, in mm, along (z, y, x)
    counters: Counters
    place: int
    echo_time: float | None = None  #: in ms
    is_cartesian: bool = True

    def directions(self) -> np.ndarray | None:
        """Unit vectors (read, phase, slice), if the lines give them."""
        read, phase, normal = np.array([self.head.read_dir[:], self.head.phase_dir[:], self.head.slice_dir[:]])
        if not np.linalg.norm(np.cross(read, phase)) > 0.5:
            return None
        return np.array([read, phase, normal if np.linalg.norm(normal) > 0.5 else np.cross(read, phase)])


@dataclass(frozen=True)
class FinishedFrame:
    """What `make_images` takes of one frame."""

    result: Reconstruction
    mask: np.ndarray
    placement: Placement
    figures: Mapping[str, float]

    def images(self, settings: Settings) -> Iterator[SliceImages]:
        return make_images(self.result, self.mask, self.placement, settings, self.figures)


def make_images(
    result: Reconstruction, mask: np.ndarray, placement: Placement, settings: Settings, figures: Mapping[str, float]
) -> Iterator[SliceImages]:
    """The slices of a result whose pixels have axes (z, y, x). `figures` are recorded beside the diagnostics."""
    arrays = result.arrays()
    present = {series: arrays[series.name] for series in SERIES if series.name in arrays}
    for partition, images in enumerate(slice_images(present, result.diagnostics, mask, placement, settings, figures)):
        yield replace(images, zero_filled=None if result.zero_filled is None else result.zero_filled[partition])


def slice_images(
    arrays: Mapping[Series, np.ndarray],
    diagnostics: Diagnostics,
    mask: np.ndarray,
    placement: Placement,
    settings: Settings,
    figures: Mapping[str, object],
) -> Iterator[SliceImages]:
    """Of these series, whose pixels have axes ([sample,] z, y, x)."""
    (depth, rows, columns), (thickness, dy, dx) = next(iter(arrays.values())).shape, placement.spacing
    given = placement.directions()
    directions = np.eye(3) if given is None else given
    shared = shared_meta(diagnostics, settings, figures, directions, placement.echo_time)
    shared[DIMENSIONS] = "3D" if depth > 1 else "2D"
    shared[SAMPLING] = "cartesian" if placement.is_cartesian else "non-cartesian"
    if given is None:
        shared[ORIENTATION] = "unknown"
    for partition in range(depth):
        counters = placement.counters._replace(slice=(placement.counters.slice * depth + partition) % COUNTER_RANGE)
        position = np.array(placement.head.position[:]) + (partition - depth // 2) * thickness * directions[2]
        head = ismrmrd.ImageHeader.from_acquisition(
            placement.head,
            version=1,
            average=0,
            position=tuple(position),
            read_dir=tuple(directions[0]),
            phase_dir=tuple(directions[1]),
            slice_dir=tuple(directions[2]),
            field_of_view=(dx * columns, dy * rows, thickness),
            **counters._asdict(),
        )
        images = []
        for series, volume in arrays.items():
            stack = volume[..., partition, :, :].reshape(-1, rows, columns)
            for number, pixels in enumerate(stack, (placement.place * depth + partition) * len(stack) + 1):
                head.image_series_index, head.image_index = series.number, number % COUNTER_RANGE
                head.image_type = ismrmrd.IMTYPE_PHASE if series is PHASE else ismrmrd.IMTYPE_MAGNITUDE
                meta = ismrmrd.Meta(series_meta(series, number, diagnostics) | shared)
                images.append(ismrmrd.Image(head, meta=meta, data=pixels.copy()))
        yield SliceImages(images, diagnostics, mask, counters, placement.counters, depth - 1 - partition)
