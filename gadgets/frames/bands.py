"""Whether a scan may be simultaneous multi-slice (multiband). Most headers do not say so.

The lines of a group of slices come under one of them, and the reference scan under each.
"""

from __future__ import annotations

import math

import numpy as np

from gadgets.frames.lines import Line
from gadgets.mrd.header import ScanHeader

_SAME_SLICE = 0.9  # the least correlation of a slice's strongest line with that of its reference


class BandWatch:
    """Follows the lines of a scan."""

    def __init__(self, header: ScanHeader) -> None:
        self._bands, self._space = header.bands, header.encoding_space()
        self._strongest: dict[bool, dict[int, tuple[float, np.ndarray]]] = {False: {}, True: {}}  # is it calibration?
        self._heights: dict[int, float] = {}  # of the references along their normal
        self._times: dict[int, tuple[int, int]] = {}  # each slice's first repetition and set
        self._is_echo_planar, self._has_recurred = self._space.is_echo_planar, False

    def note(self, line: Line) -> None:
        number, is_calibration = line.counters.slice, line.is_calibration_only
        energy, strongest = line.energy if math.isfinite(line.energy) else 0.0, self._strongest[is_calibration]
        if energy > strongest.get(number, (-1.0,))[0]:
            strongest[number] = energy, line.kept.copy()
        if not is_calibration:
            self._has_recurred |= self._times.setdefault(number, line.counters[:2]) != line.counters[:2]
            self._is_echo_planar |= line.has_navigators_both_ways
        elif number not in self._heights:
            head = line.acquisition
            self._heights[number] = float(np.nan_to_num(np.dot(head.position[:], head.slice_dir[:])))

    @property
    def imaged(self) -> frozenset[int]:
        return frozenset(self._strongest[False])

    @property
    def order(self) -> list[int]:
        """The slices that have a reference, by their position."""
        return sorted(self._heights, key=lambda number: (round(self._heights[number], 2), number))

    @property
    def is_suspected(self) -> bool:
        """The header says so; or half the slices with a reference have no imaging lines, and others may hold them."""
        imaged = self._strongest[False].keys()
        if self._bands > 1 or not imaged or len(self._heights.keys() - imaged) < len(imaged):
            return self._bands > 1
        return imaged <= self._heights.keys() if self._is_echo_planar else not all(map(self._matches_reference, imaged))

    @property
    def is_settled(self) -> bool:
        """On a live stream: whether all references, and all slices that get imaging lines, appear to have come."""
        return self._has_recurred or (self._bands > 1 and len(self._heights) >= max(self._space.count("slice"), 2))

    def _matches_reference(self, number: int) -> bool:
        imaging, references = self._strongest[False], self._strongest[True]
        line = imaging[number][1]
        alike = {other: samples for other, (_, samples) in references.items() if samples.shape == line.shape}
        if number not in alike:
            return number not in references
        own = _correlation(line, alike[number])
        mixtures = (_correlation(line, alike[number] + alike[other]) for other in alike.keys() - imaging.keys())
        return own > _SAME_SLICE and all(own >= mixture for mixture in mixtures)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = np.nan_to_num([first, second], posinf=0, neginf=0).astype(complex)
    return float(abs(np.vdot(first, second)) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300))
