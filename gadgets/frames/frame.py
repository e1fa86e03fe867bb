"""The lines of one image (a slice or a volume at one contrast, phase, set and repetition), and their roles."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from gadgets.frames.lines import Counters, Line, straight_direction
from gadgets.mrd.header import EncodingSpace
from recon_core.findings import Finding

STEPS = ("kspace_encoding_step_2", "kspace_encoding_step_1")  #: the header's names for (kz, ky)
SMALLEST_CENTRE = 6


def stated_centre(space: EncodingSpace, axis: int, steps: Iterable[int]) -> int:
    """The step at the centre of k-space along axis 0 (kz) or 1 (ky), by the header or, failing that, by `steps`."""
    limit, size = space.limits.get(STEPS[axis]), space.encoded.matrix[2 - axis]
    if limit is not None and limit.centre is not None:
        return limit.centre
    return size // 2 if size > 1 else (max(steps) + 1) // 2


def has_centre(lines: Iterable[Line], space: EncodingSpace) -> bool:
    """Whether enough neighbouring lines about the centre of k-space were measured to calibrate on."""
    positions = {line.position for line in lines}
    if not positions:
        return False
    partitions, rows = ({position[axis] for position in positions} for axis in (0, 1))
    half = SMALLEST_CENTRE // 2
    middle = stated_centre(space, 0, partitions)
    central = [z for z in range(middle - half, middle + half) if min(partitions) <= z <= max(partitions)] or partitions
    centre = stated_centre(space, 1, rows)
    return any(
        all((z, y) in positions for z in central for y in range(start, start + SMALLEST_CENTRE))
        for start in range(centre - half - 1, centre - half + 2)
    )


@dataclass(eq=False)
class Frame:
    """Lines that share their counters and their channel count."""

    counters: Counters
    coils: int
    imaging: list[Line] = field(default_factory=list)
    calibration: list[Line] = field(default_factory=list)  #: flagged as for calibration only
    received: int = 0
    size: int = 0  #: in bytes
    has_imaging: bool = False  #: it stays true when the lines are forgotten
    flagged: bool = False  #: one of its lines has a last-in-slice flag
    updated: float = 0.0  #: when its latest line came, by the monotonic clock
    is_declared_off_grid: bool = False  #: the header calls the scan radial or spiral
    is_echo_planar: bool = False  #: by the header; its lines lie on rows, however they are spaced along them
    is_off_grid: bool = False  #: by that or by its lines, which on a grid are straight, even and parallel
    findings: list[Finding] = field(default_factory=list)  #: from comparing it with the other frames of its slice
    _direction: np.ndarray | None = None

    @property
    def slice_key(self) -> tuple[int, int]:
        return self.counters.slice, self.coils

    def add(self, line: Line) -> None:
        (self.calibration if line.is_calibration_only else self.imaging).append(line)
        self.received += 1
        self.has_imaging |= not line.is_calibration_only
        self.updated = time.monotonic()
        self.size += line.size
        self.flagged |= line.has_last_flag and not line.is_calibration_only
        if not (self.is_off_grid or self.is_echo_planar or line.is_calibration_only or (points := line.points) is None):
            self._note_trajectory(points)

    def _note_trajectory(self, points: np.ndarray) -> None:
        direction = straight_direction(points)
        if direction is None or self.is_declared_off_grid:
            self.is_off_grid = True
        elif self._direction is None:
            self._direction = direction if direction.any() else None
        elif direction.any():
            self.is_off_grid = bool(abs(self._direction @ direction) < 0.9999)

    def forget_lines(self) -> None:
        self.imaging, self.calibration, self.size = [], [], 0

    def split(self, mode: str) -> tuple[list[Line], list[Line]]:
        """The lines that are data, and those of a separate reference scan, given the header's calibration mode."""
        if self.is_off_grid:
            return list(self.imaging), list(self.calibration)
        if not self.calibration or not self._is_reference_separate(mode):
            return self.imaging + self.calibration, []
        return list(self.imaging), self._flagged_for_calibration()

    def _flagged_for_calibration(self) -> list[Line]:
        return self.calibration + [line for line in self.imaging if line.is_calibration_and_imaging]

    def _is_reference_separate(self, mode: str) -> bool:
        """Embedded lines fill the gaps between imaging lines. A scan of its own has no gaps, and repeats lines."""
        if not {_form(line) for line in self.calibration} & {_form(line) for line in self.imaging}:
            return True
        if mode in ("embedded", "interleaved"):
            return False
        if mode in ("separate", "external"):
            rows = {line.position[1] for line in self._flagged_for_calibration()}
            if len(rows) > max(rows) - min(rows):
                return True
        measured = {(line.position, line.average): line for line in self.imaging}
        twins = ((line, measured.get((line.position, line.average))) for line in self.calibration)
        return any(twin is not None and not np.array_equal(line.samples, twin.samples) for line, twin in twins)


def _form(line: Line) -> tuple[int, int]:
    return line.space, line.kept.shape[1]
