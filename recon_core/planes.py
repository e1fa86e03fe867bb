"""A Cartesian volume as 2-D measurements: it is transformed along its readout, and each (kz, ky) plane is one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from recon_core.calibration.noise import estimate_noise_covariance, noise_gain, quiet_lines
from recon_core.checks.screening import lost_rows
from recon_core.errors import ReconError
from recon_core.inputs import checked_counts, checked_peak, measurement_of, read_covariance
from recon_core.model.labels import Labels
from recon_core.model.measurement import Measurement, unit_for
from recon_core.model.sampling import Timing
from recon_core.numerics.fourier import resize, to_image
from recon_core.samplings.grid import Grid

_LINES_FOR_NOISE = 1024


class Readouts(NamedTuple):
    """Centred k-space that holds only its measured lines, which in a volume may be a small part of it."""

    values: np.ndarray  #: the mean of each sample's measurements, axes (coil, line, kx), in the order of `is_measured`
    counts: np.ndarray  #: how often each sample of the grid was measured, axes (kz, ky, kx)

    @classmethod
    def of(cls, kspace: np.ndarray, mask: np.ndarray | None, name: str = "k-space") -> Readouts:
        """A checked copy of a caller's arrays, which `recon_core.reconstruct_volume` describes."""
        array = np.asarray(kspace)
        if array.dtype.kind not in "iufc":
            raise ReconError(f"{name} must hold numbers, not {array.dtype}")
        if array.ndim not in (3, 4) or array.size == 0 or min(array.shape[-3:-1]) < 2:
            raise ReconError(f"{name} must have axes (coil, kz, ky, kx) or (kz, ky, kx), not shape {array.shape}")
        array = array.reshape(-1, *array.shape[-3:])
        given = np.asarray(array.any(0) if mask is None else mask)
        try:
            shaped = np.broadcast_to(given if given.ndim > 2 else given[..., None], (1, *array.shape[1:]))[0]
        except ValueError:
            raise ReconError(f"a mask of shape {given.shape} does not fit {name} of shape {array.shape}") from None
        counts = checked_counts(shaped, name)
        values = np.where(counts[counts.any(-1)] > 0, array[:, counts.any(-1)], 0)
        checked_peak(values, name)
        return cls(values.astype(np.complex64, copy=False), counts)

    @property
    def is_measured(self) -> np.ndarray:
        """Axes (kz, ky): where the lines lie."""
        return np.asarray(self.counts.any(-1))

    def quiet_samples(self) -> np.ndarray:
        """As `Sampling.quiet_samples`. Some of a volume's lines are laid out by radius, as a slice's are."""
        if len(self.counts) == 1:
            return quiet_lines(among_zeros(self.values, self.is_measured), self.counts)
        places = np.argwhere(self.is_measured)
        radii = np.linalg.norm((places - np.array(self.counts.shape[:2]) // 2) / self.counts.shape[:2], axis=1)
        outwards = np.argsort(radii, kind="stable")[:: -(-len(radii) // _LINES_FOR_NOISE)]
        chosen = np.r_[outwards[1::2][::-1], outwards[::2]]
        return quiet_lines(self.values[:, chosen], self.counts[tuple(places[chosen].T)])

    def noise_estimate(self) -> np.ndarray:
        """The covariance of one sample."""
        return estimate_noise_covariance(self.quiet_samples())


def among_zeros(values: np.ndarray, is_measured: np.ndarray) -> np.ndarray:
    """Values (coil, line, ...) at their places (coil, kz, ky, ...)."""
    grid = np.zeros((len(values), *is_measured.shape, *values.shape[2:]), values.dtype)
    grid[:, is_measured] = values
    return grid


def as_planes(samples: np.ndarray, solved: int, size: int, kept: int, may_overwrite: bool = False) -> np.ndarray:
    """Samples (coil, ..., k) as the central `kept` of `size` planes (plane, coil, ...), as bright as `solved`."""
    count = min(size, kept)
    fits = may_overwrite and count <= samples.shape[-1]
    planes = samples[..., :count] if fits else np.empty((*samples.shape[:-1], count), np.complex64)
    for values, out in zip(samples, planes, strict=True):
        out[:] = resize(to_image(resize(values, [size]), [-1]), [count]) * np.sqrt(size / solved)
    return np.moveaxis(planes, -1, 0)


def strongest_of(planes: np.ndarray) -> int:
    """The index of the plane with most signal."""
    return int(np.argmax([np.linalg.norm(plane) for plane in planes]))


@dataclass(frozen=True, eq=False)
class Planes(Sequence[Measurement]):
    """Each is made when it is asked for, so that only those at work take memory. They share one noise covariance."""

    sampling: Grid
    noise_factor: float  #: their noise level over that of the raw samples
    strongest: int
    _values: np.ndarray  # axes (plane, coil, line)
    _reference: Readouts | None  # with the same axes
    _covariance: np.ndarray
    _noise_gain: float  # as in `Measurement`
    _unit: float  # of all planes, so that a slab need not copy them
    _output_shape: tuple[int, ...]
    _stream: tuple[int, ...]

    @classmethod
    def of(
        cls,
        readouts: Readouts,
        shape: Sequence[int],
        *,
        kept: int | None = None,
        reference: Readouts | None = None,
        covariance: np.ndarray | None = None,
        stream: Sequence[int] = (),
        first_steps: tuple[int, int] = (0, 0),
        timing: Timing | None = None,
    ) -> Planes:
        """For images interpolated to `shape` (z, y, x), of which `kept` along x. The readouts' values are overwritten.

        `covariance` is that of one raw sample, and `first_steps` the scan's own numbers (kz, ky) for index 0.
        """
        pattern, solved = readouts.counts.max(-1), readouts.counts.shape[-1]
        measured = np.count_nonzero(resize(readouts.counts, shape[2:]), axis=-1)[pattern > 0]
        if measured.min() < 0.5 * min(solved, shape[2]):
            raise ReconError("a volume needs whole readouts, and some of these lack more than half of their samples")
        share = float(measured.mean()) / solved  # zeros in place of samples bring no noise
        coils = len(readouts.values)
        noise = readouts.noise_estimate() if covariance is None else read_covariance(covariance, coils)
        # The readouts tell noise from signal far better than a plane can. With one coil even they may lack the air.
        gain = noise_gain(readouts.quiet_samples(), noise) if covariance is not None and coils > 1 else 1.0
        sizes = solved, shape[2], kept or shape[2]
        values = as_planes(readouts.values, *sizes, may_overwrite=True)
        if reference is not None:
            reference = reference._replace(values=as_planes(reference.values, *sizes))
        rows, columns = Labels("partition", first_steps[0]), Labels("line", first_steps[1])
        sampling = Grid(counts=pattern, rows=rows, columns=columns, timing=timing or Timing())
        power = sum(np.square(np.abs(plane), dtype=float).sum(0) for plane in values)
        sampling = sampling.rejecting(lost_rows(among_zeros(np.array([power]), pattern > 0)[0], pattern > 0))
        unit = unit_for(max(np.abs(plane).max() for plane in values))
        return cls(
            sampling,
            share**0.5,
            strongest_of(values),
            values,
            reference,
            share * noise,
            gain,
            unit,
            (*shape[:2],),
            (*stream,),
        )

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, index: Any) -> Any:
        reference = self._reference
        measurement = measurement_of(
            among_zeros(self._values[index], self.sampling.counts > 0),
            self.sampling,
            reference=None if reference is None else among_zeros(reference.values[index], reference.is_measured),
            reference_mask=None if reference is None else reference.is_measured,
            noise_covariance=self._covariance,
            output_shape=self._output_shape,
            stream=(*self._stream, range(len(self))[index]),
        )
        return replace(measurement.in_unit(self._unit), noise_gain=self._noise_gain, has_ends=True)
