"""Where a sequence's readouts lie: on a grid, or along a trajectory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gadgets.formats.pulseq.ranks import distinct_within
from recon_core.errors import ReconError

_STILL = 0.02  # of the longest way along any axis: a readout that moves less along another stands still there
_OFF_LATTICE = 0.15  # of a step
_OFF_COLUMN = 0.3  # the same along the readout, whose timing is rounded to a raster
_LONGEST_SEGMENT = 7  # alternating echoes after one excitation; more are an echo-planar train
_ONE_WAY, _FEWEST_ZIGZAGS = 1.2, 4.0  # the way that a readout goes along an axis, over its span
_TRIMMED = 2  # samples by which readouts may differ at an end, and be cut to what they share


class Axis(NamedTuple):
    """One axis of the encoded matrix."""

    size: int
    view: float  #: in m
    centre: int  #: the step at k = 0
    steps: np.ndarray  #: of each readout

    def cropped_to(self, view: float) -> tuple[int, float]:
        """The size and view of the image, without oversampling."""
        size = min(max(round(self.size * view / self.view), 1), self.size)
        return size, view if abs(size * self.view / self.size / view - 1) < 1e-3 else size * self.view / self.size


class Places(NamedTuple):
    """Along a trajectory, only the third axis has steps."""

    kind: str  #: as ISMRMRD names it
    axes: tuple[Axis, Axis, Axis]  #: readout, phase and slice
    is_reversed: np.ndarray
    windows: np.ndarray  #: axes (readout, 3): the samples [start, stop) to keep, and the echo's among them, forwards
    columns: int  #: of the trajectory that each acquisition carries

    @property
    def has_rows(self) -> bool:
        """Whether each readout keeps to one step of the phase encoding."""
        return bool(self.axes[1].steps.any())


def order_of_axes(readouts: np.ndarray, view: np.ndarray) -> list[int]:
    """Which of the sequence's x, y and z are readout, phase and slice."""
    spans = readouts["span"].max(0)
    moving, still = (np.flatnonzero((spans > _STILL * spans.max()) == moves).tolist() for moves in (True, False))
    if len(moving) > 1:
        return moving + still
    fixed = [axis for axis in still if np.ptp(readouts["first"][:, axis]) * view[axis] < 0.5]
    selected = np.bincount(readouts["slice_axis"] + 1).argmax() - 1
    across = int(selected) if selected in still else fixed[-1] if fixed else 2 if 2 in still else 0
    return [*moving, *(axis for axis in still if axis != across), across]


def seen_along(readouts: np.ndarray, order: list[int], signs: np.ndarray) -> np.ndarray:
    """A copy whose vectors are along readout, phase and slice, and whose k has these signs."""
    turned = readouts.copy()
    for name in ("first", "last", "span", "reach", "travel", "closest", "offset"):
        turned[name] = readouts[name][:, order] * (signs if name in ("first", "last") else 1)
    return turned


def places_of(readouts: np.ndarray, view: np.ndarray) -> Places:
    """Both are along readout, phase and slice; `view` is the sequence's field of view in m."""
    spans, middles = readouts["span"].max(0), (readouts["first"] + readouts["last"]) / 2
    moves = spans > _STILL * spans.max()
    z = None if moves[2] else _lattice(middles[:, 2], view[2])
    y = None if moves[1] or z is None else _lattice(middles[:, 1], view[1])
    if y is not None and z is not None:
        if y.size == 1:
            raise ReconError("it has no phase encoding: every readout lies on the same line of k-space")
        is_reversed = readouts["last"][:, 0] < readouts["first"][:, 0]
        if _is_echo_planar(readouts, is_reversed, y.steps):
            return Places("epi", (_spanned(readouts, 0, view), y, z), is_reversed, _whole(readouts), 2)
        if along := _columns(readouts, is_reversed):
            return Places("cartesian", (along[0], _squared(y, along[0]), z), is_reversed, along[1], 0)
    turns = np.sort(np.median(readouts["travel"][:, :2] / np.maximum(readouts["span"][:, :2], 1e-9), axis=0))
    is_zigzag = moves[1] and turns[0] < _ONE_WAY and turns[1] > _FEWEST_ZIGZAGS  # a train within one readout
    is_straight = np.mean(readouts["is_even"]) > 0.5 or not moves[1]
    axes = _spanned(readouts, 0, view), _spanned(readouts, 1, view), z or _spanned(readouts, 2, view)
    never = np.zeros(len(readouts), bool)
    return Places(
        "epi" if is_zigzag else "radial" if is_straight else "spiral", axes, never, _whole(readouts), 2 if z else 3
    )


