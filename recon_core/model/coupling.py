"""Measurements that are sampled together, and what they share. `recon_core.couplings` has the kinds."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from recon_core.model.measurement import Measurement
from recon_core.model.precedent import Precedent
from recon_core.model.prior import Prior
from recon_core.result import Diagnostics

LONGEST_WHOLE = 24  #: frames; a longer series is cut into windows
_WINDOW, _OVERLAP = 16, 4


class Piece(NamedTuple):
    """The indices of a run that are sampled together, and those of them whose results are kept."""

    solved: range
    kept: range

    @classmethod
    def starting_at(cls, first: int, size: int, overlap: int, end: int) -> Piece:
        """It keeps `size` members and solves `overlap` more on each side, as far as they lie from 0 to before `end`."""
        solved = range(max(first - overlap, 0), min(first + size + overlap, end))
        return cls(solved, range(first, min(first + size, end)))

    @property
    def within(self) -> range:
        """The places of `kept` in `solved`."""
        return range(self.kept.start - self.solved.start, self.kept.stop - self.solved.start)


class Parameters(NamedTuple):
    """What the later pieces of a run take from the first."""

    noise_std: float  #: σ, in the units of the data
    prior_weight: float
    prior_width: float


def even_size(count: int, most: int) -> int:
    """Of the fewest pieces of nearly equal size, and of `most` members at most, that hold `count`."""
    return math.ceil(count / math.ceil(count / most))


class Coupling(ABC):
    """How the frames or planes of a run share coil maps, noise and prior. An instance never changes.

    The members of a study always have one noise covariance. A subclass need only write `prior`: it then has frames
    that share their maps, and that go in overlapping windows when they are many.
    """

    #: The members are neighbours in space, so that a lesion and a band of frequencies span several of them.
    is_spatial: ClassVar[bool] = False
    #: The first of the `pieces` is sampled before the others, which are `following` it.
    hands_over: ClassVar[bool] = False
    #: The members all have the same samples, which are the sum of what each of them gives.
    shares_samples: ClassVar[bool] = False

    @abstractmethod
    def prior(self, prior: Prior, count: int) -> Prior:
        """From that of one 2-D image: the prior whose components are `count` members, under one set of maps."""

    def tightness(self, prior: Prior) -> float:
        """From 0 to 1: how tightly that prior ties the members, once its parameters are estimated."""
        return 0.0

    def map_sources(self, members: Sequence[Measurement]) -> Sequence[Measurement]:
        """What each member's coil maps are found from. Members that get the same object share their maps."""
        return [Measurement.merged(members)] * len(members)

    def survey(self, members: Sequence[Measurement]) -> Measurement:
        """What the corrections make their first estimate on, for all members."""
        return Measurement.merged(members)

    def piece_of(self, index: int, count: int | None) -> Piece:
        """The piece that gives this member of a run its result. `count` is None if the run's length is not known."""
        if count is not None and index < count <= LONGEST_WHOLE:
            return Piece(range(count), range(count))
        if count is not None and index < count:
            origin, size, end = 0, even_size(count, _WINDOW), count
        else:
            origin, size, end = count or 0, _WINDOW, index + _WINDOW + _OVERLAP
        return Piece.starting_at(index - (index - origin) % size, size, _OVERLAP, end)

    def pieces(self, count: int) -> list[Piece]:
        """All those of a run, in the order in which to sample them."""
        return list(dict.fromkeys(self.piece_of(index, count) for index in range(count)))

    def among(self, indices: Sequence[int], count: int | None) -> Coupling:
        """The coupling of just these members of a run."""
        return self

    def following(self, first: Diagnostics) -> Coupling:
        """The coupling of a later piece, given the first one's diagnostics."""
        return self

    @property
    def given(self) -> Parameters | None:
        """What is not estimated, since the first piece has handed it over."""
        return None


@dataclass(frozen=True, eq=False)
class Study:
    """All that crosses into the core: measurements from the same coils and on one grid of pixels, in their order."""

    members: tuple[Measurement, ...]
    coupling: Coupling
    kept: range  #: the members whose results are wanted; the others only give these their neighbours
    precedent: Precedent | None = None  #: of an earlier repetition, to be used if it fits
