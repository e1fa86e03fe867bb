"""Try accelerations on a fully sampled scan: scan time, error, coverage, and the faintest lesion that is found."""

from __future__ import annotations

import argparse
import contextlib
import logging
import os
from dataclasses import asdict, fields
from pathlib import Path

from gadgets.commands import set_log_level
from gadgets.commands.options import add_input_flags, add_option_flags, description_from, settings_from
from gadgets.commands.output_path import is_other_format
from gadgets.commands.progress import progress_bar
from gadgets.export.columns import as_lines
from gadgets.planning import wording
from gadgets.planning.files import SUFFIXES, plan_file, targets_for
from recon_core.errors import SettingsError
from recon_core.planning.question import MASKS, SIGNS, Question

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="IN", type=Path, help="a full Cartesian 2-D scan, in any form that recon reads"
    )
    parser.add_argument(
        "-o", "--output", metavar="OUT", help="writes OUT.html and OUT.csv, or IN_plan.* in a folder (default: .)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier page and table")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    parser.add_argument("--slice", metavar="N", type=int, help="the slice's number (default: the middle one)")
    parser.add_argument(
        "--frame", metavar="NAME=N,...", help="the frame, such as contrast=1,repetition=2 (default: the first)"
    )
    parser.add_argument(
        "--pixel-size", metavar="X[xY]", help="the image's pixel size in mm, where the file does not give it"
    )
    group = parser.add_argument_group("what to try, and what to find")

    def add(flag: str, metavar: str, text: str, nargs: str | None = None) -> None:
        default = getattr(Question, flag[2:].replace("-", "_"))
        shown = " ".join(map(str, default)) if nargs else default
        group.add_argument(flag, metavar=metavar, nargs=nargs, help=text + f" (default: {shown})" * bool(default))

    add("--accelerations", "R", "keep one line in R, and the centre; 1 is the full scan", "+")
    add("--masks", "|".join(MASKS), "spacing of the other lines", "+")
    add("--calibration-lines", "N", "lines of the fully sampled centre")
    add("--lesion-mm", "MM", "the lesion's diameter")
    add("--lesion-sign", "|".join(SIGNS), "whether the lesion is darker or brighter than the tissue around it")
    add("--lesion-contrast", "PERCENT", "also name the fastest setting that finds a lesion of this contrast")
    add("--detection-rate", "P", "the share of lesions that must be found")
    add("--false-spots", "N", "false spots that the model reader may call in a slice")
    add("--rounds", "N", "reconstructions with lesions for each setting (default: enough for 160 lesions)")
    add("--scan-time", "SECONDS", "duration of the full scan (default: from its time stamps or its TR)")
    add("--echo-train-length", "N", "lines in a shot (default: from the scan)")
    add_input_flags(parser)
    add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.quiet and not arguments.debug:
        set_log_level(logging.WARNING)
    asked = {item.name: value for item in fields(Question) if (value := getattr(arguments, item.name)) is not None}
    chosen = {
        name: getattr(arguments, name) for name in ("overwrite", "slice", "frame", "pixel_size", "group", "noise")
    }
    output, keywords = _output(arguments.output, arguments.input), asked | chosen | asdict(description_from(arguments))
    with contextlib.nullcontext() if arguments.quiet else progress_bar() as bar:
        progress = None if bar is None else lambda done, total: bar(total, done)
        forecast = plan_file(arguments.input, settings_from(arguments), output=output, progress=progress, **keywords)
    for text in wording.warnings(forecast):
        log.warning("%s", text)
    if not arguments.quiet:
        print(*as_lines(wording.table(forecast)), "", wording.answer(forecast), wording.condition(forecast), sep="\n")
    log.info("wrote %s", ", ".join(map(str, targets_for(output))))
    return 0


def _output(given: str | None, source: Path) -> Path:
    """In a folder, which exists or ends in a slash, the files are named after `source`."""
    path = Path(given or ".")
    if path.is_dir() or str(given).endswith(("/", os.sep)):
        return path / ("plan.html" if str(source) == "-" else f"{source.stem}_plan.html")
    if path.suffix.lower() not in SUFFIXES and (path.suffix.lower() == ".h5" or is_other_format(path)):
        raise SettingsError(f"plan writes a page and a table, not {path}; give -o a name that ends in .html or .csv")
    return path
