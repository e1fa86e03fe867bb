"""Give the mean of regions, and their differences, with credible intervals."""

from __future__ import annotations

import argparse
import logging
import math
import sys
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from recon_core.errors import SettingsError

log = logging.getLogger(__name__)

_SHAPES = {"circle": "X,Y,RADIUS", "box": "X0,Y0,X1,Y1"}
_FORMATS = ("table", "csv", "json")


class _Shape(NamedTuple):
    kind: str
    text: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", type=Path, help="a result with --posterior-samples; 64 are best")
    parser.add_argument(
        "--labels", metavar="FILE", type=Path,
        help="regions as whole numbers in NIfTI, .mgz or NumPy with axes ([slice,] y, x); or an .npz of named masks",
    )  # fmt: skip
    parser.add_argument(
        "--names", metavar="FILE", type=Path,
        help="label names: lines such as 1,thalamus, JSON, or a colour table of FreeSurfer, ITK-SNAP or 3D Slicer",
    )  # fmt: skip
    for kind, numbers in _SHAPES.items():
        parser.add_argument(
            f"--{kind}", dest="shapes", action="append", default=[], type=partial(_Shape, kind),
            metavar=f"[NAME=]{numbers}[,SLICE]", help=f"a {kind}, in pixels from 0 with x along a row; may be repeated",
        )  # fmt: skip
    parser.add_argument("--slice", metavar="N", type=int, help="the slice of every region that does not say")
    parser.add_argument(
        "--difference", nargs=2, action="append", metavar=("A", "B"),
        help="region A minus region B, by name or label number; may be repeated (default: that of two regions)",
    )  # fmt: skip
    parser.add_argument(
        "--series", choices=("image", "map"), help="what to measure (default: the parameter map, if there is one)"
    )
    parser.add_argument(
        "--probability",
        metavar="P",
        type=float,
        default=0.9,
        help="probability of the credible intervals (default: 0.9)",
    )
    parser.add_argument(
        "--format", choices=_FORMATS, help="how to write the estimates (default: by the output's suffix, or a table)"
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, help="the file to write (default: standard output)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an output that exists")


def _shapes(given: list[_Shape]) -> dict[str, Any]:
    from gadgets.regions import Box, Circle

    shapes = {}
    for number, (kind, text) in enumerate(given, 1):
        name, _, numbers = text.rpartition("=")
        count, words = _SHAPES[kind].count(",") + 1, numbers.split(",")
        try:
            values: list[Any] = [*map(float, words[:count]), *map(int, words[count:])]
        except ValueError:
            values = []
        if len(values) - count not in (0, 1) or not all(map(math.isfinite, values)):
            raise SettingsError(f"--{kind} takes [NAME=]{_SHAPES[kind]}[,SLICE], not {text!r}")
        if (name := name or f"{kind} {number}") in shapes:
            raise SettingsError(f"two regions are named {name!r}")
        shapes[name] = (Circle if kind == "circle" else Box)(*values)
    return shapes


def _check_slice(shapes: dict[str, Any], default: int | None, has_labels: bool) -> None:
    """A decimal comma turns the end of a shape's last number into its slice, which `--slice` then contradicts."""
    is_used = has_labels or any(shape.slice is None for shape in shapes.values())
    for name, shape in shapes.items():
        if default is not None and shape.slice not in (None, default):
            conflict = (
                f"region {name!r} ends in slice {shape.slice}, but --slice is {default}; "
                f"if {shape[-2]:g},{shape.slice} is one number, write it with a point"
            )
            if not is_used:
                raise SettingsError(conflict)
            log.warning("%s", conflict)


def run(arguments: argparse.Namespace) -> int:
    from gadgets.export.staging import check_targets, staged
    from gadgets.regions import measure_result, read_names
    from gadgets.regions.labels import label_name
    from gadgets.regions.tables import FORMATS

    if not arguments.shapes and arguments.labels is None:
        raise SettingsError("name the regions, with --labels, --circle or --box")
    output, shapes = arguments.output, _shapes(arguments.shapes)
    _check_slice(shapes, arguments.slice, arguments.labels is not None)
    names = read_names(arguments.names) if arguments.names else {}
    if output:
        inputs = [arguments.result, arguments.labels, arguments.names]
        check_targets([output], arguments.overwrite, [path for path in inputs if path])

    def named(word: str) -> str:
        is_number = word.isdecimal() and word not in shapes and word not in names.values()
        return label_name(int(word), names) if is_number else word

    frames = measure_result(
        arguments.result,
        shapes,
        labels=arguments.labels,
        names=names,
        slice=arguments.slice,
        differences=arguments.difference and [(named(a), named(b)) for a, b in arguments.difference],
        probability=arguments.probability,
        series=arguments.series,
    )
    suffix = output.suffix[1:].lower() if output else ""
    form = arguments.format or (suffix if suffix in _FORMATS else "table")
    if form != "table" or output or not sys.stdout.isatty():  # a table on the screen shows them already
        for warning in dict.fromkeys(warning for frame in frames for warning in frame.warnings):
            log.warning("%s", warning)
    text = FORMATS[form](frames, arguments.probability)
    if output is None:
        sys.stdout.write(text)
    else:
        with staged([output], arguments.overwrite) as folder:
            (folder / output.name).write_text(text, encoding="utf-8")
    return 0
