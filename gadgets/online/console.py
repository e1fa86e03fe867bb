"""Integer pixels for a scanner's console, on one scale and one window a series, although images are sent one at a time.

A series' scale is fixed when its first image is sent. Reading runs ahead of sampling, so the raw lines of later slices
are usually at hand by then, and say how much brighter those will be. An image that still does not fit is never
clipped: it gets a coarser slope of its own.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace

import ismrmrd
import numpy as np

from gadgets.frames.lines import LEFT_OUT, Counters, Line, is_noise
from gadgets.images.scaling import Scale
from gadgets.images.series import PHASE, STD
from gadgets.pipeline import Notice, SliceImages

_HEADROOM_ALL_SEEN, _HEADROOM_MORE_TO_COME = 1.5, 4.0
_LARGEST_STD_GAIN = 4.0  # the map follows the noise more than the signal


class Console:
    """Turns one scan's float images into integers of `bits` bits, with pixel × RescaleSlope the float value."""

    def __init__(self, bits: int) -> None:
        self._bits = min(bits, 15)  # Gadgetron's DICOM files declare their 16 bits as signed
        self._scales: dict[int, Scale] = {}
        self._brightness: dict[Counters, float] = {}
        self._partitions: set[int] = set()
        self._all_seen = False
        self._lock = threading.Lock()

    def watch(self, acquisitions: Iterable[ismrmrd.Acquisition]) -> Iterator[ismrmrd.Acquisition]:
        """Pass the lines through, noting how bright each slice will be, until the scales are fixed."""
        for acquisition in acquisitions:
            if not self._scales:
                self._note(acquisition)
            yield acquisition
        self._all_seen = True

    def convert(self, results: Iterable[SliceImages | Notice]) -> Iterator[ismrmrd.Image | Notice]:
        """The integer images of `results`. The first volume of a 3-D scan waits for all of its planes."""
        waiting: list[SliceImages] = []
        for result in results:
            if isinstance(result, Notice):
                yield result
                continue
            waiting.append(result)
            if self._scales or len(self._partitions) < 2 or _volume(result) != _volume(waiting[0]):
                yield from self._release(waiting)
                waiting = []
        yield from self._release(waiting)

    def _note(self, acquisition: ismrmrd.Acquisition) -> None:
        """Add the peak of the line's profile to its slice's sum, which bounds its brightest pixel up to a factor."""
        line = Line(acquisition)
        if is_noise(acquisition) or line.is_calibration_only or not line.kept.size:
            return
        if any(acquisition.is_flag_set(flag) for flag in LEFT_OUT.values()) or not np.isfinite(line.kept).all():
            return
        peak = float(np.linalg.norm(np.fft.fft(line.kept.astype(np.complex128)), axis=0).max())
        with self._lock:
            self._brightness[line.counters] = self._brightness.get(line.counters, 0.0) + peak
            self._partitions.add(line.position[0])

    def _release(self, results: list[SliceImages]) -> Iterator[ismrmrd.Image | Notice]:
        for result in results:
            for image in result.images:
                series = image.image_series_index
                if series not in self._scales:
                    self._scales[series] = self._plan(series, results)
                scale = self._scales[series]
                if (span := _peak(image) - scale.intercept) > scale.slope * scale.largest_pixel:
                    scale = _holding(span, scale)
                    yield Notice(
                        "warning",
                        f"{result.counters} is too bright for the scale of series {series}, and has its own slope",
                    )
                yield _integer_image(image, scale)

    def _plan(self, series: int, results: list[SliceImages]) -> Scale:
        if series == PHASE.number:
            return Scale.fit([np.array([-np.pi, np.pi * 1.001])], self._bits)
        images = [image for result in results for image in result.images if image.image_series_index == series]
        fitted = Scale.fit((image.data for image in images), self._bits)
        with self._lock:
            own = max(self._brightness.get(result.counters, 0.0) for result in results)
            gain = max(self._brightness.values()) / own if own else 1.0
            is_alone = len(self._brightness) == 1
        headroom = _HEADROOM_MORE_TO_COME if not self._all_seen else 1.0 if is_alone else _HEADROOM_ALL_SEEN
        window_gain = gain
        if series == STD.number:
            gain, window_gain = min(gain, _LARGEST_STD_GAIN), min(math.sqrt(gain), _LARGEST_STD_GAIN)
            headroom **= 1.5
        span = (max(map(_peak, images)) - fitted.intercept) * gain * headroom
        return _holding(span or 1.0, replace(fitted, window_high=fitted.window_high * window_gain))


def _volume(result: SliceImages) -> Counters:
    return result.counters._replace(slice=0)


def _peak(image: ismrmrd.Image) -> float:
    return float(np.max(image.data, initial=0.0, where=np.isfinite(image.data)))


def _holding(span: float, scale: Scale) -> Scale:
    """`scale` with the finest round slope that holds `span`, which seldom changes with the slice that is done first."""
    least = span / scale.largest_pixel
    slopes = (float(f"{step}e{math.floor(math.log10(least))}") for step in (1, 1.5, 2, 3, 5, 7, 10, 15))
    return replace(scale, slope=next(slope for slope in slopes if slope >= least))


def _integer_image(image: ismrmrd.Image, scale: Scale) -> ismrmrd.Image:
    meta = ismrmrd.Meta(image.meta)
    meta["RescaleSlope"], meta["RescaleIntercept"] = f"{scale.slope:.6g}", f"{scale.intercept:.6g}"
    meta["WindowCenter"], meta["WindowWidth"] = _decimal(scale.window_centre), _decimal(scale.window_width)
    # DicomFinish writes no slope, so its window is in pixels and the comment has to carry the scale.
    meta["GADGETRON_WindowCenter"] = str(round((scale.window_centre - scale.intercept) / scale.slope))
    meta["GADGETRON_WindowWidth"] = str(max(round(scale.window_width / scale.slope), 1))
    rule = f"value = pixel x {scale.slope:.6g}" + (f" {scale.intercept:+.6g}" if scale.intercept else "")
    for key in ("ImageComments", "GADGETRON_ImageComment"):
        meta[key] = f"{meta[key]} {rule}" if meta.get(key) else rule
    return ismrmrd.Image(image.getHead(), meta=meta, data=scale.to_pixels(image.data))


def _decimal(value: float) -> str:
    """MRD types windows as whole numbers, so they are whole wherever the data's units allow."""
    return str(round(value)) if abs(value) >= 100 else f"{value:.6g}"
