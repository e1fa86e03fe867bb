"""The lines of a survey of the coils: a scan by the body coil, and perhaps the same scan by the array."""

from __future__ import annotations

from collections.abc import Sequence

from gadgets.frames.lines import BODY_COIL_CHANNELS, Line
from gadgets.mrd.limits import Limits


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

    The body coil has fewer channels than the array. Where both have as many, it is set 1 of a survey of two sets, as in
    Siemens' prescan; that may hold idle channels beside its own two.
    """
    counts, sets = {line.coils for line in lines}, {line.counters.set for line in lines}
    if len(counts) == 1 and sets == {0, 1} and _is_prescan(lines, coils):
        return [line for line in lines if line.counters.set], [line for line in lines if not line.counters.set]
    fewest = min(counts, default=0)
    if fewest > BODY_COIL_CHANNELS and fewest >= coils:
        return [], []
    return [line for line in lines if line.coils == fewest], [line for line in lines if fewest < line.coils == coils]


def _is_prescan(lines: Sequence[Line], coils: int) -> bool:
    """Whether set 0 can be the array, and set 1 the body coil."""
    live = (line.kept.any(1).sum() for line in lines if line.counters.set)
    return lines[0].coils == coils and max(live) <= BODY_COIL_CHANNELS
