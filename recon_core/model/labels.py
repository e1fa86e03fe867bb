"""The scan's own names for the rows and columns of k-space, so that a finding can say where a fault lies."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

_MOST_RUNS = 6


class Labels(NamedTuple):
    """One phase-encoding axis of a grid, or the shots of a trajectory."""

    noun: str = "line"
    first: int = 0  #: the scan's number for index 0

    def numbers(self, indices: Iterable[int]) -> tuple[int, ...]:
        return tuple(sorted({int(index) + self.first for index in indices}))

    def name(self, indices: Iterable[int]) -> str:
        """Such as "line 4" or "lines 4, 10 to 14"."""
        numbers = self.numbers(indices)
        starts = [number for number in numbers if number - 1 not in numbers]
        ends = [number for number in numbers if number + 1 not in numbers]
        runs = [f"{start}" if start == end else f"{start} to {end}" for start, end in zip(starts, ends, strict=True)]
        listed = ", ".join(runs[:_MOST_RUNS]) + (" and others" if len(runs) > _MOST_RUNS else "")
        return f"{self.noun}{'s' * (len(numbers) > 1)} {listed}"

    def places(self, indices: Iterable[int]) -> dict[str, tuple[int, ...]]:
        """The same as the keyword of a `Finding`."""
        return {"partitions" if self.noun == "partition" else "lines": self.numbers(indices)}
