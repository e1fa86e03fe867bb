"""The echo trains of a frame's lines, and what their navigators say."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import ismrmrd
import numpy as np

from gadgets.frames.lines import Line
from gadgets.layouts.assembly import of_first_space
from gadgets.layouts.echo_planar import readouts
from gadgets.layouts.header_checks import following_trajectory
from gadgets.mrd.fields import flag_bits
from gadgets.mrd.header import ScanHeader
from recon_core.calibration.ghosts.linear import Navigators, navigated_lines
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.model.labels import Labels
from recon_core.samplings.grid import Grid
from recon_core.samplings.phased import Phased

_SHORTEST_TRAIN = 4


def are_echo_planar(lines: Sequence[Line], header: ScanHeader) -> bool:
    """By the header or, where it is silent, by lines and navigators that both run both ways."""
    if header.encoding_space(min(line.space for line in lines)).is_echo_planar:
        return True
    return any(line.has_navigators_both_ways for line in lines) and len({line.is_reversed for line in lines}) == 2


@dataclass(frozen=True, eq=False)
class Trains:
    """All sequences have an entry for each line, in the order of time."""

    lines: list[Line]  #: on the grid's columns, as an ordinary Cartesian scan has them
    counts: list[np.ndarray]  #: of their samples
    polarities: np.ndarray
    shots: np.ndarray
    navigators: list[tuple[np.ndarray, np.ndarray] | None]  #: samples (coil, line, kx) and polarities
    is_corrected: bool  #: by Gadgetron, for the linear phase

    @classmethod
    def of(
        cls, lines: list[Line], header: ScanHeader, columns: int, findings: list[Finding], has_ramps: bool = True
    ) -> Trains:
        """Raises ReconError for lines that make no echo-planar slice."""
        lines = sorted(of_first_space(lines, findings), key=_time)
        space = header.encoding_space(lines[0].space)
        for line in lines:
            if not np.isfinite(line.energy):
                raise ReconError(f"line {line.position[1]} holds NaN or infinite samples")
        lines = _with_one_polarity(following_trajectory(lines, space, findings), findings)
        runs = {id(line.navigators): line.navigators for line in lines if _has_usable_navigators(line)}
        shots, polarities = _shots(lines), np.array([-1 if line.is_reversed else 1 for line in lines])
        if is_corrected := readouts.have_passed_gadgetron(lines, space):
            gridded, polarities = readouts.from_gadgetron(lines, space, columns), _alternating(lines, shots)
        else:
            others = [line for run in runs.values() for line in run]
            gridded = readouts.from_samples(lines + others, header, columns, findings, has_ramps)
        rest, navigators = iter(gridded[len(lines) :]), {}
        for key, run in runs.items():
            samples = np.stack([next(rest).samples for _ in run], axis=1)
            signs = np.array([-1 if line.is_reversed else 1 for line in run])
            navigators[key] = samples.conj() if header.conjugate else samples, signs
        return cls(
            [_on_grid(line, one.samples) for line, one in zip(lines, gridded, strict=False)],
            [one.counts for one in gridded[: len(lines)]],
            polarities,
            shots,
            [navigators.get(id(line.navigators)) for line in lines],
            is_corrected,
        )

    def sampling(self, grid: Grid, row_of: Callable[[Line], int | None]) -> Phased:
        """That of the grid on which the lines were placed. A line that was measured again counts by its first time."""
        rows, columns = grid.counts.shape
        firsts = {
            row: index for index in reversed(range(len(self.lines))) if (row := row_of(self.lines[index])) is not None
        }
        counts, polarities, shots = grid.counts.copy(), np.ones(rows, int), np.full(rows, -1)
        for row, index in firsts.items():
            start = len(self.counts[index]) // 2 - columns // 2
            counts[row] *= self.counts[index][start : start + columns]
            polarities[row], shots[row] = self.polarities[index], self.shots[index]
        timing = grid.timing._replace(shots=shots[:, None], polarities=polarities[:, None])
        navigated = np.zeros((rows, 2)) if self.is_corrected else self._navigated(firsts, polarities)
        return Phased.of(replace(grid, counts=counts, timing=timing), navigated=navigated)

    def _navigated(self, firsts: dict[int, int], polarities: np.ndarray) -> np.ndarray | None:
        trains: dict[int, tuple[tuple[np.ndarray, np.ndarray], list[int]]] = {}
        for row, index in sorted(firsts.items(), key=lambda item: abs(item[0] - len(polarities) // 2)):
            if (run := self.navigators[index]) is None:
                return None
            trains.setdefault(id(run), (run, []))[1].append(row)
        return navigated_lines([Navigators(*run, np.array(rows)) for run, rows in trains.values()], polarities)

    @property
    def stride(self) -> float:
        """The phase-encoding steps from one echo to the next; negative if they fall."""
        steps = np.array([line.position[1] for line in self.lines])
        within = np.concatenate([np.diff(steps[self.shots == shot]) for shot in np.unique(self.shots)])
        return float(np.median(within)) if len(within) else 0.0


def _time(line: Line) -> tuple[int, int]:
    """Lines that tie stay in the order in which they came."""
    return line.acquisition.scan_counter, line.acquisition.acquisition_time_stamp


def _has_usable_navigators(line: Line) -> bool:
    return line.has_navigators_both_ways and all(
        one.samples.shape == line.samples.shape and one.acquisition.traj.shape == line.acquisition.traj.shape
        for one in line.navigators
    )


def _with_one_polarity(lines: list[Line], findings: list[Finding]) -> list[Line]:
    """Repeats of a line are averaged, so they must have the direction of the first."""
    firsts = {line.position: line.is_reversed for line in reversed(lines)}
    if steps := [line.position[1] for line in lines if line.is_reversed != firsts[line.position]]:
        text = f"Repeats of {Labels().name(steps)} were read out in the other direction, and were not averaged in."
        findings.append(Finding.of("opposite-repeats", text, **Labels().places(steps)))
    return [line for line in lines if line.is_reversed == firsts[line.position]]


def _shots(lines: list[Line]) -> np.ndarray:
    """By the order of time, the navigators and the segment counter; failing those, by the pattern of polarities."""
    steps, is_reversed = np.array([(line.position[1], line.is_reversed) for line in lines]).T
    moves, segments = np.diff(steps), np.array([line.segment for line in lines])
    runs = np.cumsum([False, *(one.navigators is not last.navigators for last, one in itertools.pairwise(lines))])
    signs = [np.cumsum(np.r_[0, moves * np.sign(np.median(moves) if len(moves) else 0) <= 0]), runs]
    counts_polarity = np.ptp(is_reversed) and not np.ptp((segments + is_reversed) % 2)  # as Siemens' segments do
    is_toggling = len(moves) and np.mean(np.diff(segments) != 0) > 0.9 and np.all(np.abs(np.diff(segments % 2)) == 1)
    signs.append(segments // 2 if counts_polarity or (is_toggling and not is_reversed.any()) else segments)
    shots = np.zeros(len(lines), int)
    for sign in signs:
        split = _in_order_of_time(np.column_stack([shots, sign]))
        shots = split if np.median(np.bincount(split)) >= _SHORTEST_TRAIN else shots
    order = np.argsort(steps, kind="stable")
    lengths = np.diff(np.flatnonzero(np.diff(is_reversed[order])))
    if not shots.any() and len(lengths) > 2 and not np.ptp(lengths):  # interleaved shots, stored line by line
        shots[order] = np.arange(len(lines)) % lengths[0]
    return shots


def _in_order_of_time(keys: np.ndarray) -> np.ndarray:
    _, firsts, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[numbers.ravel()]


def _alternating(lines: list[Line], shots: np.ndarray) -> np.ndarray:
    """The polarities of lines that have lost their flags. Siemens' segments are odd where a line was reversed."""
    polarities = np.ones(len(lines), int)
    for shot in np.unique(shots):
        own = np.flatnonzero(shots == shot)
        starts_reversed = [lines[index].segment % 2 for index in own[:2]] == [1, 0]
        polarities[own[1 - starts_reversed :: 2]] = -1
    return polarities


def _on_grid(line: Line, samples: np.ndarray) -> Line:
    head = line.acquisition.getHead()
    head.number_of_samples, head.center_sample = samples.shape[1], samples.shape[1] // 2
    head.discard_pre = head.discard_post = head.trajectory_dimensions = 0
    head.flags = line.flags & ~flag_bits(ismrmrd.ACQ_IS_REVERSE)
    gridded = Line(ismrmrd.Acquisition(head, samples))
    gridded.counters, gridded.position = line.counters, line.position
    return gridded
