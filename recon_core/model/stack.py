"""Measurements that are sampled together, and how a long series of them is cut into pieces."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from recon_core.model.measurement import Measurement

#: Planes of a volume; frames in time, or those of a whole cardiac cycle; or echoes, whose phases differ.
Kind = Literal["planes", "frames", "cycle", "echoes"]

LONGEST_WHOLE = 24  #: frames; a longer series is cut into windows
_WINDOW, _FRAME_OVERLAP = 16, 4
_SLAB, _PLANE_OVERLAP = 16, 2


class Parameters(NamedTuple):
    """What all slabs of a volume take from the first."""

    noise_std: float  #: σ, in the units of the data
    prior_weight: float
    prior_width: float


@dataclass(frozen=True, eq=False)
class Stack:
    """Measurements on one grid and from the same coils, in their order."""

    members: tuple[Measurement, ...]
    kind: Kind
    kept: range  #: the members whose results are wanted; the others only give these their neighbours
    parameters: Parameters | None = None


class Piece(NamedTuple):
    """The indices of a series that are sampled together, and those of them whose results are kept."""

    solved: range
    kept: range

    @property
    def within(self) -> range:
        """The places of `kept` in `solved`."""
        return range(self.kept.start - self.solved.start, self.kept.stop - self.solved.start)


def kind_of_series(counter: str | None, is_whole: bool) -> Kind:
    """For frames that differ in this counter, and that are or are not the whole series."""
    return "echoes" if counter == "contrast" else "cycle" if counter == "phase" and is_whole else "frames"


def _even_size(count: int, most: int) -> int:
    return math.ceil(count / math.ceil(count / most))


def window_of(frame: int, count: int | None) -> Piece:
    """The window that gives this frame of a series its result. `count` is None if the series' length is not known."""
    if count is not None and frame < count <= LONGEST_WHOLE:
        return Piece(range(count), range(count))
    if count is not None and frame < count:
        origin, size, end = 0, _even_size(count, _WINDOW), count
    else:
        origin, size, end = count or 0, _WINDOW, frame + _WINDOW + _FRAME_OVERLAP
    first = frame - (frame - origin) % size
    solved = range(max(first - _FRAME_OVERLAP, 0), min(first + size + _FRAME_OVERLAP, end))
    return Piece(solved, range(first, min(first + size, end)))


def slabs_of(count: int) -> list[Piece]:
    """The slabs of a volume of this many planes. An index beyond either end stands for a plane at the other."""
    if count <= _SLAB + 2 * _PLANE_OVERLAP:
        return [Piece(range(count), range(count))]
    size = _even_size(count, _SLAB)
    cores = [range(first, min(first + size, count)) for first in range(0, count, size)]
    return [Piece(range(core.start - _PLANE_OVERLAP, core.stop + _PLANE_OVERLAP), core) for core in cores]
