"""Recognises a volume whose partitions are numbered as slices, although the header does not say so."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from gadgets.frames.frame import STEPS
from gadgets.frames.lines import Line
from gadgets.mrd.header import ScanHeader
from recon_core.errors import ReconError

_CENTRAL_PARTITION = 3.0  # its energy over that of the third strongest "slice"


class SliceChecks:
    """Follows the lines that are kept. `finish` refuses such a scan."""

    def __init__(self, header: ScanHeader) -> None:
        space = header.encoding_space()
        partitions = space.encoded.matrix[2]
        self.is_in_doubt = partitions > 2 and space.count(STEPS[0]) in (1, partitions) and header.bands == 1
        self._partitions, self._first_partition = partitions, -1
        self._energy: dict[int, float] = defaultdict(float)  # by slice

    def note(self, line: Line) -> None:
        if np.isfinite(line.energy) and not line.is_calibration_only:
            self._energy[line.counters.slice] += line.energy
            self.is_in_doubt &= self._first_partition in (-1, line.position[0])
            self._first_partition = line.position[0]

    def finish(self) -> None:
        energies = sorted(self._energy.values(), reverse=True)
        is_peaked = len(energies) > 2 and energies[0] > max(_CENTRAL_PARTITION * energies[2], 0.4 * sum(energies))
        if self.is_in_doubt and is_peaked and self._partitions / 2 <= len(energies) <= self._partitions:
            raise ReconError(
                f"the header gives a 3-D volume of {self._partitions} partitions, and the signal peaks in one "
                '"slice": the partitions are numbered in idx.slice, and belong in idx.kspace_encode_step_2'
            )
