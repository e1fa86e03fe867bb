"""One picture of the MMSE image, its uncertainty, and any contrast recovery and parameter map, with colour bars."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gadgets.export.figures import ALERT, FAINT, INK, draw_image, styled, window_of
from gadgets.export.geometry import Geometry
from gadgets.export.provenance import DISCLAIMER
from gadgets.export.result import Result
from gadgets.export.verdicts import Tally
from gadgets.images.series import CONTRAST_RECOVERY, MAP, MAP_STD, MEAN, STD

MOST_IMAGES = 5

_MARGIN, _GAP, _TITLE, _LINE, _BAR, _TICKS, _LEAST_WIDTH = 24, 8, 32, 22, 16, 76, 720  # in pixels
_DOTS_PER_INCH = 100


def write(result: Result, path: Path) -> None:
    """One slice has its series side by side. Of several, up to `MOST_IMAGES` are drawn, with a row for each series."""
    offered = [*result.frames_of_maps().values()] or range(len(result.mean))
    count, shown = len(offered), min(len(offered), MOST_IMAGES)
    rows = [offered[int((place + 0.5) * count / shown)] for place in range(shown)]
    kinds = (MEAN, STD, CONTRAST_RECOVERY, MAP, MAP_STD)
    drawn = [result.series[each.number] for each in kinds if each.number in result.series]
    header = result.mean.headers[rows[0]]
    extent = header["matrix_size"][:2] * Geometry.of(header).spacing[:2]
    width, height = np.maximum(np.rint(extent * (512 if shown == 1 else 320) / extent.max()), 1)
    panel = np.array([max(shown * (width + _GAP) + _BAR + _TICKS, 400), _TITLE + height + 2 * _GAP])
    step, notes = panel * ((1, 0) if shown == 1 else (0, 1)), _notes(result, rows)
    content = panel + (len(drawn) - 1) * step
    page = np.array([max(content[0], _LEAST_WIDTH), content[1] + len(notes) * _LINE]) + 2 * _MARGIN

    def place(left: float, top: float, across: float = 0, down: float = 0) -> tuple[float, float, float, float]:
        return (_MARGIN + left) / page[0], 1 - (_MARGIN + top + down) / page[1], across / page[0], down / page[1]

    with styled():
        figure = Figure(tuple(page / _DOTS_PER_INCH), _DOTS_PER_INCH)
        for index, series in enumerate(drawn):
            own = [result.rows_in(series, row)[0] for row in rows] if series.fit else rows
            (left, top), window = index * step, window_of(series, own)
            figure.text(*place(left, top)[:2], series.title, size=14, va="top")
            for column, row in enumerate(own):
                axis = figure.add_axes(place(left + column * (width + _GAP), top + _TITLE, width, height))
                image = draw_image(axis, series, row, window)
                if count > 1:
                    backing = {"facecolor": "black", "alpha": 0.6, "linewidth": 0, "pad": 2}
                    axis.text(0.02, 0.98, series.label(row), transform=axis.transAxes, va="top", size=9, bbox=backing)
            figure.colorbar(image, figure.add_axes(place(left + shown * (width + _GAP), top + _TITLE, _BAR, height)))
        for line, (text, colour) in enumerate(notes):
            figure.text(*place(0, content[1] + line * _LINE)[:2], text, color=colour, size=9, va="top")
        metadata = {"Software": result.provenance.summary(), "Comment": result.provenance.to_json()}
        figure.savefig(path, format="png", metadata=metadata)


def _notes(result: Result, rows: list[int]) -> list[tuple[str, str]]:
    """The lines under the picture, each with its colour."""
    count = len(result.mean)
    details = result.details(rows[0])
    facts = [f"{len(rows)} of {count} images"] if len(rows) < count else []
    if details.mask is not None:
        facts.append(f"{np.mean(details.mask > 0):.0%} of k-space measured")
    if details.figures:
        facts.append(f"{details.figures['prior']} prior, {details.figures['sampler']} sampler")
    if "intensity_source" in details.figures:
        facts.append("intensity corrected")
    facts.append("image and uncertainty in the same units")
    lines = [("; ".join(facts), INK), (f"{result.provenance.summary()}. {DISCLAIMER}", FAINT)]
    each = [own.findings for own in result.all_details()]
    tally, warned = Tally.of(each), sum(map(bool, each))
    advice = f" Warnings on {warned} of {len(each)} images: see the log or the report." * bool(warned)
    return [(f"Verdict: {tally}.{advice}", INK if tally.verdict == "sound" else ALERT), *lines]
