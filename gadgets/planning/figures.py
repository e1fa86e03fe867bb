"""The pictures of a forecast's page, as data URIs."""

from __future__ import annotations

import base64
import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from gadgets.export.figures import ALERT, FAINT, styled
from gadgets.planning.wording import comparison, percent
from recon_core.planning.forecast import Forecast, Outcome

_FOUND, _MISSED = "#5cb3ff", "#ff453a"
_MARKS = {"full": ("D", "#eceef2"), "uniform": ("o", _FOUND), "random": ("s", ALERT)}
_INCHES, _TITLE_INCHES = 5.0, 0.3  # across one image, and above it


def trade_off(forecast: Forecast) -> str:
    """The faintest lesion over the scan time. A setting that finds none is a cross at the top."""
    question, named = forecast.question, [one.contrast_interval for one in forecast.outcomes if one.contrast_interval]
    top = 1.15 * min(max((high for _, high in named), default=question.strongest), question.strongest)
    top = max(top, 1.15 * (question.lesion_contrast or 0))
    with styled():
        figure = Figure((7, 4.2), layout="constrained")
        axis = figure.subplots()
        for mask, (marker, colour) in _MARKS.items():
            own = [one for one in forecast.outcomes if one.mask == mask]
            times = [one.scan_time or 100 * one.time_share for one in own]
            if own:
                axis.plot(times, [one.contrast or np.nan for one in own], marker=marker, color=colour, label=mask)
            for time, one in zip(times, own, strict=True):
                if one.contrast_interval:
                    axis.plot([time, time], np.minimum(one.contrast_interval, top), color=colour, alpha=0.6)
                else:
                    axis.plot(time, top, "x", color=colour, markersize=9)
        for acceleration in question.accelerations:
            own = [one for one in forecast.outcomes if one.acceleration == acceleration]
            place = own[0].scan_time or 100 * own[0].time_share, max(one.contrast or top for one in own)
            axis.annotate(f"R = {acceleration}", place, (6, 5), textcoords="offset points", size=9)
        if question.lesion_contrast:
            axis.axhline(question.lesion_contrast, color=FAINT, linestyle="--", label="your lesion")
        axis.set_xlabel("Scan time (s)" if question.scan_time else "Scan time (% of the full scan)")
        axis.set_ylabel(f"Faintest lesion that is found (% {comparison(forecast)})")
        axis.set(xlim=(0, 1.13 * (question.scan_time or 100)), ylim=(0, 1.15 * top))
        axis.legend(loc="lower left")
        return _uri(figure)


def places(forecast: Forecast) -> str:
    """The full scan, with the even tissue tinted."""
    with styled():
        figure, (axis,) = _images(forecast, [forecast.full.mean], 4.2)
        tint = np.ma.masked_equal(forecast.places, False)
        axis.imshow(tint, ListedColormap([_FOUND]), alpha=0.5, extent=_extent(forecast), interpolation="nearest")
        return _uri(figure)


def pair(forecast: Forecast, outcome: Outcome) -> str:
    """A setting's image with its false spots, and with lesions that are marked as found or missed."""
    example = outcome.example
    with styled():
        figure, (healthy, sick) = _images(forecast, [outcome.result.mean, example.image], _INCHES)
        healthy.set_title("Without lesions: the false spots", size=11)
        sick.set_title(
            f"With lesions {percent(example.contrast)} {comparison(forecast)}: "
            f"{example.is_found.sum()} of {len(example.is_found)} found",
            size=11,
        )
        _circle(healthy, forecast, outcome.false_spots, ALERT)
        _circle(sick, forecast, example.centres[example.is_found], _FOUND)
        _circle(sick, forecast, example.centres[~example.is_found], _MISSED)
        return _uri(figure)


def _uri(figure: Figure) -> str:
    with io.BytesIO() as picture:
        figure.savefig(picture, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3})
        return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"


def _extent(forecast: Forecast) -> tuple[float, float, float, float]:
    """In mm, with the centre of the first pixel at zero."""
    (down, across), (rows, columns) = forecast.pixel_size, forecast.places.shape
    return -across / 2, across * (columns - 0.5), down * (rows - 0.5), -down / 2


def _images(forecast: Forecast, images: list[np.ndarray], inches: float) -> tuple[Figure, list[Axes]]:
    """Side by side, all in one window."""
    height, width = np.multiply(forecast.pixel_size, forecast.places.shape)
    figure = Figure((inches * len(images), inches * np.clip(height / width, 0.4, 1.4) + _TITLE_INCHES), 110)
    figure.subplots_adjust(0, 0, 1, 1 - _TITLE_INCHES / figure.get_figheight(), wspace=0.02)
    axes = list(figure.subplots(1, len(images), squeeze=False)[0])
    for axis, image in zip(axes, images, strict=True):
        axis.imshow(image, "gray", vmin=0, vmax=1.6 * forecast.tissue_level, extent=_extent(forecast))
        axis.set_axis_off()
    return figure, axes


def _circle(axis: Axes, forecast: Forecast, centres: np.ndarray, colour: str) -> None:
    rings = [Circle((x, y), 1.1 * forecast.question.lesion_mm) for y, x in centres * forecast.pixel_size]
    axis.add_collection(PatchCollection(rings, facecolor="none", edgecolor=colour, linewidth=0.8), autolim=False)
