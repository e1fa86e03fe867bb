"""Which acquisitions belong in an image, and in which."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import ismrmrd
import numpy as np

from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.refusals import CartesianCheck, EchoPlanarCheck
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import Limits

#: Lines that are never image data, by the name that `bayesrecon info` gives them.
LEFT_OUT = {
    "dummy": ismrmrd.ACQ_IS_DUMMYSCAN_DATA,
    "navigator": ismrmrd.ACQ_IS_NAVIGATION_DATA,
    "phase correction": ismrmrd.ACQ_IS_PHASECORR_DATA,
    "hyperpolarisation feedback": ismrmrd.ACQ_IS_HPFEEDBACK_DATA,
    "real-time feedback": ismrmrd.ACQ_IS_RTFEEDBACK_DATA,
    "surface coil correction": ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA,
    "phase stabilisation": ismrmrd.ACQ_IS_PHASE_STABILIZATION,
    "phase stabilisation reference": ismrmrd.ACQ_IS_PHASE_STABILIZATION_REFERENCE,
}

_ENDINGS = (ismrmrd.ACQ_LAST_IN_SLICE, ismrmrd.ACQ_LAST_IN_REPETITION, ismrmrd.ACQ_LAST_IN_MEASUREMENT)
_OVERHEAD_BYTES = 1500  # of the objects around one line's samples


class Counters(NamedTuple):
    """What tells one image from another, in the order of a series. Averages and segments are merged."""

    repetition: int = 0
    set: int = 0
    phase: int = 0
    contrast: int = 0
    slice: int = 0

    def __str__(self) -> str:
        others = [f"{name} {value}" for name, value in reversed(self._asdict().items()) if value and name != "slice"]
        return ", ".join([f"slice {self.slice}", *others])


def _has(flags: int, flag: int) -> bool:
    return bool(flags >> (flag - 1) & 1)


class Line:
    """An imaging or calibration acquisition, with the fields that are asked for often."""

    __slots__ = ("acquisition", "average", "counters", "flags", "position", "samples", "segment", "space")

    def __init__(self, acquisition: ismrmrd.Acquisition) -> None:
        index = acquisition.idx
        self.acquisition = acquisition
        self.samples: np.ndarray = acquisition.data  #: as stored, axes (coil, sample)
        self.counters = Counters(index.repetition, index.set, index.phase, index.contrast, index.slice)
        self.position: tuple[int, int] = (index.kspace_encode_step_2, index.kspace_encode_step_1)  #: (kz, ky)
        self.average: int = index.average
        self.segment: int = index.segment
        self.space: int = acquisition.encoding_space_ref
        self.flags: int = acquisition.flags

    @property
    def coils(self) -> int:
        return len(self.samples)

    @property
    def size(self) -> int:
        """The bytes that holding it takes."""
        return self.samples.nbytes + _OVERHEAD_BYTES

    @property
    def kept(self) -> np.ndarray:
        """The samples that are not to be discarded."""
        end = max(self.samples.shape[1] - self.acquisition.discard_post, 0)
        return self.samples[:, self.acquisition.discard_pre : end]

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
    def has_last_flag(self) -> bool:
        return any(_has(self.flags, flag) for flag in _ENDINGS)


def is_noise(acquisition: ismrmrd.Acquisition) -> bool:
    return _has(acquisition.flags, ismrmrd.ACQ_IS_NOISE_MEASUREMENT)


class LineSorter:
    """Sends noise lines to `noise`, counts those that are left out, and refuses scans that are not supported."""

    def __init__(self, header: ScanHeader, limits: Limits, noise: NoiseScan) -> None:
        self.noise = noise
        self.tally: Counter[str] = Counter()  #: acquisitions by kind
        self._limits = limits
        self._unusable_noise = 0
        self._echo_planar = EchoPlanarCheck()
        self._cartesian = CartesianCheck(header, limits)

    def sort(self, acquisition: ismrmrd.Acquisition) -> Line | None:
        """The line, if it is one for an image or for coil maps."""
        self._limits.check_coils(acquisition.active_channels)
        if is_noise(acquisition):
            self.tally["noise"] += 1
            before = self.noise.lines
            self.noise.add(acquisition)
            self._unusable_noise += self.noise.lines == before
            return None
        line = Line(acquisition)
        reason = self._reason_to_leave_out(line)
        self.tally[reason or ("calibration" if line.is_calibration_only else "imaging")] += 1
        if reason == "phase correction":
            self._echo_planar.note_correction(line.is_reversed)
        if reason:
            return None
        self._echo_planar.note_line(line.counters, line.is_reversed)
        self._cartesian.check(acquisition)
        return line

    @staticmethod
    def _reason_to_leave_out(line: Line) -> str | None:
        for name, flag in LEFT_OUT.items():
            if _has(line.flags, flag):
                return name
        if line.kept.size == 0:
            return "empty"
        return None if line.kept.any() else "all zero"  # a zero-filled line was never measured

    def warnings(self) -> list[str]:
        """About noise lines and imaging lines that were unusable."""
        warnings = []
        if self._unusable_noise:
            warnings.append(f"{self._unusable_noise} noise lines are empty, all zero or not finite, and were left out.")
        if self.tally["empty"]:
            warnings.append(f"{self.tally['empty']} lines hold no samples, and were left out.")
        return warnings

    def why_no_image(self) -> str:
        """The reason why the scan gives no image."""
        if self.tally["empty"]:
            return "the acquisitions hold no samples"
        if self.tally["all zero"]:
            return "the samples are all zero"
        if not self.tally.total():
            return "there are no acquisitions"
        return f"there are no imaging lines, only {describe(self.tally)}"


def describe(tally: Counter[str]) -> str:
    return ", ".join(f"{count} {kind}" for kind, count in tally.most_common() if count)


def array_coils(counts: set[int], header: ScanHeader) -> int:
    """Of the channel counts that lines have, the receive array's. The rest are the body coil's."""
    return header.coils if header.coils in counts else max(counts, default=0)
