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
from gadgets.regions.measure import FrameEstimates
from recon_core.regions import Estimate

#: What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s./-]*\d+$", re.IGNORECASE
)


def as_json(frames: Sequence[FrameEstimates], probability: float) -> str:
    return json.dumps({"probability": probability, "frames": [asdict(frame) for frame in frames]}, indent=2) + "\n"


def as_csv(frames: Sequence[FrameEstimates], probability: float) -> str:
    """A name that would not stay text gets an apostrophe in front."""
    rows = [
        asdict(estimate)
        | {"name": "'" * bool(_NOT_TEXT.match(estimate.name)) + estimate.name}
        | {"probability": probability, "samples": frame.samples, **frame.frame, "verdict": frame.verdict}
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


def as_table(frames: Sequence[FrameEstimates], probability: float) -> str:
    header = [
        "Region",
        "Pixels",
        "Mean",
        "Deviation",
        f"{100 * probability:g}% interval",
        "Monte Carlo error",
        "P(> 0)",
    ]
    lines = []
    for frame in frames:
        title = [f"{name} {value}" for name, value in frame.frame.items()]
        lines.append(
            ", ".join([*title, f"{frame.samples} posterior samples", *[frame.verdict] * (frame.verdict != "sound")])
        )
        lines += [*as_lines([header, *map(_cells, frame.estimates)]), ""]
    return "\n".join(lines)


FORMATS = {"table": as_table, "csv": as_csv, "json": as_json}
