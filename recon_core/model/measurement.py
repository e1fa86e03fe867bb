"""The samples of one slice, frame or plane, with all that is known of them."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from recon_core.model.correction import Correction
from recon_core.model.sampling import Sampling

_MARKS, _MARK_STEPS = 64, 256  # samples in a fingerprint, and the steps to the RMS that each is rounded to


@dataclass(frozen=True, eq=False)
class Measurement:
    """`recon_core.inputs.measurement_of` checks a caller's arrays, and makes one."""

    kspace: np.ndarray  #: complex64, axes (coil, row, column), zero where unmeasured; the largest is near 1
    sampling: Sampling
    unit: float  #: the caller's k-space is `unit` times this one
    output_shape: tuple[int, int]  #: (y, x) to which samples are interpolated, over the field of view that is solved
    kept_shape: tuple[int, int]  #: the central pixels of those, which are returned
    noise_covariance: np.ndarray | None = None  #: of a sample of `kspace` that was measured once
    noise_gain: float | None = None  #: the noise in the data over that, where more than this one measurement has told
    reference: Measurement | None = None  #: for the coil maps alone
    maps: np.ndarray | None = None  #: coil maps to use as given, axes (set, coil, y, x)
    stream: tuple[int, ...] = ()  #: picks the random stream, beside the seed and the `fingerprint`
    has_ends: bool = False  #: the image's rows are the slices of a volume, so the first and the last are no neighbours
    margin: int = 0  #: pixels by which the coil maps reach further into the air than the object alone would need
    corrections: tuple[Correction, ...] | None = None  #: those that apply; None until they have been looked for

    @property
    def interpolation(self) -> np.ndarray:
        """The pixels of the output for each one that is solved, along (y, x)."""
        return np.divide(self.output_shape, self.sampling.image_shape)

    def rejecting(self, samples: np.ndarray) -> Measurement:
        """The measurement with these samples (row, column) rejected too."""
        return replace(self, sampling=self.sampling.rejecting(samples))

    def in_unit(self, unit: float) -> Measurement:
        """The same measurement with another `unit`."""
        if unit == self.unit:
            return self
        ratio, covariance = self.unit / unit, self.noise_covariance
        scaled = None if covariance is None else covariance * ratio**2
        return replace(self, kspace=self.kspace * np.float32(ratio), unit=unit, noise_covariance=scaled)

    @staticmethod
    def merged(frames: Sequence[Measurement]) -> Measurement:
        """The frames as one, in the first one's unit. It has the calibration data that each of them may lack."""
        first = frames[0]
        if len(frames) == 1:
            return first
        sampling, kspace = first.sampling.merged([(one.sampling, one.in_unit(first.unit).kspace) for one in frames])
        return replace(first, kspace=kspace, sampling=sampling)

    def fingerprint(self) -> int:
        """A number that tells two scans apart by their noise, and does not follow their scale or their rounding."""
        samples = self.kspace[:, self.sampling.counts > 0]
        chosen = samples[:, np.linspace(0, samples.shape[1] - 1, _MARKS).astype(int)].astype(complex)
        rms = np.sqrt(np.mean(np.square(samples.real) + np.square(samples.imag), dtype=float))
        marks = np.rint(np.linalg.norm(chosen, axis=0) * (_MARK_STEPS / max(rms, 1e-300))).astype("<i8")
        return int.from_bytes(hashlib.sha256(marks.tobytes()).digest()[:8], "little")


def unit_for(peak: float) -> float:
    """The unit that brings this largest sample near 1. It is a power of two, which rounds nothing."""
    return 2.0 ** round(np.log2(peak or 1))
