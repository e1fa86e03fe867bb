"""The readouts of a Pulseq sequence, and their paths through k-space.

pypulseq's own `calculate_kspace` holds every sample of the scan several times over. Here the gradients are integrated
block by block, and a readout's samples are worked out when they are asked for.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gadgets.formats.pulseq.extensions import Extensions
from gadgets.formats.pulseq.finding import signature_of
from gadgets.formats.pulseq.reading import parse, parsing
from gadgets.mrd.fields import LARGEST_COUNT
from gadgets.mrd.limits import LimitError
from recon_core.errors import ReconError

_RF, _GRADIENTS, _ADC = 1, slice(2, 5), 5  # columns of a block
_LARGEST_EXCITATION = 95.0  # degrees; a file before version 1.5 does not say what a pulse is for
_UNEVEN = 0.1  # of a step between samples
_LARGEST_VIEW = 2.0  # m; some files give their field of view in mm

#: One readout. Lengths are in m, k in cycles per m, and times in s.
READOUT = np.dtype(
    [
        ("samples", "i4"),
        ("dwell", "f8"),
        ("start", "f8"),  # since the sequence began
        ("excitation", "i4"),  # its number; -1 before the first
        ("excited", "f8"),  # when that was
        ("flip_angle", "f4"),
        ("is_refocused", "?"),
        ("offset", "f8", 3),  # of the excited slice
        ("slice_axis", "i1"),  # of the gradient that selects it; -1 if there is none
        ("first", "f8", 3),
        ("last", "f8", 3),
        ("span", "f4", 3),  # how far it moves along each axis
        ("reach", "f4", 3),  # the largest |k| along each axis
        ("travel", "f4", 3),  # the whole way that it goes along each axis, back and forth
        ("nearest", "i4"),  # the sample that is nearest to the centre
        ("closest", "f4", 3),  # its |k|
        ("is_even", "?"),  # its samples are evenly spaced on a line
        ("events", "i4", 5),  # the block's three gradients, their rotation, and its ADC
    ]
)


class _Waveform(NamedTuple):
    """A gradient in Hz/m: straight between its corners, and zero outside them."""

    times: np.ndarray
    values: np.ndarray
    areas: np.ndarray  #: up to each corner

    @classmethod
    def of(cls, event: Any) -> _Waveform:
        if event.type == "trap":
            times = np.cumsum([0, event.rise_time, event.flat_time, event.fall_time])
            values = event.amplitude * np.array([0.0, 1, 1, 0])
        elif event.tt[0] > 0:  # given at the middle of each raster interval
            times, values = np.r_[0, event.tt, event.shape_dur], np.r_[event.first, event.waveform, event.last]
        else:
            times, values = event.tt, event.waveform
        return cls(times + event.delay, values, np.r_[0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2)])

    def at(self, times: Any) -> np.ndarray:
        return np.interp(times, self.times, self.values, left=0, right=0)

    def area(self, times: Any) -> np.ndarray:
        times = np.clip(times, self.times[0], self.times[-1])
        corner = np.searchsorted(self.times, times, "right") - 1
        return self.areas[corner] + (times - self.times[corner]) * (self.values[corner] + self.at(times)) / 2


class _Pulse(NamedTuple):
    use: str
    centre: float  #: in its block
    flip_angle: float
    frequency: float

    @classmethod
    def of(cls, event: Any) -> _Pulse:
        angle = 360 * abs(np.trapezoid(event.signal, event.t))
        guess = "excitation" if angle < _LARGEST_EXCITATION else "refocusing"
        return cls(
            guess if event.use == "undefined" else event.use, event.delay + event.center, angle, event.freq_offset
        )


class Sequence:
    """`scales` are factors on the x, y and z gradients, as the console can set them."""

    def __init__(self, path: Path, scales: Any = (1.0, 1.0, 1.0)) -> None:
        parsed, extensions = parse(path)
        self.signature, self.definitions = signature_of(path), parsed.definitions
        self._scales = np.asarray(scales, float)
        self._waveforms = {0: _Waveform(np.array([0.0, 1.0]), np.zeros(2), np.zeros(2))}
        self._pulses: dict[int, _Pulse] = {}
        self._sampling: dict[int, tuple[int, float, float]] = {}  # count, dwell time and delay
        self._path_of = functools.lru_cache(maxsize=64)(self._path_in_block)
        with parsing():
            self.labels, self._rotations = extensions.labels, extensions.rotations()
            self.readouts = self._walk(parsed, extensions)
        if not len(self.readouts):
            raise ReconError("it has no readouts")
        if not all(np.isfinite(self.readouts[name]).all() for name in ("first", "last", "span", "start")):
            raise ReconError("it is damaged: its gradients or times are not finite")

    def length(self, name: str, count: int) -> np.ndarray | None:
        """A definition that is this many lengths, in m."""
        value = self.definitions.get(name)
        if value is None or isinstance(value, str) or np.size(value) != count:
            return None
        lengths = np.abs(np.atleast_1d(value).astype(float))
        return np.where(lengths > _LARGEST_VIEW, lengths / 1000, lengths) if np.isfinite(lengths).all() else None

    def points(self, index: int) -> np.ndarray:
        """Axes (sample, 3) of one readout."""
        readout = self.readouts[index]
        path = self._path(readout["events"].tolist())
        return readout["first"] + path - path[0]

    def _path(self, events: list[int]) -> np.ndarray:
        return self._path_of(tuple(events[:4]), self._sampling[events[4]])

    def _path_in_block(self, gradients: tuple[int, ...], sampling: tuple[int, float, float]) -> np.ndarray:
        count, dwell, delay = sampling
        return self._areas(gradients, delay + (np.arange(count) + 0.5) * dwell)

    def _areas(self, gradients: Any, times: Any) -> np.ndarray:
        return self._played(gradients, lambda waveform: waveform.area(times))

    def _played(self, gradients: Any, value: Callable[[_Waveform], Any]) -> np.ndarray:
        """Axes (..., 3): a value of the three gradients, after the rotation that follows them in the list."""
        values = np.stack([value(self._waveforms[one]) for one in gradients[:3]], -1)
        return values @ self._rotations[gradients[3]].T * self._scales

    def _learn(self, parsed: Any, number: int, events: list[int]) -> None:
        """Decode the events of a block, unless all are known."""
        has_gradients = self._waveforms.keys() >= set(events[_GRADIENTS])
        has_pulse = not events[_RF] or events[_RF] in self._pulses
        if has_gradients and has_pulse and (not events[_ADC] or events[_ADC] in self._sampling):
            return
        block = parsed.get_block(number)
        for one, event in zip(events[_GRADIENTS], (block.gx, block.gy, block.gz), strict=True):
            if one not in self._waveforms:
                self._waveforms[one] = _Waveform.of(event)
        if block.rf is not None:
            self._pulses[events[_RF]] = _Pulse.of(block.rf)
        if block.adc is not None:
            if not 0 < block.adc.num_samples <= LARGEST_COUNT:
                raise LimitError(f"a readout of {block.adc.num_samples} samples is beyond the limit of {LARGEST_COUNT}")
            self._sampling[events[_ADC]] = block.adc.num_samples, block.adc.dwell, block.adc.delay

    def _walk(self, parsed: Any, extensions: Extensions) -> np.ndarray:
        readouts = np.zeros(sum(events[_ADC] > 0 for events in parsed.block_events.values()), READOUT)
        state, k, now, count = np.zeros((), READOUT), np.zeros(3), 0.0, 0
        state["excitation"] = state["slice_axis"] = -1
        for number, row in parsed.block_events.items():
            events = row.tolist()
            self._learn(parsed, number, events)
            gradients = [*events[_GRADIENTS], extensions.rotation_of(number)]
            if events[_RF]:
                k = self._after_pulse(self._pulses[events[_RF]], gradients, k, now, state)
            if events[_ADC]:
                readouts[count] = state
                self._describe(readouts[count], [*gradients, events[_ADC]], k, now)
                count += 1
            k = k + self._played(gradients, lambda waveform: waveform.areas[-1])
            now += parsed.block_durations[number]
        return readouts

    def _after_pulse(self, pulse: _Pulse, gradients: list[int], k: np.ndarray, now: float, state: Any) -> np.ndarray:
        """The k at the start of the block that would give the right one after the pulse."""
        before = self._areas(gradients, pulse.centre)
        if pulse.use == "refocusing":
            state["is_refocused"] = True
            return -k - 2 * before
        if pulse.use != "excitation":
            return k
        strengths = self._played(gradients, lambda waveform: waveform.at(pulse.centre))
        squared = strengths @ strengths
        state["excitation"] += 1
        state["excited"], state["flip_angle"], state["is_refocused"] = now + pulse.centre, pulse.flip_angle, False
        state["offset"] = pulse.frequency * strengths / squared if squared else 0
        state["slice_axis"] = np.argmax(np.abs(strengths)) if squared else -1
        return -before

    def _describe(self, readout: Any, events: list[int], k: np.ndarray, now: float) -> None:
        points, (count, dwell, delay) = k + self._path(events), self._sampling[events[4]]
        readout["samples"], readout["dwell"], readout["start"], readout["events"] = count, dwell, now + delay, events
        readout["first"], readout["last"] = points[0], points[-1]
        lowest, highest = points.min(0), points.max(0)
        readout["span"], readout["reach"] = highest - lowest, np.maximum(highest, -lowest)
        readout["nearest"] = np.argmin(np.einsum("ij,ij->i", points, points))
        readout["closest"] = np.abs(points[readout["nearest"]])
        readout["travel"] = np.abs(np.diff(points, axis=0)).sum(0)
        step = (points[-1] - points[0]) / max(count - 1, 1)
        off_line = np.abs(points - points[0] - np.arange(count)[:, None] * step).max()
        readout["is_even"] = off_line <= _UNEVEN * np.abs(step).max()
