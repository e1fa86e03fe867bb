"""Results as ISMRMRD image series, with their geometry, counters, names and diagnostics."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import ismrmrd
import numpy as np

from gadgets.export.provenance import FORMAT_VERSION
from gadgets.frames.lines import Counters
from gadgets.layouts.grid import Axis
from gadgets.mrd.header import Encoding
from recon_core.result import Diagnostics, Reconstruction
from recon_core.settings import Settings
from recon_core.version import VERSION


class Series(NamedTuple):
    number: int
    field: str  #: of `Reconstruction`
    name: str


#: A series' number is its `image_series_index`.
SERIES = (
    Series(1, "mean", "MMSE"),
    Series(2, "std", "Uncertainty"),
    Series(3, "lower", "Lower bound"),
    Series(4, "upper", "Upper bound"),
    Series(5, "phase", "Phase"),
    Series(6, "samples", "Posterior samples"),
)

_COUNTER_RANGE = 2**16


@dataclass(frozen=True)
class SliceImages:
    """Every series' images of one 2-D slice. The slices of a volume share their diagnostics and mask."""

    images: list[ismrmrd.Image]
    diagnostics: Diagnostics
    mask: np.ndarray  #: what was measured: bool, axes (ky, kx), or (kz, ky) for a volume
    counters: Counters


class Numbering:
    """A frame's place in its series, from 0, fixed by its counters wherever the header or a census lists them all."""

    def __init__(self, encoding: Encoding, known: Sequence[Counters] = ()) -> None:
        self._ranges = [encoding.limits.get(name, (0, 0))[:2] for name in Counters._fields]
        self._announced = math.prod(last - first + 1 for first, last in self._ranges)
        if self._announced >= _COUNTER_RANGE or any(self._by_header(counters) is None for counters in known):
            self._announced = 0
        self._others = {} if self._announced else {counters: place for place, counters in enumerate(known)}

    def _by_header(self, counters: Counters) -> int | None:
        place = 0
        for value, (first, last) in zip(counters, self._ranges, strict=True):
            if not first <= value <= last:
                return None
            place = place * (last - first + 1) + value - first
        return place

    def place(self, counters: Counters) -> int:
        place = self._by_header(counters) if self._announced else None
        return self._others.setdefault(counters, self._announced + len(self._others)) if place is None else place


@dataclass(frozen=True)
class Placement:
    """Where a frame's images belong: in the patient, and in their series."""

    head: ismrmrd.AcquisitionHeader
    axes: tuple[Axis, Axis, Axis]  #: (z, y, x)
    counters: Counters
    place: int

    def directions(self) -> np.ndarray:
        """Unit vectors (read, phase, slice). Lines that give none, as simulations do, are taken as axial."""
        read, phase, normal = np.array([self.head.read_dir[:], self.head.phase_dir[:], self.head.slice_dir[:]])
        if not np.linalg.norm(np.cross(read, phase)) > 0.5:
            return np.eye(3)
        return np.array([read, phase, normal if np.linalg.norm(normal) > 0.5 else np.cross(read, phase)])


def make_images(
    result: Reconstruction, mask: np.ndarray, placement: Placement, settings: Settings, figures: Mapping[str, float]
) -> Iterator[SliceImages]:
    """The slices of a result whose pixels have axes (z, y, x). `figures` are recorded beside the diagnostics."""
    z, y, x = placement.axes
    directions = placement.directions()
    shared = _shared_meta(result.diagnostics, settings, figures, directions)
    for partition in range(z.kept):
        counters = placement.counters._replace(slice=(placement.counters.slice * z.kept + partition) % _COUNTER_RANGE)
        position = np.array(placement.head.position[:]) + (partition - z.kept // 2) * z.spacing * directions[2]
        head = ismrmrd.ImageHeader.from_acquisition(
            placement.head,
            version=1,
            average=0,
            position=tuple(position),
            read_dir=tuple(directions[0]),
            phase_dir=tuple(directions[1]),
            slice_dir=tuple(directions[2]),
            field_of_view=(x.spacing * x.kept, y.spacing * y.kept, z.spacing),
            **counters._asdict(),
        )
        images = []
        for series in SERIES:
            if (volume := getattr(result, series.field)) is None:
                continue
            planes = volume[..., partition, :, :].reshape(-1, y.kept, x.kept)
            for number, pixels in enumerate(planes, (placement.place * z.kept + partition) * len(planes) + 1):
                head.image_series_index, head.image_index = series.number, number % _COUNTER_RANGE
                head.image_type = ismrmrd.IMTYPE_PHASE if series.field == "phase" else ismrmrd.IMTYPE_MAGNITUDE
                meta = ismrmrd.Meta(_series_meta(series, number, result.diagnostics.warnings) | shared)
                images.append(ismrmrd.Image(head, meta=meta, data=pixels.copy()))
        yield SliceImages(images, result.diagnostics, mask, counters)


def _series_meta(series: Series, number: int, warnings: Sequence[str]) -> dict[str, object]:
    comment = " ".join([f"{series.name}.", *(["WARNING:", *warnings] if warnings else [])])
    return {
        "DataRole": "Image" if series.field == "mean" else ["Image", "Quantitative"],
        "SequenceDescriptionAdditional": series.name,
        "ImageComments": comment,
        "GADGETRON_DataRole": "Image",
        "GADGETRON_ImageNumber": str(number),
        "GADGETRON_SeqDescription": f"_{series.name}",
        "GADGETRON_ImageComment": comment,
    }


def _shared_meta(
    diagnostics: Diagnostics, settings: Settings, figures: Mapping[str, float], directions: np.ndarray
) -> dict[str, object]:
    options = json.dumps(settings.as_options())
    provenance = {"version": VERSION, "format_version": FORMAT_VERSION, "seed": settings.seed, "options": options}
    recorded = {**provenance, **diagnostics.figures(), **figures}
    return {
        "ImageRowDir": [f"{value:.8f}" for value in directions[0]],
        "ImageColumnDir": [f"{value:.8f}" for value in directions[1]],
        "Keep_image_geometry": "1",
        **{f"bayesrecon_{name}": _text(value) for name, value in recorded.items()},
    }


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)
