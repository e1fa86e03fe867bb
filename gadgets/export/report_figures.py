"""The report's fixed figures, as data URIs, so that the page needs no other file."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gadgets.export.figures import draw_image, styled
from gadgets.export.result import SliceDetails, StoredSeries
from recon_core.result import Pose

_FAULT = "#ff453a"


def _uri(figure: Figure) -> str:
    encoded = io.BytesIO()
    figure.savefig(encoded, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(encoded.getvalue()).decode()


def still_figure(panels: list[tuple[StoredSeries, int, tuple[float, float]]]) -> str:
    """One slice of each series in its window, for a browser that runs no script."""
    with styled():
        figure = Figure((4.5 * len(panels), 4), layout="constrained")
        for axis, (series, row, window) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            figure.colorbar(draw_image(axis, series, row, window))
            axis.set_title(series.title)
        return _uri(figure)


def pattern_figure(mask: np.ndarray, faulty_rows: tuple[int, ...], faulty_columns: tuple[int, ...]) -> str:
    """Measured samples in grey, and the rows and columns at fault in red. Axes are those of `SliceDetails.mask`."""
    with styled():
        figure = Figure((2.8, 2.6))
        axis = figure.add_axes((0.04, 0.04, 0.9, 0.9))
        axis.imshow(mask > 0, "gray", vmin=0, vmax=1.3, aspect="auto")
        axis.set(xticks=[], yticks=[])
        for row in faulty_rows:
            axis.axhline(row, xmax=1.05, color=_FAULT, linewidth=1.5, clip_on=False)
        for column in faulty_columns:
            axis.axvline(column, ymax=1.05, color=_FAULT, linewidth=1.5, clip_on=False)
        return _uri(figure)


def pose_figure(poses: Sequence[Pose], directions: Sequence[str]) -> str:
    """Each shot's x, y and angle, which are positive in these `directions`. One that no pose explains is red."""
    with styled():
        figure = Figure((4, 2.7), 120, layout="constrained")
        shifts, angles = figure.subplots(2, sharex=True)
        shots, _, down, right, angle, weights = zip(*poses, strict=True)
        shifts.plot(shots, right, "o-", color="#5cb3ff", label=directions[0])
        shifts.plot(shots, down, "s-", color="#ffb84c", label=directions[1])
        angles.set_xlabel("Shot")
        angles.plot(shots, angle, "o-", color="#6fd6a0", label=directions[2])
        figure.legend(fontsize=8, ncols=3, loc="outside upper center", frameon=False, columnspacing=1, handlelength=1.5)
        for axis, title in ((shifts, "Shift (mm)"), (angles, "Turn (°)")):
            axis.set_ylabel(title)
            axis.xaxis.set_major_locator(MaxNLocator(integer=True))
            for shot in np.array(shots)[np.array(weights) < 1]:
                axis.axvspan(shot - 0.4, shot + 0.4, color=_FAULT, alpha=0.35, linewidth=0)
        return _uri(figure)


def trace_figure(details: SliceDetails) -> str:
    """One plot for each trace, with a line for each chain. Burn-in is shaded."""
    with styled():
        count = len(details.traces)
        figure = Figure((4.4, 1.6 * count), 90)
        figure.subplots_adjust(left=0.16, right=0.97, bottom=0.17 / count, top=1 - 0.17 / count, hspace=0.6)
        axes = figure.subplots(count, squeeze=False)[:, 0]
        for axis, (name, chains) in zip(axes, details.traces.items(), strict=True):
            axis.set_prop_cycle(color=["#5cb3ff", "#ffb84c"])
            axis.plot(details.trace_steps, chains.T, linewidth=0.9)
            axis.axvspan(0, details.figures["burn_in"], color="#2e323c")
            axis.set_title(name, size=10, y=1)
            axis.set_xmargin(0)
            for along in (axis.xaxis, axis.yaxis):
                along.set_major_locator(MaxNLocator(3))
        return _uri(figure)
