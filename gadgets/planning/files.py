"""From a file to its forecast, and to the page and the table."""

from __future__ import annotations

import logging
import math
import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from recon_core.errors import ReconError, SettingsError
from recon_core.planning.arrays import counting
from recon_core.planning.forecast import Forecast
from recon_core.planning.question import Question
from recon_core.planning.trials import forecast_for
from recon_core.result import Progress
from recon_core.settings import Settings

if TYPE_CHECKING:
    from gadgets.mrd.header import ScanHeader

log = logging.getLogger(__name__)

Name = str | PathLike[str]
SUFFIXES = (".html", ".csv")


def plan_file(
    path: Name,
    settings: Settings | None = None,
    *,
    output: Name | None = None,
    overwrite: bool = False,
    slice: int | None = None,
    frame: str | None = None,
    pixel_size: str | float | None = None,
    group: str | None = None,
    noise: Name | None = None,
    sequence: Name | None = None,
    axes: str | None = None,
    trajectory: Name | None = None,
    matrix: str | None = None,
    field_of_view: str | None = None,
    progress: Progress | bool | None = None,
    **options: Any,
) -> Forecast:
    """Try accelerations on one slice of a fully sampled raw file, as `bayesrecon plan` does.

    Args:
        settings, options, progress: as for `recon_core.plan_scan`.
        output: write the page and the table too, as OUTPUT.html and OUTPUT.csv. `overwrite` replaces them.
        slice, frame, pixel_size, group, noise, sequence, axes, trajectory, matrix, field_of_view: as the flags.

    Raises:
        ReconError: the scan is not a full Cartesian slice, the lesion does not suit it, or an option cannot be used.
    """
    from gadgets.export.provenance import Provenance
    from gadgets.export.staging import check_targets
    from gadgets.formats.description import Description
    from gadgets.formats.sources import STANDARD_INPUT, naming, open_source
    from gadgets.offline.body_coil import file_and_group
    from gadgets.offline.replay import Reading, read_noise
    from gadgets.planning.full_slice import counters_in, read_full_slice

    question, options = Question.among(options)
    settings, targets = (settings or Settings()).updated(options), targets_for(output) if output else []
    if settings.fit_option:
        raise SettingsError(f"planning looks for lesions in an image, and cannot go with fit '{settings.fit}'")
    wanted, sizes = counters_in(frame) | ({} if slice is None else {"slice": slice}), _sizes_in(pixel_size)
    sequence_file, points_file, noise_file = (Path(name) if name else None for name in (sequence, trajectory, noise))
    reading = Reading(group, noise_file, None, Description(sequence_file, axes, points_file, matrix, field_of_view))
    inputs = [Path(path)] * (str(path) != STANDARD_INPUT) + ([file_and_group(noise_file)[0]] if noise_file else [])
    check_targets(targets, overwrite, inputs)
    noise_scan = read_noise(noise_file) if noise_file else None
    with naming(Path(path)), open_source(Path(path), group, reading.description) as source:
        inputs += source.companions
        check_targets(targets, overwrite, inputs)
        full = read_full_slice(source, settings, wanted, noise_scan, question.echo_train_length)
        if sizes is None and field_of_view is None and not _gives_pixel_size(source.header):
            raise ReconError(
                "it does not say how large a pixel is; give --pixel-size in mm, or for an array --field-of-view"
            )
    for finding in settings.idle_options():
        log.warning("%s", finding.text)
    if question.scan_time:
        full = replace(full, duration=full.duration._replace(seconds=question.scan_time, source="--scan-time"))
    question = replace(question, scan_time=full.duration.seconds, echo_train_length=full.duration.echo_train_length)
    with counting(progress) as told, naming(Path(path)):
        forecast = forecast_for(
            full.measurement, sizes or full.spacing, question, settings, findings=full.findings, progress=told
        )
    log.info("this is for %s", full.choice)
    if targets:
        from gadgets.planning.outputs import write_outputs

        write_outputs(forecast, full, Provenance.of(forecast.settings, inputs, reading.recorded()), targets, overwrite)
    return forecast


def targets_for(output: Name) -> list[Path]:
    """The page and the table. `output` may end as either does."""
    path = Path(output)
    stem = path.stem if path.suffix.lower() in SUFFIXES else path.name
    return [path.parent / (stem + suffix) for suffix in SUFFIXES]


def _sizes_in(text: str | float | None) -> tuple[float, float] | None:
    """(y, x) from "X" or "XxY"."""
    if text is None:
        return None
    try:
        sizes = [float(word) for word in re.split("[x×]", str(text).lower().removesuffix("mm"))]
    except ValueError:
        sizes = []
    if len(sizes) not in (1, 2) or not all(0 < size < math.inf for size in sizes):
        raise SettingsError(f"--pixel-size must be one or two positive numbers in mm, such as 0.9x1.2, not {text!r}")
    return sizes[-1], sizes[0]


def _gives_pixel_size(header: ScanHeader) -> bool:
    """The header that is made up for an array has no resonance frequency, and voxels of 1 mm."""
    encoded, recon = header.encoding_space().encoded, header.encoding_space().recon
    is_made_up = not header.resonance_frequency and recon.field_of_view == recon.matrix
    return not is_made_up and all(encoded.field_of_view[axis] or recon.field_of_view[axis] for axis in (0, 1))
