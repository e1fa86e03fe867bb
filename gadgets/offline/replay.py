"""The file entrance: one scan in, one result out, whole or not at all."""

from __future__ import annotations

import contextlib
import logging
import math
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from gadgets.export import OutputOptions, open_outputs
from gadgets.export.provenance import fingerprint
from gadgets.export.staging import check_targets
from gadgets.formats.arrays.bart import file_named
from gadgets.formats.base import refusing_unreadable
from gadgets.formats.description import Description
from gadgets.formats.sources import STANDARD_INPUT, name_of, naming, open_source, rereadable
from gadgets.frames.census import Census, take_census
from gadgets.frames.lines import is_noise
from gadgets.frames.noise_scan import NoiseScan
from gadgets.layouts.undersampling import Undersampling
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import Limits
from gadgets.offline.body_coil import file_and_group, open_scan
from gadgets.offline.resume import journal_of
from gadgets.pipeline import Notice, SliceImages, reconstruct_scan
from gadgets.pipeline.task import Pool
from gadgets.pipeline.workers import ThisProcess, Workers
from recon_core.errors import ReconError
from recon_core.numerics.cores import usable_cores
from recon_core.settings import Settings

if TYPE_CHECKING:
    from gadgets.offline.resume.journal import Journal

log = logging.getLogger(__name__)

#: Offline there is no limit on buffered data but the machine's memory.
FILE_LIMITS = Limits(buffered_bytes=sys.maxsize)

_PIXELS_A_WORKER = 2 * 256**2  # with less to do, a worker takes longer to start than it saves
_MOST_NAMED = 8  # failed frames in a message; the result's notices hold them all
_MOST_WORKERS = 16  # unless asked for: each takes memory


class FramesMissing(ReconError):
    """Some frames have no image. The others were written."""


@dataclass(frozen=True)
class Reading:
    """Choices of how a file is read."""

    group: str | None = None  #: of a file with several scans or arrays
    noise_file: Path | None = None  #: takes the place of the scan's own noise lines
    undersampling: Undersampling | None = None
    description: Description = field(default_factory=Description)
    body_coil: Path | None = None  #: the body coil's scan, which implies intensity correction

    def recorded(self) -> dict[str, object]:
        """Those that were made, under the names of their flags, as a result records them."""
        choices: dict[str, object] = {} if self.group is None else {"group": self.group}
        for name, value in self.description.given().items():
            choices[name] = fingerprint(value) if isinstance(value, Path) and value.is_file() else str(value)
        for name, path in (("noise", self.noise_file), ("body-coil", self.body_coil)):
            file, group = file_and_group(path or "")
            if file.is_file():
                choices[name] = fingerprint(file) + (f":{group}" if group else "")
        if self.undersampling is not None:
            choices["undersample"] = self.undersampling.acceleration
            choices["calibration-lines"] = self.undersampling.calibration_lines
            choices["mask"] = "random" if self.undersampling.at_random else "uniform"
        return choices

    def companions_of(self, scan: Path) -> tuple[Path, ...]:
        """The other files that it would be read from, such as its Pulseq sequence."""
        with naming(scan), open_source(scan, self.group, self.description) as source:
            return source.companions


def read_noise(path: Path | str) -> NoiseScan:
    """The noise lines of a file, or of FILE:GROUP, whatever else it holds."""
    with naming(path), open_source(*file_and_group(path), for_noise=True) as source:
        noise = NoiseScan(source.header.coil_names)
        for acquisition in filter(is_noise, source.acquisitions()):
            FILE_LIMITS.check_coils(acquisition.active_channels)
            noise.add(acquisition)
        if not noise:
            raise ReconError("it holds no usable lines that are flagged as noise")
    return noise


