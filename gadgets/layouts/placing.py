"""Puts lines on a Cartesian grid."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import ismrmrd
import numpy as np

from gadgets.frames.lines import Line
from gadgets.layouts import readout
from gadgets.layouts.grid import Axis

_CHANCE_ZEROS = 0.02  # share of samples up to which exact zeros are values, as in quantised data, and not gaps

Cell = tuple[int, int] | None


@dataclass
class KSpace:
    """One frame, ready to be solved. A 2-D slice has one partition."""

    samples: np.ndarray  #: centred; the mean of each sample's measurements, axes (coil, kz, ky, kx)
    counts: np.ndarray  #: how often each was measured, axes (kz, ky, kx)
    axes: tuple[Axis, Axis, Axis]  #: (z, y, x)
    head: ismrmrd.AcquisitionHeader  #: of the central line, for geometry, time and dwell time
    warnings: list[str]
    oversampling: float  #: of the readouts, as they came
    first_steps: tuple[int, int]  #: the scan's own numbers (kz, ky) for the grid's first partition and row
    reference: np.ndarray | None = None  #: for coil maps: the same field of view and axes, on a smaller matrix
    reference_counts: np.ndarray | None = None
    is_reference_separate: bool = False
    mended_lines: tuple[int, ...] = ()  #: along ky, from which spikes were subtracted

    @property
    def is_volume(self) -> bool:
        return len(self.counts) > 1


def distinct(lines: list[Line]) -> list[Line]:
    """The lines in a fixed order. A line that came twice, as data and as calibration, is kept once."""

    def order(line: Line) -> tuple[object, ...]:
        return line.position, line.counters, line.average, line.segment

    kept = []
    for _, group in itertools.groupby(sorted(lines, key=order), order):
        alike = list(group)
        if len(alike) > 1:
            by_content = {line.samples.tobytes(): line for line in sorted(alike, key=lambda line: line.flags)}
            alike = [by_content[content] for content in sorted(by_content)]
        kept += alike
    return kept


def steps_and_power(lines: list[Line]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For kz and ky: each line's step, and the largest power of a line at every step from 0 on."""
    power = np.array([_power_without_spikes(line) for line in lines])
    axes = []
    for steps in np.array([line.position for line in lines]).T:
        profile = np.zeros(steps.max() + 1)
        np.maximum.at(profile, steps, power)
        axes.append((steps, profile))
    return axes


def _power_without_spikes(line: Line) -> float:
    """No sample counts for more than the third strongest."""
    power = np.square(np.abs(line.kept), dtype=float).sum(0)
    return float(np.minimum(power, np.sort(power)[-3:][0]).sum())


def cells_of(lines: list[Line], centre: Sequence[int], shape: Sequence[int], wrap: bool = False) -> list[Cell]:
    """The (partition, row) of each line, or None outside the matrix.

    With `wrap`, lines that span no more than the matrix all find a place, since the discrete transform is periodic.
    """
    sizes = np.array(shape[:2])
    cells = np.array([line.position for line in lines]) - centre + sizes // 2
    cells = np.where(wrap & (np.ptp(cells, axis=0) < sizes), cells % sizes, cells)
    inside = ((cells >= 0) & (cells < sizes)).all(1)
    return [(z, y) if is_inside else None for (z, y), is_inside in zip(cells.tolist(), inside, strict=True)]


def place(
    lines: list[Line],
    windows: list[readout.Window],
    cells: list[Cell],
    shape: Sequence[int],
    conjugate: bool,
    phases: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean samples (coil, kz, ky, kx) and their counts. Zeros in every coil are padding or gaps, not measurements."""
    samples = np.zeros((lines[0].coils, *shape), np.complex64)
    counts = np.zeros(shape, np.float32)
    for line, window, cell, phase in zip(lines, windows, cells, phases, strict=True):
        offset = shape[2] // 2 - window.centre
        start, stop = max(window.start + offset, 0), min(window.stop + offset, shape[2])
        if cell is not None:
            values = readout.forward_samples(line)[:, start - offset : stop - offset]
            measured = np.count_nonzero(values, axis=0) > 0
            if np.count_nonzero(~measured) <= max(_CHANCE_ZEROS * len(measured), 1):
                measured[:] = True
            samples[:, cell[0], cell[1], start:stop] += phase * values
            counts[cell[0], cell[1], start:stop] += measured
    if counts.max() > 1:
        samples /= np.maximum(counts, 1)
    return np.conjugate(samples, out=samples) if conjugate else samples, counts


def lines_are_whole(counts: np.ndarray) -> bool:
    """Whether each line is one run of samples. Gaps that are few enough to be chance zeros are closed."""
    starts, stops = readout.runs(counts)
    columns = np.arange(counts.shape[-1])
    gaps = (counts == 0) & (columns >= starts[..., None]) & (columns < stops[..., None])
    if np.count_nonzero(gaps) > _CHANCE_ZEROS * np.count_nonzero(counts):
        return False
    counts[gaps] = 1
    return True
