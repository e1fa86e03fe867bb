"""What `bayesrecon info` says: the scan goes through the same reading as for a reconstruction, short of sampling."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from gadgets.frames.buffer import FrameBuffer, Release
from gadgets.frames.census import Census, NoImages, take_census
from gadgets.frames.lines import Counters, LineSorter, describe
from gadgets.frames.noise_scan import NoiseScan
from gadgets.layouts.assembly import KSpace, assemble
from gadgets.layouts.planes import sampling_pattern
from gadgets.mrd.header import ScanHeader, Space
from gadgets.mrd.sources import Source
from gadgets.offline.replay import FILE_LIMITS
from gadgets.pipeline.task import noise_covariance
from recon_core.calibration.block import has_calibration
from recon_core.errors import ReconError

Row = tuple[str, str]


def summarise(source: Source, noise: NoiseScan | None = None) -> Iterator[Row]:
    """Labelled lines, without patient details. A scan that would be refused raises once the rest has been said."""
    header = source.header
    yield "Format", source.format
    yield from _header_rows(header)
    try:
        census = take_census(header, source.acquisitions(), FILE_LIMITS)
    except NoImages as refusal:
        if not refusal.has_noise:
            raise
        yield "Lines", f"{refusal}; it can serve as another scan's --noise"
        return
    yield "Lines", describe(census.tally)
    yield "Coils", str(census.coils)
    yield "Counters", _counters(census)
    buffer, sorter = FrameBuffer(header, census), LineSorter(header, FILE_LIMITS, NoiseScan())
    readings: dict[str, Counter[str]] = defaultdict(Counter)
    warnings: dict[str, None] = {}
    refusals = []
    for release in _releases(source, buffer, sorter):
        try:
            kspace = assemble(release.lines, release.calibration, header, FILE_LIMITS)
            for label, text in _frame_rows(kspace, release, header, noise or census.noise):
                readings[label][text] += 1
            warnings |= dict.fromkeys(kspace.warnings)
        except ReconError as error:
            refusals.append(f"{release.frame.counters}: {error}")
    for label, texts in readings.items():
        for text, count in texts.most_common(4):
            yield label, text if len(texts) == 1 else f"{text} ({count} of {texts.total()} frames)"
    for warning in [*warnings, *buffer.warnings(), *sorter.warnings()]:
        yield "Warning", warning
    if refusals:
        raise ReconError(refusals[0])


def _releases(source: Source, buffer: FrameBuffer, sorter: LineSorter) -> Iterator[Release]:
    def ready() -> Iterator[Release]:
        while (release := buffer.release()) is not None:
            yield release
            buffer.delivered(release.frame)

    for count, line in enumerate(filter(None, map(sorter.sort, source.acquisitions())), 1):
        buffer.add(line)
        if count % 1024 == 0:
            yield from ready()
    buffer.closed = True
    yield from ready()


def _times(values: Iterable[float]) -> str:
    return " × ".join(f"{value:.4g}" for value in values)


def _space(space: Space) -> str:
    return f"{_times(space.matrix)} over {_times(space.field_of_view)} mm (readout, phase, partition)"


def _header_rows(header: ScanHeader) -> Iterator[Row]:
    if system := " ".join(header.system[name] for name in ("systemVendor", "systemModel") if name in header.system):
        yield "System", system
    if "protocolName" in header.measurement:
        yield "Protocol", header.measurement["protocolName"]
    yield "Trajectory", header.encoding().trajectory
    yield "Encoded", _space(header.encoding().encoded)
    yield "Recon", _space(header.encoding().recon)
    if header.conjugate:
        yield "Orientation", "the samples are conjugated, so that the image agrees with Siemens' direction vectors"


def _counters(census: Census) -> str:
    counts = dict(zip(Counters._fields, (len(set(values)) for values in zip(*census.images, strict=True)), strict=True))
    shown = [(name, count) for name, count in reversed(counts.items()) if count > 1 or name == "slice"]
    names = {"slice": "slab"} if census.is_volume else {}
    return " × ".join(f"{count} {names.get(name, name)}{'s' * (count > 1)}" for name, count in shown)


def _frame_rows(kspace: KSpace, release: Release, header: ScanHeader, noise: NoiseScan) -> Iterator[Row]:
    z, y, x = kspace.axes
    repeats = kspace.counts.max(-1)
    lines = np.count_nonzero(repeats)
    sampling = f"{lines} of {repeats.size} lines (acceleration {repeats.size / lines:.2f})"
    yield "Sampling", sampling + (f", measured up to {repeats.max():.0f} times" if repeats.max() > 1 else "")
    columns = np.count_nonzero(kspace.counts.any((0, 1)))
    oversampling = f"oversampled by {kspace.oversampling:.3g}" if kspace.oversampling > 1.01 else "not oversampled"
    yield "Readout", f"{oversampling}; {columns} of {x.solved} samples on the grid are measured"
    solved = _times(sampling_pattern(kspace).shape)
    yield "Solved on", f"planes of {solved} (partition, phase)" if kspace.is_volume else f"{solved} (phase, readout)"
    images = f"{z.kept} of " if kspace.is_volume else ""
    yield (
        "Images",
        f"{images}{y.kept} × {x.kept} (rows, columns), voxels of {_times([y.spacing, x.spacing, z.spacing])} mm",
    )
    if noise_covariance(kspace, header, [noise]) is None:
        yield "Noise", "estimated from the data"
    else:
        dwell_times = f"{' and '.join(f'{time:.4g}' for time in noise.dwell_times)} µs"
        yield "Noise", f"from the noise scan; dwell time {dwell_times}, against {kspace.head.sample_time_us:.4g} µs"
    if release.frame.coils == 1:
        yield "Coil maps", "none are needed"
    elif release.calibration is not None:
        yield "Coil maps", f"from {release.calibration.source}"
    elif has_calibration(sampling_pattern(kspace)):
        yield "Coil maps", "from the fully sampled centre"
    else:
        raise ReconError("there is no calibration region: the centre of k-space is not fully sampled")
