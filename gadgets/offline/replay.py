"""The file entrance: one scan in, one result out, whole or not at all."""

from __future__ import annotations

import contextlib
import logging
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from gadgets.export import OutputOptions, open_outputs
from gadgets.export.provenance import fingerprint
from gadgets.formats.description import Description
from gadgets.formats.sources import STANDARD_INPUT, name_of, naming, open_source
from gadgets.frames.census import Census, take_census
from gadgets.frames.lines import is_noise
from gadgets.frames.noise_scan import NoiseScan
from gadgets.layouts.undersampling import Undersampling
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import Limits
from gadgets.offline.body_coil import file_and_group, open_scan
from gadgets.pipeline import Notice, SliceImages, reconstruct_scan
from gadgets.pipeline.workers import Workers
from recon_core.errors import ReconError
from recon_core.numerics.cores import usable_cores
from recon_core.settings import Settings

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
    tasks = len(census.images) * (x if census.is_volume else 1)
    return max(min(usable_cores(), _MOST_WORKERS, tasks, pixels // _PIXELS_A_WORKER), 1)


def replay_file(
    source: Path | str,
    output: Path,
    settings: Settings | None = None,
    *,
    options: OutputOptions | None = None,
    reading: Reading | None = None,
    workers: int | None = 1,
    progress: Callable[[int, float], None] | None = None,
) -> list[Path]:
    """Reconstruct `source` ("-" is standard input) and return the paths written.

    If some slices fail, the others are written, and ReconError then names the ones that are missing.
    `workers` is a number of processes, of which 1 is this one and None as many as are worthwhile.
    `progress` is told the number of frames, and how many are done.
    """
    settings, reading = settings or Settings(), reading or Reading()
    settings = replace(settings, intensity_correction=True) if reading.body_coil else settings
    errors: list[str] = []
    noise_file = reading.noise_file and file_and_group(reading.noise_file)[0]
    inputs = [Path(path) for path in (source, noise_file) if path and str(path) != STANDARD_INPUT]
    with contextlib.ExitStack() as stack:
        scan = stack.enter_context(
            open_scan(source, reading.group, reading.description, settings.intensity_correction, reading.body_coil)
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
        count = workers or worthwhile_workers(scan.header, census)
        count = count if census.is_volume else min(count, len(census.images))
        results = reconstruct_scan(
            scan.header,
            scan.acquisitions(),
            settings,
            workers=stack.enter_context(Workers(count, warm=False)) if count > 1 else None,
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
