"""Recognises scans whose slice counter does not number slices, although the header does not say so."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from gadgets.frames.frame import STEPS
from gadgets.frames.lines import Line
from gadgets.mrd.header import ScanHeader
from recon_core.errors import ReconError

_CENTRAL_PARTITION = 3.0  # its energy over that of the third strongest "slice"
_SAME_SLICE = 0.9  # the least correlation of a slice's strongest line with that of its reference


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first.astype(complex), second.astype(complex)
    return float(abs(np.vdot(first, second)) / (np.linalg.norm(first) * np.linalg.norm(second)))


class SliceChecks:
    """Follows the lines that are kept. `finish` refuses partitions that are numbered as slices, and multiband."""

    def __init__(self, header: ScanHeader) -> None:
        space = header.encoding_space()
        partitions = space.encoded.matrix[2]
        self._may_be_partitions = partitions > 2 and space.count(STEPS[0]) in (1, partitions)
        self._partitions, self._first_partition = partitions, -1
        self._energy: dict[int, float] = defaultdict(float)  # by slice
        self._strongest: dict[bool, dict[int, tuple[float, np.ndarray]]] = {False: {}, True: {}}  # is it calibration?

    @property
    def is_in_doubt(self) -> bool:
        return self._may_be_partitions or self._looks_like_multiband()

    def note(self, line: Line) -> None:
        energy, number = line.energy, line.counters.slice
        if not np.isfinite(energy):
            return
        strongest = self._strongest[line.is_calibration_only]
        if energy > strongest.get(number, (0.0,))[0]:
            strongest[number] = energy, line.kept.copy()
        if not line.is_calibration_only:
            self._energy[number] += energy
            self._may_be_partitions &= self._first_partition in (-1, line.position[0])
            self._first_partition = line.position[0]

    def finish(self) -> None:
        energies = sorted(self._energy.values(), reverse=True)
        is_peaked = len(energies) > 2 and energies[0] > max(_CENTRAL_PARTITION * energies[2], 0.4 * sum(energies))
        if self._may_be_partitions and is_peaked and self._partitions / 2 <= len(energies) <= self._partitions:
            raise ReconError(
                f"the header gives a 3-D volume of {self._partitions} partitions, and the signal peaks in one "
                '"slice": the partitions are numbered in idx.slice, and belong in idx.kspace_encode_step_2'
            )
        imaging, references = (len(self._strongest[kind]) for kind in (False, True))
        if imaging and references % imaging == 0 and self._looks_like_multiband():
            raise ReconError(
                f"the scan seems to be simultaneous multi-slice (multiband): {references} slices have reference lines, "
                f"only {imaging} have imaging lines, and those do not match their own reference"
            )

    def _looks_like_multiband(self) -> bool:
        """Half the slices with a reference, or more, have no imaging lines, and the others may hold their signal."""
        imaging, references = self._strongest[False], self._strongest[True]
        if not imaging or len(references.keys() - imaging.keys()) < len(imaging):
            return False
        return not all(map(self._matches_its_reference, imaging))

    def _matches_its_reference(self, number: int) -> bool:
        imaging, references = self._strongest[False], self._strongest[True]
        line = imaging[number][1]
        alike = {other: samples for other, (_, samples) in references.items() if samples.shape == line.shape}
        if number not in alike:
            return number not in references
        own = _correlation(line, alike[number])
        mixtures = (_correlation(line, alike[number] + alike[other]) for other in alike.keys() - imaging.keys())
        return own > _SAME_SLICE and all(own >= mixture for mixture in mixtures)
