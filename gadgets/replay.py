"""The file entrance: one scan in, one result out, whole or not at all."""

from __future__ import annotations

import contextlib
import logging
import math
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from gadgets.export import OutputOptions, open_outputs
from gadgets.mrd.census import Census, take_census
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import Limits
from gadgets.mrd.lines import is_noise
from gadgets.mrd.noise import NoiseScan
from gadgets.mrd.sources import STANDARD_INPUT, naming, open_source
from gadgets.mrd.undersampling import Undersampling
from gadgets.pipeline import Notice, reconstruct_scan
from gadgets.workers import Workers, usable_cores
from recon_core.errors import ReconError
from recon_core.settings import Settings

log = logging.getLogger(__name__)

#: A file is the user's own, so only the machine bounds how much of it is held.
FILE_LIMITS = Limits(buffered_bytes=sys.maxsize)

_PIXELS_A_WORKER = 2 * 256**2  # with less to do, a worker takes longer to start than it saves
_MOST_WORKERS = 16  # unless asked for: each takes memory


def read_noise(path: Path | str) -> NoiseScan:
    """The noise lines of a file, whatever else it holds."""
    with naming(path), open_source(path) as source:
        noise = NoiseScan(source.header.coil_names)
        for acquisition in filter(is_noise, source.acquisitions()):
            FILE_LIMITS.check_coils(acquisition.active_channels)
            noise.add(acquisition)
        if not noise:
            raise ReconError("it holds no usable lines that are flagged as noise")
    return noise


def worthwhile_workers(header: ScanHeader, census: Census) -> int:
    """How many processes the scan can keep busy for long enough; 1 stands for this process."""
    x, y, z = header.encoding().recon.matrix
    pixels = len(census.images) * (math.prod((x, y, z)) if census.is_volume else x * y)
    tasks = len(census.images) * (x if census.is_volume else 1)
    return max(min(usable_cores(), _MOST_WORKERS, tasks, pixels // _PIXELS_A_WORKER), 1)


def replay_file(
    source: Path | str,
    output: Path,
    settings: Settings | None = None,
    *,
    options: OutputOptions | None = None,
    noise_file: Path | None = None,
    group: str | None = None,
    undersampling: Undersampling | None = None,
    workers: int | None = 1,
    progress: Callable[[int, float], None] | None = None,
) -> list[Path]:
    """Reconstruct `source` ("-" is standard input) and return the paths written. One bad slice refuses the file.

    `noise_file` takes the place of the scan's own noise lines. `workers` is a number of processes, of which 1 is this
    one and None as many as are worthwhile. `progress` is told the number of frames, and how many are done.
    """
    settings = settings or Settings()
    inputs = [Path(path) for path in (source, noise_file) if path is not None and str(path) != STANDARD_INPUT]
    with contextlib.ExitStack() as stack:
        with naming(source):
            scan = stack.enter_context(open_source(source, group))
            census = take_census(scan.header, scan.acquisitions(), FILE_LIMITS)
        if noise_file is not None:
            census.noise = read_noise(noise_file)
            with naming(noise_file):
                census.noise.covariance(census.coils, 0, scan.header.coil_names)  # one that was asked for must fit
        count = workers or worthwhile_workers(scan.header, census)
        count = count if census.is_volume else min(count, len(census.images))
        with (
            open_outputs(output, scan.header.xml, settings, options, protect=inputs) as outputs,
            Workers(count, warm=False) if count > 1 else contextlib.nullcontext() as pool,
        ):
            results = reconstruct_scan(
                scan.header,
                scan.acquisitions(),
                settings,
                workers=pool,
                limits=FILE_LIMITS,
                census=census,
                undersampling=undersampling,
                progress=progress and partial(progress, len(census.images)),
            )
            stack.callback(results.close)
            while True:
                with naming(source):
                    result = next(results, None)
                    if isinstance(result, Notice) and result.level == "error":
                        raise ReconError(result.text)
                if result is None:
                    break
                if isinstance(result, Notice):
                    log.log(logging.INFO if result.level == "info" else logging.WARNING, "%s", result.text)
                    outputs.note(result.level, result.text)
                else:
                    outputs.add(result)
    return outputs.written
