"""The readout axis: where a line's samples lie, what field of view they span, and the removal of oversampling."""

from __future__ import annotations

import functools
import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gadgets.frames.lines import Line
from gadgets.layouts.grid import LARGEST_SHIFT, Extent, extent, true_centre
from gadgets.layouts.spikes import subtract_spikes
from gadgets.mrd.header import EncodingSpace
from recon_core.findings import Finding
from recon_core.numerics.filters import despiked
from recon_core.numerics.fourier import resize, to_image, to_kspace

_TOLERANCE = 1.12  # a readout whose length is within this factor of a stated one has that field of view
_PREDICTED = 16  # samples continued beyond the end of a short readout
_PREDICTORS = 48
_NOISE_SHARE = 0.1  # assumed by the prediction; less would amplify the noise of the last samples
_SHORTEST_ECHO = 16  # samples
_VOTERS = 5  # the strongest lines, most of which must agree on the echo
_FIELD_SHIFT = 6  # samples by which an uneven field may have moved a partial echo
_FAR_ECHO = 0.08  # of the readout, from its middle: that of an echo of 7/8 is at 0.07, and of 6/8 at 0.17


class Window(NamedTuple):
    """The samples [start, stop) of a line in forward order, and the index of its echo."""

    start: int
    stop: int
    centre: int

    def mirrored(self, length: int) -> Window:
        return Window(length - self.stop, length - self.start, length - 1 - self.centre)


def forward_samples(line: Line) -> np.ndarray:
    return line.samples[:, ::-1] if line.is_reversed else line.samples


