"""Gives each line the phase-correction lines that came last before it in its slice."""

from __future__ import annotations

from gadgets.frames.lines import Line

_USED = 3  # of a run: one polarity before and after the other


class NavigatorRuns:
    """The lines after one run share its list, which so marks their echo train."""

    def __init__(self) -> None:
        self._runs: dict[tuple[int, int], list[Line]] = {}  # by slice and channel count
        self._open: set[tuple[int, int]] = set()  # that have had no other line since

    def add(self, navigator: Line) -> None:
        key = navigator.counters.slice, navigator.coils
        if key not in self._open:
            self._open.add(key)
            self._runs[key] = []
        if len(self._runs[key]) < _USED:
            self._runs[key].append(navigator)

    def attach_to(self, line: Line) -> None:
        key = line.counters.slice, line.coils
        self._open.discard(key)
        line.navigators = self._runs.get(key, ())