def _squared(y: Axis, x: Axis) -> Axis:
    """Undersampling can leave out the outermost lines of a matrix that has square pixels."""
    square, gap = round(x.size * y.view / x.view), np.diff(np.unique(y.steps)).max()
    return y._replace(size=square) if 0 < square - y.size <= 2 * gap else y


def _whole(readouts: np.ndarray) -> np.ndarray:
    return np.column_stack([np.zeros(len(readouts), int), readouts["samples"], readouts["nearest"]])


def _spanned(readouts: np.ndarray, axis: int, view: np.ndarray) -> Axis:
    """The matrix that a trajectory fills. Spokes and arms need not reach the edge exactly on an axis."""
    reaches = readouts["reach"].max(0)
    is_round = axis < 2 and abs(reaches[0] - reaches[1]) < 0.1 * reaches[:2].max()
    radius = max(np.hypot(*readouts[end][:, :2].T).max() for end in ("first", "last"))
    reach = max(reaches[axis], radius) if is_round and radius < 1.1 * reaches[axis] else reaches[axis]
    return Axis(max(2 * round(reach * view[axis] + 0.01), 2), view[axis], 0, np.zeros(len(readouts), int))


def _lattice(values: np.ndarray, view: float) -> Axis | None:
    """The evenly spaced steps that these k lie on: those of the field of view, or else of their smallest gap."""
    lowest, width = values.min(), np.ptp(values)
    if width * view < 0.5:
        return Axis(1, view, 0, np.zeros(len(values), int))
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps * view > _OFF_LATTICE]
    smallest = np.mean(gaps[gaps < 1.2 * gaps.min()]) if len(gaps) else width
    for step in (1 / view, width / max(round(width / smallest), 1)):
        steps = (values - lowest) / step
        if np.abs(steps - np.rint(steps)).max() < _OFF_LATTICE:
            return _axis(np.rint(steps).astype(int), lowest, step)
    return None


def _axis(steps: np.ndarray, lowest: float, step: float) -> Axis:
    """Steps that straddle k = 0 have their centre above it, as the discrete transform has."""
    centre = int(np.ceil(-lowest / step - 0.25))
    steps, centre = steps + max(-centre, 0), max(centre, 0)
    return Axis(_size(centre, int(steps.max()) - centre), 1 / step, centre, steps)


def _size(below: int, above: int) -> int:
    """The matrix for steps that reach this far from the centre. Its upper half is usually a step shorter."""
    if above > below + _TRIMMED:  # partial Fourier leaves it open, so take the multiple of four
        return 2 * (above + above % 2)
    return max(2 * below, 2 * above, below + above + 1)


def _is_echo_planar(readouts: np.ndarray, is_reversed: np.ndarray, rows: np.ndarray) -> bool:
    trains = readouts["excitation"]
    zigzags = (np.diff(trains) == 0) & (np.diff(rows) != 0) & (is_reversed[1:] != is_reversed[:-1])
    if np.count_nonzero(zigzags) < len(readouts) / 4:
        return False
    return not readouts["is_even"].all() or np.median(distinct_within(trains, rows)) > _LONGEST_SEGMENT


def _columns(readouts: np.ndarray, is_reversed: np.ndarray) -> tuple[Axis, np.ndarray] | None:
    """The readout axis and the windows, if all samples lie on one row of columns."""
    counts, ends = readouts["samples"], np.sort([readouts["first"][:, 0], readouts["last"][:, 0]], axis=0)
    step = float(np.median((ends[1] - ends[0]) / (counts - 1)))
    ends = (ends - ends.min()) / step
    starts, stops = np.rint(ends).astype(int) + np.array([[0], [1]])
    if (
        not readouts["is_even"].all()
        or np.abs(ends - np.rint(ends)).max() > _OFF_COLUMN
        or any(stops - starts != counts)
    ):
        return None
    lowest = min(readouts["first"][:, 0].min(), readouts["last"][:, 0].min())
    first, end = starts, stops
    if max(np.ptp(starts), np.ptp(stops)) <= _TRIMMED:
        first, end = np.full_like(starts, starts.max()), np.full_like(stops, stops.min())
    axis = _axis(np.array([first.min(), end.max() - 1]), lowest, step)
    size = _size(axis.centre - int(first.min()), int(end.max()) - 1 - axis.centre)
    before = np.where(is_reversed, stops - end, first - starts)
    windows = np.column_stack([before, before + end - first, np.clip(axis.centre - first, 0, None)])
    return axis._replace(size=size + size % 2 * (size < int(counts.max()))), windows
