"""What `bayesrecon info` says. The scan is read and checked by the code that reconstructs it, short of sampling."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

from gadgets.formats.base import Source
from gadgets.frames.buffer import FrameBuffer
from gadgets.frames.census import Census, NoImages, take_census
from gadgets.frames.lines import Counters
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.series import Group, Grouper, joint_entry
from gadgets.frames.sorter import LineSorter, describe
from gadgets.frames.survey import SurveyLines
from gadgets.layouts.base import ScanContext
from gadgets.layouts.cartesian import times
from gadgets.mrd.header import Dimensions, ScanHeader
from gadgets.offline.replay import FILE_LIMITS, summary_of
from gadgets.pipeline.jobs import jobs_for, plan_group
from gadgets.pipeline.survey import Survey, survey_in
from recon_core.checks.inspection import inspect
from recon_core.corrections.preparation import prepared
from recon_core.errors import ReconError
from recon_core.findings import Finding, gravest_first, verdict_of
from recon_core.settings import Settings

_MOST_WARNINGS = 4  # of one frame; a volume may have one for each plane

Row = tuple[str, str]


def describe_scan(
    source: Source, noise_scan: NoiseScan | None = None, settings: Settings | None = None
) -> Iterator[Row]:
    """Labelled lines, without patient details. A scan that would be refused raises once the rest has been said."""
    settings = settings or Settings()
    header = source.header.cut_into_frames(settings.shots_per_frame)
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
    survey_lines = SurveyLines(FILE_LIMITS) if settings.intensity_correction else None
    buffer, sorter = FrameBuffer(header, census), LineSorter(header, FILE_LIMITS, NoiseScan(), survey_lines)
    readings: dict[str, Counter[str]] = defaultdict(Counter)
    findings: dict[Finding, None] = {}
    refusals = []
    found: dict[Counters, dict[Finding, None]] = {}  # those of each frame's measurements
    scan = ScanContext(header, settings, FILE_LIMITS, [noise_scan or census.noise])
    for group in groups(source, Grouper(buffer, header, settings, census), buffer, sorter):
        planned, errors = plan_group(group, scan)
        plans, frames = [plan for _, plan in planned.values()], [release.frame.counters for release in planned]
        due = [index for index, release in enumerate(planned) if release in group.due]
        refusals += [f"{release.frame.counters}: {error}" for release, error in errors.items() if release in group.due]
        for index in due:
            for label, text in plans[index].facts:
                readings[label][text] += 1
            if len(plans) > 1:
                readings["Joint"][
                    f"{len(plans)} frames share a posterior, along {joint_entry(header, settings).counter}"
                ] += 1
            findings |= dict.fromkeys(plans[index].findings)
        for job in jobs_for(plans, due, group.coupling):
            kept = [frames[job.places[index][0]] for index in job.kept]
            try:
                inspections = inspect(prepared(job.study(plans), settings), plans[0].settings)
            except ReconError as error:
                refusals += [text for counters in set(kept) if (text := f"{counters}: {error}") not in refusals]
                continue
            for counters, index in zip(kept, job.kept, strict=True):
                for finding in inspections[index].findings:
                    found.setdefault(counters, {})[finding] = None
    for label, texts in readings.items():
        for text, count in texts.most_common(4):
            yield label, text if len(texts) == 1 else f"{text} ({count} of {texts.total()} frames)"
    unused = buffer.findings()
    if settings.intensity_correction:
        survey = Survey.of(survey_in(sorter, buffer, census) or [], census.coils, header, FILE_LIMITS)
        yield "Shading", f"corrected from {survey.description}"
        unused = [] if survey.is_of_other_coils else unused
    shared = [*findings, *unused, *header.findings, *sorter.findings(), *settings.idle_options()]
    yield from (("Warning", finding.text) for finding in shared)
    for counters, own in found.items():
        yield from (("Warning", f"{counters}: {finding.text}") for finding in gravest_first(own)[:_MOST_WARNINGS])
    if refusals:
        raise ReconError(summary_of(refusals))
    verdict = verdict_of([*shared, *(finding for own in found.values() for finding in own)])
    yield "Verdict", f"{verdict}, by the checks that need no sampling"


def groups(source: Source, grouper: Grouper, buffer: FrameBuffer, sorter: LineSorter) -> Iterator[Group]:
    """The frames of a file, each group of them as soon as it is whole."""

    def ready() -> Iterator[Group]:
        while (group := grouper.next()) is not None:
            yield group
            grouper.note_sent(group)

    for count, line in enumerate(sorter.lines(source.acquisitions()), 1):
        buffer.add(line)
        if count % 1024 == 0:
            yield from ready()
    buffer.close()
    yield from ready()


def _space(space: Dimensions) -> str:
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
