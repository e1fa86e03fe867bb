"""Puts lines on a Cartesian grid."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import ismrmrd
import numpy as np

from gadgets.frames.lines import Line
from gadgets.layouts import readout
from gadgets.layouts.grid import Axis
from gadgets.mrd.zeros import CHANCE_ZEROS, measured_samples
from recon_core.findings import Finding
from recon_core.model.sampling import Timing
from recon_core.numerics.filters import despiked
from recon_core.planes import Readouts, among_zeros

Cell = tuple[int, int] | None

_BATCH = 32  # lines whose power is taken at once


@dataclass
class KSpace:
    """One frame, ready to be solved. A 2-D slice has one partition."""

    lines: np.ndarray  #: the mean of each sample's measurements, axes (coil, line, kx), in the order of `is_measured`
    counts: np.ndarray  #: how often each sample of the centred grid was measured, axes (kz, ky, kx)
    axes: tuple[Axis, Axis, Axis]  #: (z, y, x)
    head: ismrmrd.AcquisitionHeader  #: of the central line, for geometry, time and dwell time
    findings: list[Finding]
    oversampling: float  #: of the readouts, as they came
    first_steps: tuple[int, int]  #: the scan's own numbers (kz, ky) for the grid's first partition and row
    timing: Timing  #: axes (kz, ky)
    reference_readouts: Readouts | None = None  #: for coil maps: over the same field of view, on a smaller matrix
    is_reference_separate: bool = False
    mended_lines: tuple[int, ...] = ()  #: along ky, from which spikes were subtracted

    @property
    def is_volume(self) -> bool:
        return len(self.counts) > 1

    @property
    def readouts(self) -> Readouts:
        return Readouts(self.lines, self.counts)

    @property
    def is_measured(self) -> np.ndarray:
        """Axes (kz, ky): where the `lines` lie."""
        return self.readouts.is_measured

    @property
    def samples(self) -> np.ndarray:
        """A copy on the whole grid (coil, kz, ky, kx), which for a volume may be several times larger."""
        return among_zeros(self.lines, self.is_measured)

    @property
    def reference(self) -> np.ndarray | None:
        """The same of the reference."""
        readouts = self.reference_readouts
        return None if readouts is None else among_zeros(readouts.values, readouts.is_measured)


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


def _powers(lines: list[Line]) -> np.ndarray:
    kept = [line.kept for line in lines]
    batches = [np.stack(kept, axis=-1)] if len({one.shape for one in kept}) == 1 else [one[..., None] for one in kept]
    return np.concatenate([despiked(np.square(np.abs(batch), dtype=float).sum(0)).sum(0) for batch in batches])


def steps_and_power(lines: list[Line]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For kz and ky: each line's step, and the largest power of a line at every step from 0 on."""
    power = np.concatenate([_powers(lines[first : first + _BATCH]) for first in range(0, len(lines), _BATCH)])
    axes = []
    for steps in np.array([line.position for line in lines]).T:
        profile = np.zeros(steps.max() + 1)
        np.maximum.at(profile, steps, power)
        axes.append((steps, profile))
    return axes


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
            measured = measured_samples(values, spares_ends=True)
            samples[:, cell[0], cell[1], start:stop] += values if phase == 1 else phase * values
            counts[cell[0], cell[1], start:stop] += measured
    if counts.max() > 1:
        samples /= np.maximum(counts, 1)
    return np.conjugate(samples, out=samples) if conjugate else samples, counts


def place_measured(
    lines: list[Line],
    windows: list[readout.Window],
    cells: list[Cell],
    shape: Sequence[int],
    conjugate: bool,
    phases: np.ndarray,
    size: int,
    is_lenient: bool = False,
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """`KSpace.lines` and `KSpace.counts`, and the rows from which a spike was subtracted.

    Readouts are cropped to `size` points, if all of them are whole or it `is_lenient`.
    One partition is placed at a time, and without its unmeasured rows.
    """
    partitions = defaultdict(list)
    for index, cell in enumerate(cells):
        if cell is not None:
            partitions[cell[0]].append(index)

    def placed(partition: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own = partitions[partition]
        rows, ranks = np.unique([cell[1] for index in own if (cell := cells[index])], return_inverse=True)
        chosen = [lines[index] for index in own], [windows[index] for index in own]
        return rows, *place(*chosen, [(0, rank) for rank in ranks], (1, len(rows), shape[2]), conjugate, phases[own])

    def attempt(size: int) -> tuple[np.ndarray, np.ndarray, list[int]] | None:
        values = np.empty((lines[0].coils, len(set(cells) - {None}), size), np.complex64)
        counts, spiked, filled = np.zeros((*shape[:2], size), np.float32), [], 0
        for partition in sorted(partitions):
            rows, samples, own = placed(partition)
            if size < shape[2]:
                if not (is_lenient or lines_are_whole(own)):
                    return None
                samples, own, ranks = readout.remove_oversampling(samples, own, size)
                spiked += rows[ranks].tolist()
            counts[partition, rows], measured = own[0], samples[:, own.any(-1)]
            values[:, filled : filled + measured.shape[1]] = measured
            filled += measured.shape[1]
        return values[:, :filled], counts, spiked

    return next(filter(None, map(attempt, (min(size, shape[2]), shape[2]))))


def lines_are_whole(counts: np.ndarray) -> bool:
    """Whether each line is one run of samples. Gaps that are few enough to be chance zeros are closed."""
    starts, stops = readout.runs(counts)
    columns = np.arange(counts.shape[-1])
    gaps = (counts == 0) & (columns >= starts[..., None]) & (columns < stops[..., None])
    if np.count_nonzero(gaps) > CHANCE_ZEROS * np.count_nonzero(counts):
        return False
    counts[gaps] = 1
    return True
