"""What can be said of a study before any sampling. `bayesrecon info` and every reconstruction both start here."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from recon_core.calibration.block import has_calibration
from recon_core.calibration.noise import estimate_noise_covariance, noise_gain
from recon_core.findings import Finding
from recon_core.model.coupling import Study
from recon_core.model.measurement import Measurement
from recon_core.model.precedent import Precedent
from recon_core.settings import Settings

#: An estimated σ is at least this share of the data's RMS. Single precision cannot measure a smaller misfit.
NOISE_FLOOR = 1e-3
#: A noise scan is believed while the noise in the data is within this factor of it.
LARGEST_NOISE_GAIN = 1.5
_LEAST_NOISE_GAIN = 0.02  # below this the data were simulated without noise


@dataclass(frozen=True)
class Inspection:
    measurement: Measurement  #: with its plain faults rejected
    map_source: Measurement  #: what its coil maps are to be found from
    covariance: np.ndarray  #: to whiten by, in the units of the measurement
    noise_source: str  #: "noise scan", "data" or "option"
    findings: tuple[Finding, ...]
    noise_gain: float = 1.0  #: the noise in the data over that of a noise scan that they contradict

    @property
    def thermal_sigma(self) -> float:
        """Of the coils on average, in the caller's units. It is 1 in the whitened data."""
        return self.measurement.unit * math.sqrt(np.trace(self.covariance).real / (2 * len(self.covariance)))


def inspect(study: Study, settings: Settings) -> list[Inspection]:
    """The members in one unit and with one noise covariance. Raises ReconError if they cannot be reconstructed."""
    precedent = study.precedent
    unit = precedent.unit if precedent else max(member.unit for member in study.members)
    each = [_inspect_alone(member.in_unit(unit), settings, precedent) for member in study.members]
    sources = study.coupling.map_sources([inspection.measurement for inspection in each])
    for source in dict.fromkeys(sources):
        sampling = (source.reference or source).sampling
        if source.maps is None and len(source.kspace) > 1 and not has_calibration(sampling.calibration_counts()):
            raise sampling.no_calibration_error()
    typical = sorted(each, key=lambda inspection: inspection.thermal_sigma)[(len(each) - 1) // 2]
    return [
        replace(own, map_source=source, covariance=typical.covariance, noise_source=typical.noise_source)
        for own, source in zip(each, sources, strict=True)
    ]


def noise_gain_finding(gain: float) -> Finding:
    text = f"the noise in the data is {gain:.2g} times that of the noise scan, so the data's own level is used"
    return Finding.of("noise-level", text)


def _inspect_alone(measurement: Measurement, settings: Settings, precedent: Precedent | None) -> Inspection:
    measurement, reference = _screened(measurement), measurement.reference
    if reference is not None:
        is_usable = _can_calibrate(reference) or not _can_calibrate(measurement)
        measurement = replace(measurement, reference=_screened(reference) if is_usable else None)
    known = precedent and (precedent.covariance, precedent.noise_source, precedent.noise_gain)
    covariance, noise_source, gain = known or _noise(measurement, settings)
    findings = [*measurement.sampling.findings(), *[noise_gain_finding(gain)] * (gain != 1)]
    return Inspection(measurement, measurement, covariance, noise_source, tuple(findings), gain)


def _can_calibrate(measurement: Measurement) -> bool:
    return has_calibration(measurement.sampling.calibration_counts())


def _screened(measurement: Measurement) -> Measurement:
    return replace(measurement, sampling=measurement.sampling.screened(measurement.kspace))


def _noise(measurement: Measurement, settings: Settings) -> tuple[np.ndarray, str, float]:
    """The covariance, its source, and the factor by which the data's noise contradicts a noise scan, or 1."""
    kspace, sampling, given = measurement.kspace, measurement.sampling, measurement.noise_covariance
    identity, counts = np.eye(len(kspace)), sampling.counts
    if settings.noise_std:
        return 2 * (settings.noise_std / measurement.unit) ** 2 * identity if given is None else given, "option", 1.0
    if sampling.rejected is not None and (unspoilt := counts * ~sampling.rejected.any(1, keepdims=True)).any():
        counts = unspoilt
    if given is not None:
        gain = measurement.noise_gain
        if gain is None:
            gain = noise_gain(sampling.quiet_samples(kspace, counts), given) if sampling.shows_noise(len(kspace)) else 1
        differs = gain > LARGEST_NOISE_GAIN or _LEAST_NOISE_GAIN < gain < 1 / LARGEST_NOISE_GAIN
        return (gain**2 * given, "data", gain) if differs else (given, "noise scan", 1.0)
    covariance = estimate_noise_covariance(sampling.quiet_samples(kspace, counts))
    least = NOISE_FLOOR**2 * np.mean(np.abs(kspace[:, counts > 0]) ** 2, dtype=float)
    is_noiseless = np.trace(covariance).real < len(identity) * least  # as in a simulation
    return least * identity if is_noiseless else covariance, "data", 1.0
