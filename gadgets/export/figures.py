"""What the PNG and the report share of matplotlib: a dark style that needs no screen, and the colour maps."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from gadgets.export.geometry import Geometry
from gadgets.export.result import StoredSeries
from gadgets.images.series import CONTRAST_RECOVERY, MAP, MAP_STD, STD

PAPER, INK, FAINT, ALERT = "#121419", "#eceef2", "#a3a9b5", "#ffb84c"
COLOUR_MAPS = {STD.name: "inferno", CONTRAST_RECOVERY.name: "viridis", MAP.name: "viridis", MAP_STD.name: "inferno"}
_SIGNED = "coolwarm"  # for a parameter map with both signs

_STYLE = {
    "figure.facecolor": PAPER, "savefig.facecolor": PAPER, "axes.facecolor": "#1a1d24", "axes.edgecolor": "#464a54",
    "text.color": INK, "axes.labelcolor": FAINT, "xtick.color": FAINT, "ytick.color": FAINT, "font.size": 10,
    "text.parse_math": False, "axes.formatter.limits": (-3, 5),
}  # fmt: skip


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Figures are made and saved in here, so that a user's own matplotlib settings neither apply nor change."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def window_of(series: StoredSeries, rows: list[int] | range) -> tuple[float, float]:
    if series.index == CONTRAST_RECOVERY.number:
        return 0.0, 1.0
    scale = series.scale(rows)
    return scale.window_low, scale.window_high


def colours_of(name: str, window: tuple[float, float]) -> str:
    """The colour map of the series of this name."""
    return _SIGNED if name == MAP.name and window[0] < 0 else COLOUR_MAPS.get(name, "gray")


def draw_image(axis: Axes, series: StoredSeries, row: int, window: tuple[float, float]) -> AxesImage:
    """In the proportions of the field of view. A pixel without a fit is black."""
    across, down, _ = Geometry.of(series.headers[row]).spacing
    axis.set_axis_off()
    colours = matplotlib.colormaps[colours_of(series.name, window)].with_extremes(bad="black")
    pixels = series.pixels(row) if series.fit else np.nan_to_num(series.pixels(row))
    return axis.imshow(pixels, colours, vmin=window[0], vmax=window[1], aspect=down / across)
