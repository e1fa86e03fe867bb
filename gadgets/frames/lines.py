"""One acquisition: its counters, its flags, and what it is for."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import ismrmrd
import numpy as np

from gadgets.mrd.header import ScanHeader

SURVEY = "surface coil correction"

#: Lines that are never image data, by the name that `bayesrecon info` gives them.
LEFT_OUT = {
    "dummy": ismrmrd.ACQ_IS_DUMMYSCAN_DATA,
    "navigator": ismrmrd.ACQ_IS_NAVIGATION_DATA,
    "phase correction": ismrmrd.ACQ_IS_PHASECORR_DATA,
    "hyperpolarisation feedback": ismrmrd.ACQ_IS_HPFEEDBACK_DATA,
    "real-time feedback": ismrmrd.ACQ_IS_RTFEEDBACK_DATA,
    SURVEY: ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA,
    "phase stabilisation": ismrmrd.ACQ_IS_PHASE_STABILIZATION,
    "phase stabilisation reference": ismrmrd.ACQ_IS_PHASE_STABILIZATION_REFERENCE,
}

BODY_COIL_CHANNELS = 2

_ENDINGS = (ismrmrd.ACQ_LAST_IN_SLICE, ismrmrd.ACQ_LAST_IN_REPETITION, ismrmrd.ACQ_LAST_IN_MEASUREMENT)
_OVERHEAD_BYTES = 1500  # of the objects around one line's samples


class Counters(NamedTuple):
    """What tells one image from another, in the order of a series. Averages and segments are merged."""

    repetition: int = 0
    set: int = 0
    phase: int = 0
    contrast: int = 0
    slice: int = 0

    def without_echo(self) -> Counters:
        """What the echoes and flow encodings of one slice at one time have in common."""
        return self._replace(contrast=0, set=0)

    def __str__(self) -> str:
        others = [f"{name} {value}" for name, value in reversed(self._asdict().items()) if value and name != "slice"]
        return ", ".join([f"slice {self.slice}", *others])


def _has(flags: int, flag: int) -> bool:
    return bool(flags >> (flag - 1) & 1)


class Line:
    """An imaging or calibration acquisition, with the fields that are asked for often."""

    __slots__ = (
        "_energy", "acquisition", "average", "counters", "flags", "navigators", "position", "samples", "segment",
        "space",
    )  # fmt: skip

    def __init__(self, acquisition: ismrmrd.Acquisition, header: ScanHeader | None = None) -> None:
        index = acquisition.idx
        self.acquisition = acquisition
        self.samples: np.ndarray = acquisition.data  #: as stored, axes (coil, sample)
        self.counters = Counters(index.repetition, index.set, index.phase, index.contrast, index.slice)
        if header is not None and header.weighting_counter is not None:
            counter, sets = header.weighting_counter
            self.counters = self.counters._replace(set=index.set + sets * index.user[counter])
        self.position: tuple[int, int] = (index.kspace_encode_step_2, index.kspace_encode_step_1)  #: (kz, ky)
        self.average: int = index.average
        self.segment: int = index.segment
        self.space: int = acquisition.encoding_space_ref
        self.flags: int = acquisition.flags
        self.navigators: Sequence[Line] = ()  #: the phase-correction lines of its echo train
        self._energy: float | None = None

    @property
    def coils(self) -> int:
        return len(self.samples)

    @property
    def size(self) -> int:
        """The bytes that holding it takes."""
        return self.samples.nbytes + self.acquisition.traj.nbytes + _OVERHEAD_BYTES

    @property
    def kept(self) -> np.ndarray:
        """The samples that are not to be discarded."""
        end = max(self.samples.shape[1] - self.acquisition.discard_post, 0)
        return self.samples[:, self.acquisition.discard_pre : end]

    @property
    def energy(self) -> float:
        """Of the kept samples; not finite if they are not."""
        if self._energy is None:
            self._energy = float(np.square(np.abs(self.kept), dtype=float).sum())
        return self._energy

    def with_samples(self, samples: np.ndarray) -> Line:
        """A copy with other samples, and an acquisition of its own."""
        line, given = copy.copy(self), self.acquisition
        line.acquisition = ismrmrd.Acquisition(given.getHead(), np.array(samples, np.complex64), given.traj.copy())
        line.samples, line._energy = line.acquisition.data, None
        return line

    @property
    def points(self) -> np.ndarray | None:
        """The trajectory (sample, 2) of the kept samples, if it has one. A third column is kz or a density weight."""
        if self.acquisition.trajectory_dimensions < 2:
            return None
        return self.acquisition.traj[self.acquisition.discard_pre :, :2][: self.kept.shape[1]]

    @property
    def is_calibration_and_imaging(self) -> bool:
        return _has(self.flags, ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)

    @property
    def is_calibration_only(self) -> bool:
        return _has(self.flags, ismrmrd.ACQ_IS_PARALLEL_CALIBRATION) and not self.is_calibration_and_imaging

    @property
    def is_reversed(self) -> bool:
        return _has(self.flags, ismrmrd.ACQ_IS_REVERSE)

    @property
    def has_navigators_both_ways(self) -> bool:
        return len({one.is_reversed for one in self.navigators}) == 2

    @property
    def reason_to_leave_out(self) -> str | None:
        """Why it is of no use for an image or for coil maps, by the name that `bayesrecon info` gives it."""
        for name, flag in LEFT_OUT.items():
            if self.flags and _has(self.flags, flag):
                return name
        if (kept := self.kept).size == 0:
            return "empty"
        return None if kept[0, 0] or kept.any() else "all zero"  # a zero-filled line was never measured

    @property
    def has_last_flag(self) -> bool:
        return any(_has(self.flags, flag) for flag in _ENDINGS)


def is_noise(acquisition: ismrmrd.Acquisition) -> bool:
    return _has(acquisition.flags, ismrmrd.ACQ_IS_NOISE_MEASUREMENT)


def array_coils(counts: set[int], header: ScanHeader) -> int:
    """Of the channel counts that lines have, the receive array's. The rest are the body coil's."""
    return header.coils if header.coils in counts else max(counts, default=0)


def straight_direction(points: np.ndarray) -> np.ndarray | None:
    """The unit vector along points (sample, axis) that are evenly spaced on a line; zeros if they all coincide."""
    span = points[-1].astype(float) - points[0]
    length = np.linalg.norm(span)
    if not np.abs(points - np.linspace(points[0], points[-1], len(points))).max() <= 0.25 * length / len(points):
        return None
    return span / (length or 1)
