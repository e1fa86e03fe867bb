"""Estimates as text: a table to read, CSV for a spreadsheet, or JSON."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from collections.abc import Sequence
from dataclasses import asdict

from gadgets.export.columns import as_lines
from gadgets.regions.grid import Extent
from gadgets.regions.measure import FrameEstimates
from recon_core.regions import Estimate

#: What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s./-]*\d+$", re.IGNORECASE
)


def as_json(frames: Sequence[FrameEstimates], probability: float) -> str:
    return json.dumps({"probability": probability, "frames": [asdict(frame) for frame in frames]}, indent=2) + "\n"


def _as_text(text: str) -> str:
    """What would not stay text in a spreadsheet gets an apostrophe in front."""
    return "'" * bool(_NOT_TEXT.match(text)) + text


def _extent_columns(extent: Extent | None) -> dict[str, float | None]:
    """A difference has no extent."""
    names = ("first_slice", "last_slice", "area_mm2", "volume_mm3")
    if extent is None:
        return dict.fromkeys(names)
    return dict(zip(names, (extent.slices[0], extent.slices[-1], extent.area_mm2, extent.volume_mm3), strict=True))


def as_csv(frames: Sequence[FrameEstimates], probability: float) -> str:
    rows = [
        asdict(estimate)
        | {"name": _as_text(estimate.name)}
        | {"probability": probability, "samples": frame.samples, **frame.frame, "verdict": frame.verdict}
        | _extent_columns(frame.extents.get(estimate.name))
        | {"warnings": _as_text(" | ".join(frame.warnings))}
        | ({"quantity": frame.quantity, "unit": _as_text(frame.unit or "")} if frame.quantity else {})
        for frame in frames
        for estimate in frame.estimates
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _cells(estimate: Estimate) -> list[str]:
    """Figures are rounded to a hundredth or so of the standard deviation."""
    size = max(abs(estimate.lower), abs(estimate.upper))
    digits = 3 + min(int(math.log10(size / estimate.std)), 5) if size and estimate.std > 0 else 4
    mean, lower, upper = (f"{value:.{digits}g}" for value in (estimate.mean, estimate.lower, estimate.upper))
    chance = estimate.probability_positive
    return [
        "".join(letter if letter.isprintable() else " " for letter in estimate.name),
        str(estimate.pixels),
        mean,
        f"{estimate.std:.3g}",
        f"{lower} to {upper}",
        f"{estimate.monte_carlo_error:.2g}",
        "" if chance is None else f"{chance:.3f} ± {estimate.probability_error:.3f}",
    ]


def _extent_cells(extent: Extent | None) -> list[str]:
    """Runs of slices, such as "0-2, 5", and the area in one slice or the volume in several."""
    if extent is None:
        return ["", ""]
    starts, ends = ([index for index in extent.slices if index + step not in extent.slices] for step in (-1, 1))
    runs = (str(start) if start == end else f"{start}-{end}" for start, end in zip(starts, ends, strict=True))
    size, unit = (extent.area_mm2, "mm²") if len(extent.slices) == 1 else (extent.volume_mm3, "mm³")
    return [", ".join(runs), f"{size:{'.0f' if size >= 100 else '.3g'}} {unit}"]


def as_table(frames: Sequence[FrameEstimates], probability: float) -> str:
    header = [
        "Region",
        "Pixels",
        "Mean",
        "Deviation",
        f"{100 * probability:g}% interval",
        "Monte Carlo error",
        "P(> 0)",
        "Slices",
        "Size",
    ]
    lines = []
    for frame in frames:
        title = [f"{name} {value}" for name, value in frame.frame.items()]
        title += [f"{frame.quantity} in {frame.unit}"] * bool(frame.quantity)
        lines.append(
            ", ".join([*title, f"{frame.samples} posterior samples", *[frame.verdict] * (frame.verdict != "sound")])
        )
        rows = [_cells(estimate) + _extent_cells(frame.extents.get(estimate.name)) for estimate in frame.estimates]
        lines += [*as_lines([header, *rows]), *(f"warning: {text}" for text in frame.warnings), ""]
    return "\n".join(lines)


FORMATS = {"table": as_table, "csv": as_csv, "json": as_json}
