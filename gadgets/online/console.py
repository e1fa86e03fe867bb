"""Integer pixels for a scanner's console, on one scale and one window a series, although images are sent one at a time.

The scales come from the scan's first frame, and from the raw lines that came before that frame's last one. They never
depend on timing, so a scan gets the same pixels every time that it is sent. A later image that does not fit is not
clipped: it gets a coarser slope of its own.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import ismrmrd
import numpy as np

from gadgets.frames.lines import Counters, Line, is_noise
from gadgets.images.maps import FitRecord
from gadgets.images.scaling import Scale
from gadgets.images.series import CONTRAST_RECOVERY, MAP_NUMBERS, MAP_STD, PHASE, PHASE_STD, STD
from gadgets.mrd.header import ScanHeader
from gadgets.pipeline import Notice, SliceImages
from recon_core.model.fit import WIDEST_SHARE

_HEADROOM_ALL_SEEN, _HEADROOM_MORE_TO_COME = 1.5, 4.0
_LARGEST_STD_GAIN = 4.0  # the map follows the noise more than the signal
_LARGEST_RECOVERY = 4.0  # it passes 1 only by Monte Carlo error
_BEYOND_BOUNDS = 0.1  # of their range: a map that wraps around can pass them
_NOISE_STEPS = 8  # pixel values for each σ are enough, so a first slice of air leaves room for tissue


class _Outlook(NamedTuple):
    """What the lines said when a frame's last one came."""

    brightness: float  #: of that frame
    brightest: float  #: of any frame
    frames: int  #: that had begun


