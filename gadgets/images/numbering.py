"""The order of the images in a series."""

from __future__ import annotations

import math
from collections.abc import Sequence

from gadgets.frames.lines import Counters
from gadgets.mrd.header import EncodingSpace

COUNTER_RANGE = 2**16  #: an image header counts in 16 bits


class Numbering:
    """A frame's place in its series, from 0, fixed by its counters wherever the header or a census lists them all."""

    def __init__(self, space: EncodingSpace, known: Sequence[Counters] = ()) -> None:
        self._ranges = [space.limits.get(name, (0, 0))[:2] for name in Counters._fields]
        self._announced = math.prod(last - first + 1 for first, last in self._ranges)
        if self._announced >= COUNTER_RANGE or any(self._by_header(counters) is None for counters in known):
            self._announced = 0
        self._others = {} if self._announced else {counters: place for place, counters in enumerate(known)}

    def _by_header(self, counters: Counters) -> int | None:
        place = 0
        for value, (first, last) in zip(counters, self._ranges, strict=True):
            if not first <= value <= last:
                return None
            place = place * (last - first + 1) + value - first
        return place

    def place(self, counters: Counters) -> int:
        place = self._by_header(counters) if self._announced else None
        return self._others.setdefault(counters, self._announced + len(self._others)) if place is None else place