def worthwhile_workers(header: ScanHeader, census: Census) -> int:
    """How many processes the scan can keep busy for long enough; 1 stands for this process."""
    x, y, z = header.encoding_space().recon.matrix
    pixels = len(census.images) * (math.prod((x, y, z)) if census.is_volume else x * y)
    return max(min(usable_cores(), _MOST_WORKERS, _members(header, census), pixels // _PIXELS_A_WORKER), 1)


def _members(header: ScanHeader, census: Census) -> int:
    """About how many slices or planes there are to sample."""
    return len(census.images) * (header.encoding_space().recon.matrix[0] if census.is_volume else 1)


def replay_file(
    source: Path | str,
    output: Path,
    settings: Settings | None = None,
    *,
    options: OutputOptions | None = None,
    reading: Reading | None = None,
    workers: int | None = 1,
    progress: Callable[[int, float], None] | None = None,
    resume: bool = False,
    resumable: bool = True,
) -> list[Path]:
    """Reconstruct `source` ("-" is standard input) and return the paths written.

    If some slices fail, the others are written, and ReconError then names the ones that are missing.
    `workers` is a number of processes, of which 1 is this one and None as many as are worthwhile.
    `progress` is told the number of frames, and how many are done.
    `resume` goes on from the journal that an interrupted call left beside `output`; unless `resumable`, none is kept.
    If `resume` finds the finished result, that path comes first all the same.
    """
    settings, reading = settings or Settings(), reading or Reading()
    settings = replace(settings, intensity_correction=True) if reading.body_coil else settings
    errors: list[str] = []
    noise_file = reading.noise_file and file_and_group(reading.noise_file)[0]
    inputs = [Path(path) for path in (source, noise_file) if path and str(path) != STANDARD_INPUT]
    output, options = Path(output), options or OutputOptions()
    is_finished = resume and output.is_file() and not options.overwrite
    if is_finished and str(source) != STANDARD_INPUT and file_named(Path(source)).is_file():
        return _take_finished(file_named(Path(source)), output, settings, options, reading)
    with contextlib.ExitStack() as until_written, contextlib.ExitStack() as stack:
        with naming(source), refusing_unreadable():
            file = stack.enter_context(rereadable(source))
        with_survey = settings.intensity_correction
        scan = stack.enter_context(
            open_scan(source, reading.group, reading.description, with_survey, reading.body_coil, copy=file)
        )
        with naming(source):
            census = take_census(
                scan.header.cut_into_frames(settings.shots_per_frame), scan.acquisitions(), FILE_LIMITS
            )
        if reading.noise_file is not None:
            census.noise = read_noise(reading.noise_file)
            with naming(reading.noise_file):  # noise that was asked for must fit
                census.noise.covariance(census.coils, 0, scan.header.coil_names)
        outputs = stack.enter_context(
            open_outputs(
                output,
                scan.header.xml,
                settings,
                options,
                protect=[*inputs, *scan.companions],
                reading=reading.recorded(),
            )
        )
        members, journal = _members(scan.header, census), None
        if resume or (resumable and (members > 1 or os.path.lexists(journal_of(output)))):
            from gadgets.offline.resume.identity import Identity
            from gadgets.offline.resume.journal import open_journal

            files = {str(path): path for path in (*inputs, *scan.companions)} | {name_of(source): file_named(file)}
            identity = Identity.of(files, settings, reading.recorded())
            journal = until_written.enter_context(open_journal(output, identity, members, resume))
        count = workers or worthwhile_workers(scan.header, census)
        count = count if census.is_volume else min(count, len(census.images))
        results = reconstruct_scan(
            scan.header,
            scan.acquisitions(),
            settings,
            workers=_pool(count, journal, stack),
            limits=FILE_LIMITS,
            census=census,
            undersampling=reading.undersampling,
            progress=progress and partial(progress, len(census.images)),
        )
        for result in _named(stack.enter_context(contextlib.closing(results)), source):
            if not isinstance(result, Notice):
                outputs.add(result)
                continue
            outputs.note(result.level, result.text)
            if result.level == "error":
                errors.append(result.text)
            else:
                log.log(logging.INFO if result.level == "info" else logging.WARNING, "%s", result.text)
        if errors and not outputs.series:
            with naming(source):
                raise ReconError(summary_of(errors))
    if errors:
        raise FramesMissing(f"{name_of(source)}: {summary_of(errors)}; the other images were written to {output}")
    return outputs.written


def _pool(count: int, journal: Journal | None, stack: contextlib.ExitStack) -> Pool | None:
    workers = stack.enter_context(Workers(count, warm=False)) if count > 1 else None
    if journal is None:
        return workers
    from gadgets.offline.resume.pool import JournalledPool

    return JournalledPool(workers or stack.enter_context(ThisProcess()), journal)


def _take_finished(
    source: Path, output: Path, settings: Settings, options: OutputOptions, reading: Reading
) -> list[Path]:
    """What is left to resume once the result exists."""
    from gadgets.offline.finished import check_finished, complete

    check_targets([output], overwrite=True, protect=[source])
    companions, advice = reading.companions_of(source), "use --overwrite or another output"
    errors = check_finished(output, source, lambda: companions, settings, reading.recorded(), advice)
    others = [file_and_group(path)[0] for path in (reading.noise_file, reading.body_coil) if path]
    for path in (source, *companions, *others):  # the result's fingerprints cover only parts of a large file
        if path.stat().st_ctime > output.stat().st_mtime:
            raise ReconError(f"{path} may have changed since {output} was made; {advice}")
    log.info("%s is finished already, so nothing is sampled", output)
    written = complete(output, options)
    if errors:
        raise FramesMissing(f"{source}: {summary_of(errors)}; the other images are in {output}")
    return [output, *written]


def summary_of(errors: list[str]) -> str:
    """The errors of several frames in one line. Each begins with its frame's counters and a colon."""
    frames = defaultdict(list)
    for error in sorted(errors):
        frame, _, cause = error.partition(": ")
        frames[cause].append(frame)
    parts = [
        " and ".join(names[:_MOST_NAMED])
        + (f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED))
        + f": {cause}"
        for cause, names in frames.items()
    ]
    return "; ".join(parts[:_MOST_NAMED]) + f"; and {len(parts) - _MOST_NAMED} more" * (len(parts) > _MOST_NAMED)


def _named(results: Iterator[SliceImages | Notice], source: Path | str) -> Iterator[SliceImages | Notice]:
    with naming(source):
        yield from results
