"""Reconstruct raw data into the MMSE image and its uncertainty map."""

from __future__ import annotations

import argparse
import contextlib
import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from gadgets.commands import set_log_level
from gadgets.commands.export import add_output_flags, output_options_from
from gadgets.commands.options import (
    add_body_coil_flag,
    add_input_flags,
    add_option_flags,
    description_from,
    positive,
    settings_from,
)
from gadgets.commands.output_path import file_for, switch_for
from gadgets.commands.progress import progress_bar
from gadgets.commands.strict import add_strict_flag, exit_status
from gadgets.export.staging import check_targets, staged
from gadgets.export.verdicts import Tally, as_csv, cohort_rows, is_cohort_table
from recon_core.errors import SettingsError

if TYPE_CHECKING:
    from gadgets.layouts.undersampling import Undersampling

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", metavar="IN", nargs="+", type=Path,
        help="ISMRMRD, Siemens .dat, .cfl or an array; - for standard input; several, or a folder, for a cohort",
    )  # fmt: skip
    parser.add_argument(
        "-o", "--output", metavar="OUT", required=True, help="the result OUT.h5, or a folder for it or for a cohort"
    )
    add_input_flags(parser)
    add_body_coil_flag(parser)
    add_output_flags(parser)
    parser.add_argument(
        "--resume", action="store_true", help="go on where an interrupted run with the same input and options stopped"
    )
    parser.add_argument(
        "--workers", metavar="N", type=positive,
        help="processes across slices or files, one core each unless --threads says more (default: use every core)",
    )  # fmt: skip
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run a cohort on this Dask cluster")
    parser.add_argument("--table", metavar="FILE.csv", type=Path, help="also write the table of each scan's verdict")
    add_strict_flag(parser)
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    group = parser.add_argument_group("retrospective undersampling of a full scan, with the error against it")
    group.add_argument("--undersample", metavar="R", type=positive, help="keep one line in R, and the centre")
    group.add_argument(
        "--calibration-lines", metavar="N", type=int, help="lines of the fully sampled centre (default: 24)"
    )
    group.add_argument("--mask", choices=("uniform", "random"), help="spacing of the other lines (default: uniform)")
    add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    settings, options = settings_from(arguments), output_options_from(arguments)
    undersampling = _undersampling(arguments, settings.seed)
    if arguments.quiet and not arguments.debug:
        set_log_level(logging.WARNING)
    sources = arguments.inputs
    is_cohort = len(sources) > 1 or sources[0].is_dir() or arguments.scheduler is not None
    if (arguments.workers or is_cohort) and settings.threads is None:
        settings = replace(settings, threads=1)
    _check_table(arguments, is_cohort)

    from gadgets.offline.replay import Reading, replay_file

    output = arguments.output
    if Path(output).suffix in (".png", ".html", ".cfl") and not is_cohort and not output.endswith("/"):
        options, output = (
            replace(options, **{str(switch_for(Path(output))): True}),
            str(Path(output).with_suffix(".h5")),
        )
    noise_file, body_coil = (
        path.absolute() if is_cohort and path else path for path in (arguments.noise, arguments.body_coil)
    )
    description = description_from(arguments).absolute() if is_cohort else description_from(arguments)
    reading = Reading(arguments.group, noise_file, undersampling, description, body_coil)
    replay = partial(replay_file, settings=settings, options=options, reading=reading, resume=arguments.resume)
    if is_cohort:
        from gadgets.offline.cohort import run_cohort

        try:
            summary = run_cohort(
                sources, Path(output), replay, settings, options, arguments.workers, arguments.scheduler,
                reading.recorded(), reading.companions_of,
            )  # fmt: skip
        except KeyboardInterrupt:
            again = "; --overwrite would make the finished results again" * options.overwrite
            log.warning("to go on, run the same command with --resume%s", again)
            raise
        _write_table(arguments.table, summary.scans)
        verdicts = (tally.verdict for _, tally in summary.scans.values() if tally)
        return 1 if summary.failed else exit_status(arguments, verdicts)
    result = file_for(output, sources[0])
    is_finished = arguments.resume and not options.overwrite and result.is_file()
    with contextlib.nullcontext() if arguments.quiet else progress_bar() as progress:
        written = replay(sources[0], result, workers=arguments.workers, progress=progress)
    if new := written[1:] if is_finished else written:
        log.info("wrote %s", ", ".join(map(str, new)))
    tally = Tally.of_file(written[0])
    log.info("verdict: %s", tally)
    return exit_status(arguments, [tally.verdict])


def _check_table(arguments: argparse.Namespace, is_cohort: bool) -> None:
    """A rerun replaces its own table. Any other file is kept, as results are."""
    if (path := arguments.table) is None:
        return
    if not is_cohort:
        raise SettingsError("--table needs a cohort: several scans, or a folder")
    if path.suffix.lower() != ".csv":
        raise SettingsError(f"--table must name a file that ends in .csv, not {path}")
    check_targets([path], arguments.overwrite or (path.is_file() and is_cohort_table(path)), arguments.inputs)


def _write_table(path: Path | None, scans: Mapping[Path, tuple[str, Tally | None]]) -> None:
    if path is not None:
        with staged([path], overwrite=True) as folder:
            (folder / path.name).write_text(as_csv(cohort_rows(scans)), encoding="utf-8", errors="replace")


def _undersampling(arguments: argparse.Namespace, seed: int) -> Undersampling | None:
    if arguments.undersample is None:
        if arguments.calibration_lines is not None or arguments.mask is not None:
            raise SettingsError("--calibration-lines and --mask need --undersample")
        return None
    from gadgets.layouts.undersampling import Undersampling

    lines = Undersampling.calibration_lines if arguments.calibration_lines is None else arguments.calibration_lines
    return Undersampling(arguments.undersample, lines, arguments.mask == "random", seed)
