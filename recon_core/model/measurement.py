"""What is handed to the core: checked, and brought to a scale that single precision can hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from recon_core.errors import ReconError
from recon_core.model.labels import Labels
from recon_core.model.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Measurement:
    """Everything that is known of one slice. Make one with `Measurement.of`.

    With a trajectory, the axes (ky, kx) are (shot, sample).
    """

    kspace: np.ndarray  #: complex64, centred, axes (coil, ky, kx), zero where unmeasured; the largest is near 1
    counts: np.ndarray  #: float32, axes (ky, kx): how often each sample was measured
    unit: float  #: the caller's k-space is `unit` times this one
    output_shape: tuple[int, int]  #: (y, x) of the images to return
    noise_covariance: np.ndarray | None = None  #: of a sample of `kspace` that was measured once
    reference: Measurement | None = None  #: for the coil maps alone
    maps: np.ndarray | None = None  #: coil maps to use as given, axes (set, coil, y, x)
    stream: tuple[int, ...] = ()  #: picks the random stream, beside the seed
    rows: Labels = field(default_factory=Labels)
    columns: Labels | None = None  #: only where the last axis is a phase encoding too, as in a plane of a volume
    rejected: np.ndarray | None = None  #: boolean, axes (ky, kx): measured samples that are not to be used
    trajectory: Trajectory | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """(y, x) of the grid to solve on."""
        return self.counts.shape if self.trajectory is None else self.trajectory.shape

    @property
    def kept_counts(self) -> np.ndarray:
        """`counts`, with 0 for the rejected samples."""
        return self.counts if self.rejected is None else self.counts * ~self.rejected

    @property
    def rejected_share(self) -> float:
        """Of the measured samples."""
        return 1 - np.count_nonzero(self.kept_counts) / np.count_nonzero(self.counts)

    def rejecting(self, samples: np.ndarray) -> Measurement:
        """The measurement with these samples (ky, kx) rejected too."""
        if not samples.any():
            return self
        return replace(self, rejected=(self.counts > 0) & (samples | (self.kept_counts == 0)))

    def in_unit(self, unit: float) -> Measurement:
        """The same measurement with another `unit`."""
        if unit == self.unit:
            return self
        ratio, covariance = self.unit / unit, self.noise_covariance
        scaled = None if covariance is None else covariance * ratio**2
        return replace(self, kspace=self.kspace * np.float32(ratio), unit=unit, noise_covariance=scaled)

    @classmethod
    def of(
        cls,
        kspace: np.ndarray,
        mask: np.ndarray | None = None,
        *,
        trajectory: np.ndarray | Trajectory | None = None,
        sensitivities: np.ndarray | None = None,
        reference: np.ndarray | None = None,
        reference_mask: np.ndarray | None = None,
        noise_covariance: np.ndarray | None = None,
        output_shape: Sequence[int] | None = None,
        stream: Sequence[int] = (),
    ) -> Measurement:
        """Check and scale the arguments, which `recon_core.reconstruct` describes."""
        samples, counts, unit = _read_kspace(kspace, mask, "k-space")
        if output_shape is not None and (len(output_shape) != 2 or min(output_shape) < 1):
            raise ReconError(f"the output shape must be two positive sizes, not {tuple(output_shape)}")
        if trajectory is not None and not isinstance(trajectory, Trajectory):
            matrix = output_shape if sensitivities is None else np.shape(sensitivities)[-2:]
            trajectory = Trajectory.of(trajectory, counts.shape, None if matrix is None else tuple(matrix))
        grid = counts.shape if trajectory is None else trajectory.shape
        shape = grid if output_shape is None else tuple(output_shape)
        return cls(
            samples,
            counts,
            unit,
            (shape[0], shape[1]),
            None if noise_covariance is None else _read_covariance(noise_covariance, len(samples)) / unit**2,
            None if reference is None else _read_reference(reference, reference_mask, len(samples)),
            None if sensitivities is None else _read_maps(sensitivities, (len(samples), *grid)),
            tuple(map(int, stream)),
            trajectory=trajectory,
        )


def unit_for(peak: float) -> float:
    """The unit that brings this largest sample near 1. It is a power of two, which rounds nothing."""
    return 2.0 ** round(np.log2(peak or 1))


def _coil_array(values: np.ndarray, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise ReconError(f"{name} must hold numbers, not {array.dtype}")
    if array.ndim not in (2, 3) or array.size == 0:
        raise ReconError(f"{name} must have axes (coil, y, x) or (y, x), not shape {array.shape}")
    return array.reshape(-1, *array.shape[-2:])


def _read_kspace(kspace: np.ndarray, mask: np.ndarray | None, name: str) -> tuple[np.ndarray, np.ndarray, float]:
    """Scaled samples, counts and unit. Without a mask, samples that are zero in every coil are unmeasured."""
    kspace = _coil_array(kspace, name)
    counts = shaped = np.any(kspace != 0, axis=0) if mask is None else np.asarray(mask)
    if counts.ndim == 1:
        shaped = counts[:, None]
    elif counts.shape[:-2] == (1,):
        shaped = counts[0]
    if shaped.ndim != 2 or any(
        size not in (1, wanted) for size, wanted in zip(shaped.shape, kspace.shape[1:], strict=True)
    ):
        raise ReconError(f"a mask of shape {counts.shape} does not fit {name} of shape {kspace.shape}")
    if shaped.dtype.kind not in "biuf" or not np.isfinite(shaped).all() or (shaped < 0).any():
        raise ReconError("the mask must hold booleans, or how often each sample was measured")
    counts = np.broadcast_to(shaped, kspace.shape[1:]).astype(np.float32)
    if not counts.any():
        raise ReconError(f"the mask of {name} is empty: no sample is measured")
    kspace = np.where(counts > 0, kspace, 0)
    peak = float(np.abs(kspace).max())
    if not np.isfinite(peak):
        raise ReconError(f"{name} holds NaN or infinite samples")
    if peak == 0:
        raise ReconError(f"every measured sample of {name} is zero")
    unit = unit_for(peak)
    return np.ascontiguousarray(kspace / unit, np.complex64), counts, unit


def _read_reference(kspace: np.ndarray, mask: np.ndarray | None, coils: int) -> Measurement:
    samples, counts, unit = _read_kspace(kspace, mask, "the reference")
    if len(samples) != coils:
        raise ReconError(f"the reference has {len(samples)} coils and the scan {coils}")
    return Measurement(samples, counts, unit, counts.shape)


def _read_maps(sensitivities: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    sets = sensitivities if np.ndim(sensitivities) == 4 else [sensitivities]
    if len(sets) not in (1, 2):
        raise ReconError(f"the coil maps must be one set or two, not {len(sets)}")
    maps = np.array([_coil_array(one, "the coil maps") for one in sets], np.complex64)
    if maps.shape[1:] != shape:
        raise ReconError(f"coil maps of shape {maps.shape[1:]} do not fit k-space of shape {shape}")
    if not np.isfinite(maps).all() or not maps.any():
        raise ReconError("the coil maps are all zero, or hold NaN or infinite values")
    return maps


def _read_covariance(covariance: np.ndarray, coils: int) -> np.ndarray:
    matrix = np.atleast_2d(covariance).astype(complex)
    if matrix.shape != (coils, coils):
        raise ReconError(f"a noise covariance of shape {matrix.shape} does not fit k-space of {coils} coils")
    return matrix
