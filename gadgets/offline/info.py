"""What `bayesrecon info` says. The scan is read and checked by the code that reconstructs it, short of sampling."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

from gadgets.frames.buffer import FrameBuffer, Release
from gadgets.frames.census import Census, NoImages, take_census
from gadgets.frames.lines import Counters
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.sorter import LineSorter, describe
from gadgets.layouts import layout_of
from gadgets.layouts.base import ScanContext
from gadgets.layouts.cartesian import times
from gadgets.mrd.header import Grid, ScanHeader
from gadgets.mrd.limits import LimitError
from gadgets.mrd.sources import Source
from gadgets.offline.replay import FILE_LIMITS, summary_of
from recon_core.errors import ReconError
from recon_core.inference.inspection import inspect
from recon_core.settings import Settings

_MOST_WARNINGS = 4  # of one frame; a volume may have one for each plane

Row = tuple[str, str]


def describe_scan(source: Source, noise_scan: NoiseScan | None = None) -> Iterator[Row]:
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
    found: dict[Counters, dict[str, None]] = {}  # the warnings of each frame's measurements
    scan = ScanContext(header, Settings(), FILE_LIMITS, [noise_scan or census.noise])
    for release in releases(source, buffer, sorter):
        try:
            plan = layout_of(release, header).plan(release, scan)
            for label, text in plan.facts:
                readings[label][text] += 1
            warnings |= dict.fromkeys(plan.warnings)
            for measurement in plan.measurements:
                for warning in inspect(measurement, plan.settings).warnings:
                    found.setdefault(release.frame.counters, {})[warning] = None
        except LimitError:
            raise
        except ReconError as error:
            refusals.append(f"{release.frame.counters}: {error}")
    for label, texts in readings.items():
        for text, count in texts.most_common(4):
            yield label, text if len(texts) == 1 else f"{text} ({count} of {texts.total()} frames)"
    for warning in [*warnings, *buffer.warnings(), *sorter.warnings()]:
        yield "Warning", warning
    for counters, texts_of_frame in found.items():
        yield "Warning", f"{counters}: {'; '.join(list(texts_of_frame)[:_MOST_WARNINGS])}"
    if refusals:
        raise ReconError(summary_of(refusals))


def releases(source: Source, buffer: FrameBuffer, sorter: LineSorter) -> Iterator[Release]:
    """The frames of a file, each as soon as it is whole."""

    def ready() -> Iterator[Release]:
        while (release := buffer.release()) is not None:
            yield release
            buffer.note_sent(release.frame)

    for count, line in enumerate(sorter.lines(source.acquisitions()), 1):
        buffer.add(line)
        if count % 1024 == 0:
            yield from ready()
    buffer.close()
    yield from ready()


def _space(space: Grid) -> str:
    return f"{times(space.matrix)} over {times(space.field_of_view)} mm (readout, phase, partition)"


def _header_rows(header: ScanHeader) -> Iterator[Row]:
    if system := " ".join(header.system[name] for name in ("systemVendor", "systemModel") if name in header.system):
        yield "System", system
    if "protocolName" in header.measurement:
        yield "Protocol", header.measurement["protocolName"]
    yield "Trajectory", header.encoding_space().trajectory
    yield "Encoded", _space(header.encoding_space().encoded)
    yield "Recon", _space(header.encoding_space().recon)
    if header.conjugate:
        yield "Orientation", "the samples are conjugated, so that the image agrees with Siemens' direction vectors"


def _counters(census: Census) -> str:
    counts = dict(zip(Counters._fields, (len(set(values)) for values in zip(*census.images, strict=True)), strict=True))
    shown = [(name, count) for name, count in reversed(counts.items()) if count > 1 or name == "slice"]
    names = {"slice": "slab"} if census.is_volume else {}
    return " × ".join(f"{count} {names.get(name, name)}{'s' * (count > 1)}" for name, count in shown)
