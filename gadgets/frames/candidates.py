"""The groups of slices that a multiband frame may hold."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gadgets.frames.reference import Reference
from gadgets.frames.refusals import NO_REFERENCES
from recon_core.errors import ReconError

_MOST_BANDS, _MOST_COMBINATIONS = 8, 6


class Candidates(NamedTuple):
    """What a frame that may hold several slices needs, to find out which."""

    references: Mapping[int, Reference]  #: by slice
    order: Sequence[int]  #: all slices that have one, by their position
    imaged: frozenset[int]  #: the slices that have imaging lines of their own

    def groups(self, own: int, bands: int) -> dict[tuple[int, ...], bool]:
        """Those that hold this slice, of `bands` slices unless that is 1, and whether each is spaced as is usual."""
        count = len(self.order)
        if own not in self.references or count < bands:
            raise ReconError(NO_REFERENCES)
        place, others = self.order.index(own), [one for one in self.order if one == own or one not in self.imaged]
        sizes = [bands] if bands > 1 else [size for size in range(_MOST_BANDS, 1, -1) if count % size == 0]
        sizes = sorted(
            (size for size in sizes if size <= len(others)), key=lambda size: size * len(self.imaged) != count
        )
        even = [tuple(self.order[place % (count // size) :: count // size]) for size in sizes if count % size == 0]
        found = list(even)
        for size in sizes[:1]:
            found.append(tuple(self.order[place - place % size :][:size]))
            if math.comb(len(others) - 1, size - 1) <= _MOST_COMBINATIONS:
                found += [group for group in itertools.combinations(others, size) if own in group]
        usable = [group for group in found if len(group) in sizes and self.references.keys() & others >= set(group)]
        if bands > 1 and not usable:
            raise ReconError(
                f"the scan is simultaneous multi-slice (multiband), but its {count} slices with a reference scan do "
                f"not make groups of {bands} that each have one slice with imaging lines"
            )
        return {group: group in even for group in usable} | ({(own,): True} if bands == 1 else {})
