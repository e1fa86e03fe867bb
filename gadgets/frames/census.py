"""A first pass over a file, after which it is known exactly when each slice is complete."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import ismrmrd

from gadgets.frames.bands import BandWatch
from gadgets.frames.lines import Counters, array_coils
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.refusals import check_sizes
from gadgets.frames.sorter import LineSorter
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError


class NoImages(ReconError):
    """The scan has no imaging lines."""

    has_noise = False


@dataclass
class Census:
    """How many lines there are to wait for. Keys end in the lines' channel count."""

    noise: NoiseScan
    tally: Counter[str] = field(default_factory=Counter)  #: acquisitions by kind
    frame_lines: Counter[tuple[Counters, int]] = field(default_factory=Counter)
    slice_lines: Counter[tuple[int, int]] = field(default_factory=Counter)
    calibration_lines: Counter[tuple[int, int]] = field(default_factory=Counter)  #: by slice
    coils: int = 0  #: of the receive array
    images: list[Counters] = field(default_factory=list)  #: in the order of a series
    is_volume: bool = False
    bands: BandWatch | None = None  #: if the scan may be multiband


def take_census(header: ScanHeader, acquisitions: Iterable[ismrmrd.Acquisition], limits: Limits) -> Census:
    """Count the lines, and refuse a scan that is unsupported as a whole before any of it is sampled."""
    check_sizes(header, limits)
    sorter = LineSorter(header, limits, NoiseScan(header.coil_names))
    census = Census(sorter.noise_scan, sorter.tally)
    partitions: dict[tuple[Counters, int], int] = {}
    watch = BandWatch(header)
    for line in sorter.lines(acquisitions):
        watch.note(line)
        census.frame_lines[line.counters, line.coils] += 1
        census.slice_lines[line.counters.slice, line.coils] += 1
        limits.check_images(len(census.frame_lines))
        if line.is_calibration_only:
            census.calibration_lines[line.counters.slice, line.coils] += 1
        elif partitions.setdefault((line.counters, line.coils), line.position[0]) != line.position[0]:
            census.is_volume = True
    if not partitions:
        refusal = NoImages(sorter.why_no_image())
        refusal.has_noise = bool(sorter.noise_scan)
        raise refusal
    census.coils = array_coils({coils for _, coils in partitions}, header)
    census.images = sorted(counters for counters, coils in partitions if coils == census.coils)
    if watch.is_suspected:
        times, slices = {counters._replace(slice=0) for counters in census.images}, {*watch.order, *watch.imaged}
        limits.check_images(len(times) * len(slices))
        census.bands, census.images = watch, sorted(one._replace(slice=number) for one in times for number in slices)
    return census
