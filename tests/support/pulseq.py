"""Sequences made with pypulseq, and the files that a scanner would write for them."""

from typing import NamedTuple

import numpy as np
import pypulseq as pp

from gadgets.formats.pulseq.finding import signature_of
from tests.support.twix import SIZE, VIEW, Line, Measurement, noise, signal, write_dat

SYSTEM = pp.Opts(max_grad=80, grad_unit="mT/m", max_slew=400, slew_unit="T/m/s")
FOV, THICKNESS, HALF = VIEW / 1000, 0.004, SIZE // 2


class Readout(NamedTuple):
    """From the first sample to the last, (x, y, z) in cycles per field of view."""

    first: tuple
    last: tuple
    samples: int = SIZE
    labels: tuple = ()
    is_refocused: bool = False


def row(ky, kz=0, backwards=False, labels=(), **keywords):
    ends = (-HALF, ky, kz), (HALF - 1, ky, kz)
    return Readout(*ends[:: -1 if backwards else 1], labels=labels, **keywords)


def spoke(angle, kz=0):
    ends = [(reach * np.cos(angle), reach * np.sin(angle), kz) for reach in (-HALF, HALF - 0.5)]
    return Readout(*ends, samples=2 * SIZE)


class Builder:
    def __init__(self, depth=THICKNESS, axes="xyz"):
        self.sequence, self.depths = pp.Sequence(SYSTEM), []
        self._views, self._axes, self._depth = np.array([FOV, FOV, depth]), axes, 0.0
        self.sequence.set_definition("FOV", [self._views[axes.index(axis)] for axis in "xyz"])

    def _move(self, areas, *events):
        gradients = (
            pp.make_trapezoid(c, area=a, duration=1e-3, system=SYSTEM) for c, a in zip(self._axes, areas, strict=True)
        )
        self.sequence.add_block(*gradients, *events)

    def noise(self, count):
        for _ in range(count):
            self.sequence.add_block(pp.make_adc(128, dwell=1e-5, system=SYSTEM))
            self.depths.append(None)
        return self

    def excite(self, depth=0.0, wait=0.0):
        """`depth` is in m along the sequence's slice axis."""
        pulse, select, rewind = pp.make_sinc_pulse(
            0.3, duration=4e-4, slice_thickness=self._views[2], time_bw_product=2, return_gz=True, use="excitation",
            system=SYSTEM,
        )  # fmt: skip
        pulse.freq_offset, select.channel, rewind.channel = select.amplitude * depth, self._axes[2], self._axes[2]
        self.sequence.add_block(pulse, select)
        self.sequence.add_block(rewind, pp.make_delay(1e-3 + wait))
        self._depth = depth

    def shots(self, trains, **keywords):
        for train in trains:
            self.excite(**keywords)
            k = np.zeros(3)
            for readout in train:
                if readout.is_refocused:
                    self.sequence.add_block(pp.make_block_pulse(np.pi, duration=5e-4, use="refocusing", system=SYSTEM))
                    k = -k
                first, last = (np.array(end) / self._views for end in readout[:2])
                amplitudes, flat = (last - first) / (readout.samples - 1) / 2e-5, readout.samples * 2e-5
                start = first - amplitudes * (1e-5 + 5e-5)
                self._move(start - k, *(pp.make_label(name, "SET", value) for name, value in readout.labels))
                gradients = (
                    pp.make_trapezoid(axis, amplitude=amplitude, flat_time=flat, rise_time=1e-4, system=SYSTEM)
                    for axis, amplitude in zip(self._axes, amplitudes, strict=True)
                    if amplitude
                )
                self.sequence.add_block(*gradients, pp.make_adc(readout.samples, dwell=2e-5, delay=1e-4, system=SYSTEM))
                k = start + amplitudes * (flat + 1e-4)
                self.depths.append(self._depth)
            self.sequence.add_block(pp.make_delay(0.01))
        return self

    def spiral(self, arms, samples=800):
        times = np.linspace(0, 1, samples + 1)
        for arm in range(arms):
            self.excite()
            reach = (1 - np.cos(np.pi * times)) / 2
            path = HALF / FOV * reach * np.exp(2j * np.pi * (reach * 1.3 * HALF / arms + arm / arms))
            waves = np.diff(path) / SYSTEM.grad_raster_time
            gradients = (
                pp.make_arbitrary_grad(c, w, first=0, last=0, system=SYSTEM)
                for c, w in (("x", waves.real), ("y", waves.imag))
            )
            self.sequence.add_block(*gradients, pp.make_adc(samples, dwell=1e-5, system=SYSTEM))
            self.depths.append(0.0)
        return self

    def lines(self, is_volume=False, longest=10**6):
        """As the interpreter records them without labels. Its x, y and z run against read, phase and slice."""
        points, *_, times = self.sequence.calculate_kspace()
        blocks = map(self.sequence.get_block, self.sequence.block_events)
        cuts = np.cumsum([block.adc.num_samples for block in blocks if block.adc])[:-1]
        lines = []
        for k, own, depth in zip(np.split(points.T, cuts), np.split(times, cuts), self.depths, strict=True):
            samples = noise((3, len(k)), len(lines), 0.5 * (2e-5 / (own[1] - own[0])) ** 0.5)
            if depth is not None:
                samples += signal(-k / 1000, -1000 * depth, is_volume=is_volume)
            line = lines[-1].counters["line"] + 1 if lines else 0
            for start in range(0, len(k), longest):
                part = samples[:, start : start + longest]
                lines.append(
                    Line(part, 0, {"line": line, "set": start // longest}, (part.shape[1] // 2, 0, 0), time=own[start])
                )
        return lines

    def write(self, path, lines=None, signature=None, settings=(), **keywords):
        """The `.dat` at `path`, and its `.seq` beside it."""
        self.sequence.write(str(path.with_suffix(".seq")), check_timing=False)
        signature = signature or signature_of(path.with_suffix(".seq"))
        return write_dat(path, measurement(self.lines(**keywords) if lines is None else lines, signature, settings))


def measurement(lines, signature="", settings=()):
    """With the false header of a Pulseq scan."""
    false = {"sKSpace.lBaseResolution": 64, "sKSpace.lPhaseEncodingLines": 64, "tSequenceFileName": '"pulseq"'}
    return Measurement(lines, false | dict(settings), {"tSequenceVariant": signature, "flReadoutOSFactor": 1.0})


ROWS = range(-HALF, HALF)


def gradient_echo():
    return Builder().shots([row(ky)] for ky in ROWS)


def segmented(echoes=4, bipolar=True):
    per_echo = SIZE // echoes
    return Builder().shots(
        [row(shot + per_echo * echo - HALF, backwards=bipolar and echo % 2) for echo in range(echoes)]
        for shot in range(per_echo)
    )


def echoes(bipolar):
    return Builder().shots([row(ky, backwards=bipolar and echo % 2) for echo in range(3)] for ky in ROWS)


def labelled(sign):
    """With -1, the labels of Pulseq's examples: the lines counted from the highest k, and every readout reversed."""
    return Builder().shots([row(sign * ky, labels=[("LIN", ky + HALF), ("REV", int(sign < 0))])] for ky in ROWS)