class Console:
    """Turns one scan's float images into integers, with pixel × RescaleSlope the float value."""

    def __init__(self, header: ScanHeader) -> None:
        self._header = header
        self._bits = min(header.bits_stored, 15)  # Gadgetron's DICOM files declare their 16 bits as signed
        space = header.encoding_space()
        self._announced = math.prod(map(space.count, Counters._fields)) if "slice" in space.limits else math.inf
        self._scales: dict[int, Scale] = {}
        self._outlooks: dict[Counters, _Outlook] = {}  # in the order of the frames' first lines
        self._brightest = 0.0
        self._lock = threading.Lock()

    def watch(self, acquisitions: Iterable[ismrmrd.Acquisition]) -> Iterator[ismrmrd.Acquisition]:
        """Pass the lines through, noting how bright each frame will be, until the scales are fixed."""
        for acquisition in acquisitions:
            if not self._scales and not is_noise(acquisition):
                self._note(Line(acquisition, self._header))
            yield acquisition

    def convert(self, results: Iterable[SliceImages | Notice]) -> Iterator[ismrmrd.Image | Notice]:
        """The integer images of `results`. Those that are done before the first frame's wait for it."""
        waiting: list[SliceImages] = []
        failed: set[Counters | None] = set()
        for result in results:
            if isinstance(result, Notice):
                failed.add(result.frame)
                yield result
            else:
                waiting.append(result)
            if not self._scales:
                self._fix_scales(waiting, failed)
            while self._scales and waiting:
                yield from self._converted(waiting.pop(0))
        if waiting:  # the first frame had no image, as the body coil's has none
            self._fix_scales(waiting, set(self._outlooks) - {result.frame for result in waiting})
            for result in waiting:
                yield from self._converted(result)

    def _note(self, line: Line) -> None:
        """Add the peak of the line's profile to its frame's sum, which bounds its brightest pixel up to a factor."""
        if line.is_calibration_only or line.reason_to_leave_out or not np.isfinite(line.kept).all():
            return
        peak = float(np.linalg.norm(np.fft.fft(line.kept.astype(np.complex128)), axis=0).max())
        with self._lock:
            brightness = peak + self._outlooks.setdefault(line.counters, _Outlook(0, 0, 0)).brightness
            self._brightest = max(self._brightest, brightness)
            self._outlooks[line.counters] = _Outlook(brightness, self._brightest, len(self._outlooks))

    def _fix_scales(self, done: list[SliceImages], passed_over: set[Counters | None] | set[Counters]) -> None:
        """Do so if all the slices of the first frame that is not `passed_over` are done."""
        with self._lock:
            frame, outlook = next((item for item in self._outlooks.items() if item[0] not in passed_over), (None, None))
        slices = [result for result in done if result.frame == frame]
        if outlook is not None and slices and not slices[-1].remaining:
            numbers = {image.image_series_index for image in slices[0].images}
            self._scales = {number: self._plan(number, slices, outlook) for number in numbers}

    def _plan(self, series: int, slices: list[SliceImages], outlook: _Outlook) -> Scale:
        if series == PHASE.number:
            return Scale.fit([np.array([-np.pi, np.pi * 1.001])], self._bits)
        if series == PHASE_STD.number:
            return _holding(np.pi, Scale.fit([np.ones(1)], self._bits))
        if series == CONTRAST_RECOVERY.number:
            return _holding(_LARGEST_RECOVERY, Scale.fit([np.ones(1)], self._bits))
        images = [image for result in slices for image in result.images if image.image_series_index == series]
        fitted = Scale.fit((image.data for image in images), self._bits)
        gain = window_gain = outlook.brightest / outlook.brightness
        is_more_to_come = outlook.frames < self._announced
        headroom = _HEADROOM_MORE_TO_COME if is_more_to_come else 1.0 if outlook.frames == 1 else _HEADROOM_ALL_SEEN
        least_span = is_more_to_come * fitted.largest_pixel * slices[0].diagnostics.thermal_noise_std / _NOISE_STEPS
        if series == STD.number:
            gain, window_gain = min(gain, _LARGEST_STD_GAIN), min(math.sqrt(gain), _LARGEST_STD_GAIN)
            headroom, least_span = headroom**1.5, 0
        span = max((max(map(_peak, images)) - fitted.intercept) * gain * headroom, least_span)
        return _holding(span or 1.0, replace(fitted, window_high=fitted.window_high * window_gain))

    def _of_map(self, image: ismrmrd.Image, record: FitRecord) -> Scale:
        """It spans the fit's bounds, and so is the same for every slice. The pixel 0 is left for NaN."""
        is_std = image.image_series_index == MAP_STD.number
        own = Scale.of_map([image.data], self._bits, is_std)
        if record.bounds is None:
            return own
        low, high = record.bounds
        margin = _BEYOND_BOUNDS * (high - low)
        low, high = (0, WIDEST_SHARE * (high - low)) if is_std else (low, high)
        shared = replace(own, intercept=float(f"{low - margin:.3g}") if low else 0.0)
        shared = _holding((high + margin if low else high) - shared.intercept, shared)
        values = image.data[np.isfinite(image.data)]
        fits = (values > shared.intercept) & (values <= shared.intercept + shared.slope * shared.largest_pixel)
        return shared if fits.all() else own

    def _converted(self, result: SliceImages) -> Iterator[ismrmrd.Image | Notice]:
        for image in result.images:
            series = image.image_series_index
            if record := FitRecord.in_meta(image.meta):
                yield _integer_image(image, self._of_map(image, record))
                continue
            scale = self._scales[series]
            if (span := _peak(image) - scale.intercept) > scale.slope * scale.largest_pixel:
                scale = _holding(span, scale)
                text = f"{result.counters} is too bright for the scale of series {series}, and has its own slope"
                yield Notice("warning", text)
            yield _integer_image(image, scale)


def _peak(image: ismrmrd.Image) -> float:
    return float(np.max(image.data, initial=0.0, where=np.isfinite(image.data)))


def _holding(span: float, scale: Scale) -> Scale:
    """`scale` with the finest round slope that holds `span`."""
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
    rule += "; pixel 0 has no fit" * (image.image_series_index in MAP_NUMBERS)
    for key in ("ImageComments", "GADGETRON_ImageComment"):
        meta[key] = f"{meta[key]} {rule}" if meta.get(key) else rule
    return ismrmrd.Image(image.getHead(), meta=meta, data=scale.to_pixels(image.data))


def _decimal(value: float) -> str:
    """MRD types windows as whole numbers, so they are whole wherever the data's units allow."""
    return str(round(value)) if abs(value) >= 100 else f"{value:.6g}"
