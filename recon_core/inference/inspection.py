"""What can be said of a measurement before any sampling. `bayesrecon info` and every reconstruction both start here."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from recon_core.calibration.block import SMALLEST_BLOCK, has_calibration, no_calibration_error
from recon_core.calibration.centre import central_counts, sampled_radius
from recon_core.calibration.consistency import central_spikes
from recon_core.calibration.merging import merged
from recon_core.calibration.noise import estimate_noise_covariance, noise_gain
from recon_core.calibration.screening import plain_faults
from recon_core.errors import ReconError
from recon_core.model.measurement import Measurement
from recon_core.model.stack import Stack
from recon_core.settings import Settings

#: An estimated σ is at least this share of the data's RMS. Single precision cannot measure a smaller misfit.
NOISE_FLOOR = 1e-3
#: A noise scan is believed while the noise in the data is within this factor of it.
LARGEST_NOISE_GAIN = 1.5
_LEAST_NOISE_GAIN = 0.02  # below this the data were simulated without noise
_WIDEST_CENTRAL_GAP, _CENTRAL_REACH = 3, 2  # lines


@dataclass(frozen=True)
class Inspection:
    measurement: Measurement  #: with its plain faults rejected
    covariance: np.ndarray  #: to whiten by, in the units of the measurement
    noise_source: str  #: "noise scan", "data" or "option"
    warnings: tuple[str, ...]

    @property
    def thermal_sigma(self) -> float:
        """Of the coils on average, in the caller's units. It is 1 in the whitened data."""
        return self.measurement.unit * math.sqrt(np.trace(self.covariance).real / (2 * len(self.covariance)))


def inspect(measurement: Measurement, settings: Settings) -> Inspection:
    """Raises ReconError if the measurement cannot be reconstructed."""
    inspection = _inspect_alone(measurement, settings)
    _check_calibration(inspection.measurement)
    return inspection


def inspect_stack(stack: Stack, settings: Settings) -> list[Inspection]:
    """The members in one unit and with one noise covariance. Frames may have their calibration data between them."""
    unit = max(member.unit for member in stack.members)
    each = [_inspect_alone(member.in_unit(unit), settings) for member in stack.members]
    members = [inspection.measurement for inspection in each]
    for member in members if stack.kind == "planes" else [merged(members)]:
        _check_calibration(member)
    typical = sorted(each, key=lambda inspection: inspection.thermal_sigma)[(len(each) - 1) // 2]
    return [replace(own, covariance=typical.covariance, noise_source=typical.noise_source) for own in each]


def _inspect_alone(measurement: Measurement, settings: Settings) -> Inspection:
    measurement, reference = _screened(measurement), measurement.reference
    if reference is not None:
        is_usable = has_calibration(central_counts(reference)) or not has_calibration(central_counts(measurement))
        measurement = replace(measurement, reference=_screened(reference) if is_usable else None)
    covariance, noise_source, gain = _noise(measurement, settings)
    warnings = [*_rejections(measurement), *_central_gap(measurement), *([noise_gain_warning(gain)] * (gain != 1))]
    return Inspection(measurement, covariance, noise_source, tuple(warnings))


def _check_calibration(measurement: Measurement) -> None:
    source = measurement.reference or measurement
    if measurement.maps is not None or len(measurement.kspace) == 1 or has_calibration(central_counts(source)):
        return
    if source.trajectory is None:
        raise no_calibration_error(source.counts)
    raise ReconError(
        f"no calibration region: coil maps need k-space to be fully sampled within {SMALLEST_BLOCK // 2} cycles of its "
        f"centre, and the trajectory has gaps from {sampled_radius(source.trajectory, source.kept_counts):.1f} on; "
        "frames that have enough shots between them can be sampled together, with the option 'joint'"
    )


def noise_gain_warning(gain: float) -> str:
    return f"the noise in the data is {gain:.2g} times that of the noise scan, so the data's own level is used"


def _screened(measurement: Measurement) -> Measurement:
    if measurement.trajectory is not None:  # its faults are found in the residual
        return measurement
    for find in (plain_faults, central_spikes):
        measurement = measurement.rejecting(find(measurement.kspace, measurement.kept_counts > 0))
    return measurement


def _noise(measurement: Measurement, settings: Settings) -> tuple[np.ndarray, str, float]:
    """The covariance, its source, and the factor by which the data's noise contradicts a noise scan, or 1."""
    kspace, counts, given = measurement.kspace, measurement.counts, measurement.noise_covariance
    identity, points = np.eye(len(kspace)), None if measurement.trajectory is None else measurement.trajectory.points
    if settings.noise_std:
        return 2 * (settings.noise_std / measurement.unit) ** 2 * identity if given is None else given, "option", 1.0
    if measurement.rejected is not None and (sound := counts * ~measurement.rejected.any(1, keepdims=True)).any():
        counts = sound
    if given is not None:
        # With one coil, only a slice's lines have enough air to tell noise from signal.
        can_tell = len(kspace) > 1 or (measurement.columns is None and points is None)
        gain = noise_gain(kspace, counts, given, points) if can_tell else 1.0
        differs = gain > LARGEST_NOISE_GAIN or _LEAST_NOISE_GAIN < gain < 1 / LARGEST_NOISE_GAIN
        return (gain**2 * given, "data", gain) if differs else (given, "noise scan", 1.0)
    covariance = estimate_noise_covariance(kspace, counts, points)
    least = NOISE_FLOOR**2 * np.mean(np.abs(kspace[:, counts > 0]) ** 2, dtype=float)
    is_noiseless = np.trace(covariance).real < len(identity) * least  # as in a simulation
    return least * identity if is_noiseless else covariance, "data", 1.0


def _rejections(measurement: Measurement) -> list[str]:
    if measurement.rejected is None:
        return []
    rows, columns = measurement.rows, measurement.columns
    is_whole = np.asarray(measurement.rejected.any(1) & ~measurement.kept_counts.any(1))
    in_rows, in_columns = np.nonzero(measurement.rejected & ~is_whole[:, None])
    warnings = []
    if is_whole.any():
        lines = np.flatnonzero(is_whole)
        warnings.append(f"the samples of {rows.name(lines)} contradict the rest, and were left out")
        if measurement.trajectory is None and np.abs(lines - len(is_whole) // 2).min() <= _CENTRAL_REACH:
            warnings[-1] += "; so near the centre of k-space, that can make the contrast unreliable"
    if len(in_rows):
        place = rows.name(in_rows) + (f" and {columns.name(in_columns)}" if columns else "")
        warnings.append(f"spikes in {place} were left out ({len(in_rows)} of the samples)")
    return warnings


def _central_gap(measurement: Measurement) -> list[str]:
    """A gap at the centre of k-space that is wider than the sampling pattern explains."""
    rows, middle = np.flatnonzero(measurement.kept_counts.any(1)), len(measurement.counts) // 2
    if measurement.trajectory is not None or middle in rows or len(rows) < 2:
        return []
    missing = range(rows[rows < middle].max(initial=-1) + 1, rows[rows > middle].min(initial=2 * middle))
    if len(missing) <= max(_WIDEST_CENTRAL_GAP, 2 * np.median(np.diff(rows))):
        return []
    return [f"the centre of k-space was not measured ({measurement.rows.name(missing)}), so the contrast is unreliable"]
