"""One frame of a file as a full Cartesian slice, read by the code that reconstructs it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import ismrmrd
import numpy as np

from gadgets.formats.base import Source
from gadgets.frames.buffer import FrameBuffer, Release
from gadgets.frames.census import Census, take_census
from gadgets.frames.lines import Counters, is_noise
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.series import Group, Grouper
from gadgets.frames.sorter import LineSorter
from gadgets.layouts import layout_of
from gadgets.layouts.base import Plan, ScanContext
from gadgets.layouts.slice import SliceLayout
from gadgets.mrd.header import ScanHeader
from gadgets.offline.info import groups
from gadgets.offline.replay import FILE_LIMITS
from gadgets.pipeline.jobs import plan_group
from gadgets.planning.duration import Duration, duration_of
from recon_core.errors import ReconError, SettingsError
from recon_core.findings import Finding
from recon_core.model.measurement import Measurement
from recon_core.settings import Settings

_MOST_LISTED = 12


@dataclass(frozen=True)
class FullSlice:
    measurement: Measurement
    spacing: tuple[float, float]  #: (y, x) of its images in mm, by the header
    counters: Counters
    choice: str  #: which of the file's frames it is, in words
    duration: Duration
    findings: list[Finding]  #: about the header and the raw data
    has_reference_scan: bool
    is_in_series: bool  #: `recon` would sample it together with other frames


def counters_in(frame: str | None) -> dict[str, int]:
    """From text such as "contrast=1,repetition=2"."""
    names = [name for name in Counters._fields if name != "slice"]
    parts = [re.fullmatch(r"\s*(\w+)\s*=\s*([0-9]{1,9})\s*", part) for part in frame.split(",")] if frame else []
    counters = {part[1]: int(part[2]) for part in parts if part and part[1] in names}
    if len(counters) < len(parts):
        raise SettingsError(f"--frame takes each of {', '.join(names)} once at most, as in contrast=1; not {frame!r}")
    return counters


def read_full_slice(
    source: Source, settings: Settings, wanted: dict[str, int], noise: NoiseScan | None, train_length: int | None
) -> FullSlice:
    """`wanted` holds the counters that were asked for. Of the others, it takes the middle slice and the first frame."""
    header, depths = source.header, dict[int, float]()
    census = take_census(header, _noting_depths(source, depths), FILE_LIMITS)
    if census.is_volume:
        raise ReconError("planning takes Cartesian 2-D slices, and this scan is a volume")
    if noise is not None:
        noise.covariance(census.coils, 0, header.coil_names)  # noise that was asked for must fit
    counters, choice = _chosen(census, depths, wanted)
    buffer, sorter = FrameBuffer(header, census), LineSorter(header, FILE_LIMITS, NoiseScan())
    found: tuple[Release, Plan, bool] | None = None
    for group in groups(source, Grouper(buffer, header, settings, census), buffer, sorter):
        for release in group.due:
            _check_kind(release, header)
            if release.frame.counters == counters:
                scan = ScanContext(header, settings, FILE_LIMITS, [noise or census.noise])
                found = release, _plan_of(release, group, scan), len(group.releases) > 1
    if found is None:
        raise ReconError(f"{counters} has no lines to make an image from")
    release, plan, is_in_series = found
    (measurement,), (_, rows, columns), (_, down, across) = plan.measurements, plan.shape, plan.spacing
    is_separate = release.reference is not None and release.reference.is_separate
    return FullSlice(
        # Lines that are taken out must not shape the coil maps.
        replace(measurement, kept_shape=(rows, columns), reference=measurement.reference if is_separate else None),
        (down, across),
        counters,
        choice,
        duration_of(release.lines, header, train_length),
        [*plan.findings, *header.findings, *buffer.findings(), *sorter.findings()],
        is_separate,
        is_in_series,
    )


def _noting_depths(source: Source, depths: dict[int, float]) -> Iterator[ismrmrd.Acquisition]:
    """The acquisitions. `depths` is filled with each slice's position along its normal."""
    for line in source.acquisitions():
        if not is_noise(line):
            depths[line.idx.slice] = float(np.dot(line.position[:], line.slice_dir[:]))
        yield line


def _chosen(census: Census, depths: dict[int, float], wanted: dict[str, int]) -> tuple[Counters, str]:
    """The middle slice is that in space, since a scanner may number its slices in the order of time."""
    frames = census.images
    for name, value in wanted.items():
        values = sorted({getattr(one, name) for one in frames})
        if value not in values:
            listed = ", ".join(map(str, values)) if len(values) <= _MOST_LISTED else f"{values[0]} to {values[-1]}"
            raise ReconError(f"there is no {name} {value}; the scan has {listed}")
        frames = [one for one in frames if getattr(one, name) == value]
    slices = sorted({one.slice for one in frames}, key=lambda number: (depths.get(number, 0.0), number))
    first, *others = (one for one in frames if one.slice == slices[len(slices) // 2])
    notes = [f"the middle one of {len(slices)} slices"] * (len(slices) > 1)
    notes += [f"the first of {1 + len(others)} frames"] * bool(others)
    return first, str(first) + f" ({', and '.join(notes)})" * bool(notes)


def _check_kind(release: Release, header: ScanHeader) -> None:
    if not isinstance(layout_of(release, header), SliceLayout):
        kind = "radial or spiral" if release.frame.is_off_grid else "EPI or multiband"
        raise ReconError(f"planning takes Cartesian 2-D slices, and this scan is {kind}")


def _plan_of(release: Release, group: Group, scan: ScanContext) -> Plan:
    planned, errors = plan_group(group, scan)
    if release in errors:
        raise errors[release]
    return planned[release][1]