def find_windows(lines: Sequence[Line], space: EncodingSpace, findings: list[Finding]) -> list[Window]:
    """The window of each line, from `center_sample`, `discard_pre`, `discard_post` and the reverse flag."""
    forms = [
        (line.is_reversed, line.samples.shape[1], head.discard_pre, head.discard_post, head.center_sample)
        for line in lines
        for head in [line.acquisition]
    ]
    windows: dict[tuple[bool, int, int, int, int], Window] = {}
    for form in sorted(set(forms)):
        is_reversed, length, before, after, centre = form
        alike = [line for line, other in zip(lines, forms, strict=True) if other == form]
        window = Window(before, length - after, centre)
        if not before < centre < length - after:  # left at zero, or stale after oversampling was stripped
            window = window.mirrored(length) if is_reversed else window
            window = window._replace(centre=true_centre(_power(alike, window), (window.start + window.stop) // 2))
        else:
            if before and centre == (length - before - after) // 2:  # counted from the first sample that is kept
                window = window._replace(centre=before + centre)
            if is_reversed:
                forward = {known for other, known in windows.items() if other[:2] == (False, length)}
                window = _reversed_window(window, alike, forward)
            if (echo := _partial_echo(window, alike, space)) is not None:
                text = (
                    f"The readouts are partial echoes: center_sample is {centre}, their middle, but the echo is at "
                    f"sample {length - 1 - echo if is_reversed else echo}, which was taken as the centre."
                )
                findings.append(Finding.of("echo-moved", text))
                window = window._replace(centre=echo)
        windows[form] = window
    return [windows[form] for form in forms]


def _partial_echo(window: Window, lines: list[Line], space: EncodingSpace) -> int | None:
    """The echo of lines that give their middle as its place, as Philips' converter does, if it clearly lies elsewhere.

    An uneven field moves an echo too, and that is the image's phase. So the peak must lie where a part of the header's
    readout has its echo, or far from the middle.
    """
    start, stop, middle = window
    if abs(2 * middle - start - stop) > 2 or stop - start < _SHORTEST_ECHO:
        return None
    strongest = heapq.nlargest(_VOTERS, lines, key=lambda line: line.energy)
    peak = true_centre(_power(strongest, window), middle)
    if peak == middle:
        return None
    own = np.array([np.argmax(despiked(_power([line], window))) for line in strongest])
    if np.mean(np.abs(own - peak) < np.abs(own - middle)) < 0.75:  # a burst, or lines far from the centre
        return None
    stated = extent(space, 0, stop - start)
    wholes = {stated.encoded, round(stated.encoded * min(stated.recon_view / stated.encoded_view, 1))}
    fitting = [echo for whole in wholes if whole > stop - start for echo in (start + whole // 2, stop + -whole // 2)]
    nearest = min(fitting, key=lambda echo: (abs(echo - peak), echo), default=middle)
    if abs(nearest - peak) <= min(_FIELD_SHIFT, abs(middle - peak) / 2) and start < nearest < stop:
        return nearest
    return peak if abs(peak - middle) > _FAR_ECHO * (stop - start) else None


def _reversed_window(stated: Window, lines: list[Line], forward: set[Window]) -> Window:
    """Converters differ on whether a reversed line's echo is counted in stored or in forward order."""
    length = lines[0].samples.shape[1]
    mirrored = stated.mirrored(length)
    candidates = [mirrored._replace(centre=stated.centre), mirrored]
    for window in [*candidates, stated]:
        if window in forward:
            return window
    if abs(stated.centre - mirrored.centre) <= 2 * LARGEST_SHIFT:
        return min(candidates, key=lambda window: abs(window.centre - (window.start + window.stop) // 2))
    peak = np.argmax(_power(lines, mirrored))
    return min(candidates, key=lambda window: abs(window.centre - peak))


def _power(lines: list[Line], window: Window) -> np.ndarray:
    """The largest power of any line at each sample, in forward order."""
    power = np.zeros(lines[0].samples.shape[1])
    kept = slice(window.start, window.stop)
    for line in lines:
        power[kept] = np.maximum(power[kept], np.square(np.abs(forward_samples(line)[:, kept]), dtype=float).sum(0))
    return power


def symmetric_span(windows: Sequence[Window]) -> int:
    """The length of a readout that reaches as far to both sides of its echo as these do to either."""
    return max(max(2 * (centre - start), 2 * (stop - centre) - 1) for start, stop, centre in windows)


def full_readout(windows: Sequence[Window], stated: Extent) -> tuple[int, float]:
    """The length of a complete, symmetric readout and its field of view in mm.

    The header may be silent about oversampling, or still claim it after it was stripped; the samples decide.
    """
    kept = max(window.stop - window.start for window in windows)
    span = symmetric_span(windows)
    if kept == stated.encoded and span > kept + 2 * LARGEST_SHIFT:  # the matrix counts a partial echo's samples
        return span + span % 2, stated.encoded_view
    stripped = min(stated.recon_view / stated.encoded_view, 1.0)
    for factor in (1.0, stripped, max(round(span / stated.encoded), 1)):
        length = max(round(stated.encoded * factor), 1)
        if abs(math.log(span / length)) < math.log(_TOLERANCE):
            return length, stated.encoded_view * length / stated.encoded
    length = max(span + span % 2, stated.encoded)
    return length, stated.encoded_view * length / stated.encoded


def centre_windows(windows: list[Window], length: int) -> list[Window]:
    """Centre complete lines on the grid if their stated echo is only a sample or two off, so no sample is lost."""
    if all(
        stop - start == length and abs(centre - start - length // 2) <= LARGEST_SHIFT for start, stop, centre in windows
    ):
        return [window._replace(centre=window.start + length // 2) for window in windows]
    return windows


def remove_oversampling(kspace: np.ndarray, counts: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Crop the field of view of `kspace` (coil, kz, ky, kx) and its `counts` (kz, ky, kx) to `size` points along x.

    Each line must be one run of samples. The transforms are orthonormal, so white noise keeps its variance.
    The rows from which a spike was subtracted are returned too.
    """
    length = kspace.shape[-1]
    cropped = np.zeros((*kspace.shape[:-1], size), np.complex64)
    origins = (np.arange(size) - size // 2) * length / size + length // 2  # of each new sample, on the old grid
    starts, stops = runs(counts)
    spiked = []
    for partition in range(len(counts)):
        rows = np.flatnonzero(stops[partition])
        lines = kspace[:, partition, rows]
        for start, stop in set(zip(starts[partition, rows], stops[partition, rows], strict=True)):
            alike = (starts[partition, rows] == start) & (stops[partition, rows] == stop)
            _continue_ends(lines, np.flatnonzero(alike), start, stop, size / length)
        profiles = to_image(lines, [-1])
        spiked += rows[subtract_spikes(profiles, size, starts[partition, rows], stops[partition, rows])].tolist()
        cropped[:, partition, rows] = to_kspace(resize(profiles, [size]), [-1])
    below, above = (np.clip(rounded(origins), 0, length - 1).astype(int) for rounded in (np.floor, np.ceil))
    counts = np.minimum(counts[..., below], counts[..., above])
    cropped *= counts > 0
    return cropped, counts, spiked


def runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first measured sample of each line, and the one after its last; both 0 for a line that has none."""
    measured = counts > 0
    return measured.argmax(-1), (measured.shape[-1] - measured[..., ::-1].argmax(-1)) * measured.any(-1)


def _continue_ends(lines: np.ndarray, rows: np.ndarray, start: int, stop: int, band: float) -> None:
    """Extrapolate a short readout at both ends: the step down to zero would ring into the measured samples."""
    length, known = lines.shape[-1], min(_PREDICTORS, stop - start)
    count = min(_PREDICTED, (length - (stop - start)) // 2)
    if count:
        for view, end in ((lines, stop), (lines[..., ::-1], length - start)):
            beyond = np.arange(end, end + count) % length  # the transform is periodic
            view[:, rows[:, None], beyond] = view[:, rows, end - known : end] @ _predictor(known, band)[:, :count]


@functools.lru_cache(maxsize=16)
def _predictor(known: int, band: float) -> np.ndarray:
    """Best linear prediction (known, predicted) of the next samples, for an object within this share of the view."""
    positions = np.arange(known + _PREDICTED)
    correlation = np.sinc(band * (positions[:known, None] - positions))
    noisy = correlation[:, :known] + _NOISE_SHARE * np.eye(known)
    return np.linalg.solve(noisy, correlation[:, known:]).astype(np.complex64)
