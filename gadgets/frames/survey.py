"""The lines of a survey of the coils: a scan by the body coil, and perhaps the same scan by the array."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gadgets.frames.lines import BODY_COIL_CHANNELS, Line
from gadgets.mrd.coils import with_coils
from gadgets.mrd.limits import Limits

_IDLE = 0.01  # of the strongest channel's energy, at the centre of k-space


class SurveyLines:
    """Keeps the lines that are flagged as a survey. If some come before the scan's own, only those count."""

    def __init__(self, limits: Limits) -> None:
        self.lines: list[Line] = []
        self.is_whole = False  #: they came first, and the scan has begun
        self._limits, self._size, self._has_begun = limits, 0, False

    def note(self, line: Line, is_survey: bool) -> None:
        if not is_survey:
            self.is_whole |= bool(self.lines) and not self._has_begun
            self._has_begun = True
        elif not self.is_whole and line.kept.any():
            self._size += line.size
            self._limits.check_buffered(self._size)
            self.lines.append(line)


def body_and_array(lines: Sequence[Line], coils: int) -> tuple[list[Line], list[Line]]:
    """The body coil's lines of a survey, and those of an array of this many `coils`. Either may be empty.

    In Siemens' prescan, set 0 is the array's and set 1 the body coil's. Elsewhere the body coil has fewer channels.
    """
    if {line.counters.set for line in lines} == {0, 1}:
        first, second = ([line for line in lines if line.counters.set == number] for number in (0, 1))
        if body := _without_idle_channels(second):
            return body, [line for line in first if line.coils == coils]
    fewest = min((line.coils for line in lines), default=0)
    if fewest > BODY_COIL_CHANNELS and fewest >= coils:
        return [], []
    return [line for line in lines if line.coils == fewest], [line for line in lines if fewest < line.coils == coils]


def _without_idle_channels(lines: list[Line]) -> list[Line]:
    """The lines with the body coil's channels alone; or none, if more channels than that have signal."""
    if len({line.coils for line in lines}) > 1:
        return []
    if lines[0].coils <= BODY_COIL_CHANNELS:
        return lines
    energy = np.square(np.abs(max(lines, key=lambda line: line.energy).kept), dtype=float).sum(1)
    order = np.argsort(-energy).tolist()
    if not energy[order[BODY_COIL_CHANNELS]] < _IDLE * energy.max():
        return []
    return [Line(with_coils(line.acquisition, sorted(order[:BODY_COIL_CHANNELS]))) for line in lines]
