"""The correction that puts a search's poses into the posterior, and reports them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from recon_core.calibration.block import has_calibration
from recon_core.corrections.motion.poses import distances, merged
from recon_core.corrections.motion.rounds import Fit
from recon_core.corrections.motion.search import gain_over_still, searched
from recon_core.encodings import cartesian_encoding
from recon_core.encodings.cartesian import Cartesian
from recon_core.encodings.moving import Moving
from recon_core.findings import Finding
from recon_core.model.correction import Correction
from recon_core.model.encoding import Encoding
from recon_core.model.labels import Labels
from recon_core.model.measurement import Measurement
from recon_core.model.residuals import Residuals
from recon_core.model.sampling import Sampling
from recon_core.model.trains import Trains
from recon_core.numerics.fourier import resize
from recon_core.result import Diagnostics, Pose

_MERGING_ERROR = 0.1  # of the noise: the RMS error that a train may get from sharing its neighbours' pose
_WORSE_THAN_STILL = 1.1  # in the residual's energy
#: By `gain_over_still`: the poses are kept from the first on, and are the whole story from the second on.
_CLEAR_GAIN, _FULL_GAIN = 0.5, 0.85
_LEAST_DISTANCE = 0.04  # pixels


def with_poses(
    measurement: Measurement, covariance: np.ndarray, trains: Trains, still: Residuals, is_forced: bool
) -> Measurement | None:
    """The measurement with its motion in the model, or None if that fits no better than the `still` reconstruction.

    `covariance` is that of a sample that was measured once.
    """
    if has_calibration(measurement.sampling.calibration_counts()):  # a reference may have moved, and keeps its ghosts
        measurement = replace(measurement, reference=None)
    fit, level = searched(measurement, covariance, trains)
    spacing, gain, is_rigid = measurement.sampling.spacing, gain_over_still(fit, level), fit.trust == 1
    has_moved = distances(fit.poses, fit.radius).max() > _LEAST_DISTANCE * min(spacing) or not is_rigid.all()
    # The search has one set of maps. An object that folds over needs two, which the reconstruction had.
    power, numbers = (resize(values, level.shape).sum() for values in (still.power, 2 * still.coils * still.measured))
    is_clear = gain > (_CLEAR_GAIN if is_rigid.all() else _FULL_GAIN)
    is_better = is_clear and fit.levels[is_rigid].mean() < _WORSE_THAN_STILL * power / numbers
    if not (is_forced or (has_moved and is_better)):
        return None
    sharpness = np.sum((2 * np.pi * still.frequencies) ** 2 * still.signal) / (4 * still.coils * still.measured.sum())
    tolerance = _MERGING_ERROR * math.sqrt(fit.floor / sharpness) * min(spacing)
    correction = RigidMotion(trains, replace(fit, spectra=None), tolerance, measurement.unit, gain if has_moved else 1)
    return replace(
        measurement,
        kspace=correction.applied_to(measurement.sampling, measurement.kspace)[1],
        margin=fit.margin(spacing),
        corrections=(correction,),
    )


@dataclass(frozen=True, eq=False)
class RigidMotion(Correction):
    """It needs a first reconstruction to say that it is called for, so it is not in the catalogue."""

    trains: Trains
    fit: Fit
    tolerance: float  #: trains whose poses differ by less are sampled as one, which is quicker
    unit: float  #: of the ghosts
    gain: float  #: the share of the still model's misfit that the poses explain

    def applied_to(self, sampling: Sampling, samples: np.ndarray) -> tuple[Sampling, np.ndarray]:
        return sampling, samples - resize(self.fit.ghosts, samples.shape)

    def restored(self, samples: np.ndarray, unit: float) -> np.ndarray:
        return samples + resize(self.fit.ghosts, samples.shape) * np.float32(self.unit / unit)

    def in_coils(self, unmixing: np.ndarray) -> Self:
        assert self.fit.carried is not None
        return replace(self, fit=replace(self.fit, carried=self.fit.carried.in_coils(unmixing)))

    def encoding(self, plain: Encoding, sampling: Sampling) -> Encoding:
        still, fit, of_rows = cast(Cartesian, plain), self.fit, self.trains.of_rows
        assert fit.carried is not None
        trusted = cartesian_encoding(still.maps, still.weights * fit.trust[of_rows, None].astype("f"), still.display)
        poses, runs = merged(fit.poses, fit.radius, self.tolerance)
        groups = np.where(of_rows < 0, -1, runs[of_rows])
        return Moving(trusted, groups, poses, sampling.spacing, fit.carried.factor(still.maps[0]))

    def reported(self, diagnostics: Diagnostics, sampling: Sampling) -> Diagnostics:
        fit, unit = self.fit, "mm" if sampling.pixel_size else "pixels"
        poses = tuple(
            Pose(shots.start, _start_of(sampling, self.trains.of_rows == train), y, x, math.degrees(angle), trust)
            for train, (shots, (y, x, angle), trust) in enumerate(
                zip(self.trains.shots, fit.poses.tolist(), fit.trust.tolist(), strict=True)
            )
        )
        rigid = fit.poses[fit.trust == 1]
        shift, angle = float(distances(rigid[:, None] - rigid, 0).max()), math.degrees(np.ptp(rigid[:, 2]))
        text = f"motion of up to {shift:.1f} {unit} and {angle:.1f}° between the shots was found, and corrected"
        findings = [Finding.of("motion-corrected", text)]
        if len(odd := np.flatnonzero(fit.trust < 1)):
            shots = Labels("shot").name(shot for train in odd for shot in self.trains.shots[train])
            text = (
                f"no pose explains the motion in {shots}, which may not be rigid or may leave the slice. Those "
                "samples were given less weight, but the image may have ghosts that the uncertainty map does not show"
            )
            places = sampling.rows.places(np.flatnonzero(np.isin(self.trains.of_rows, odd)))
            findings.append(Finding.of("motion-not-rigid", text, **places))
        elif self.gain < _FULL_GAIN:
            text = (
                f"no pose explains the motion in full: poses for all shots take away {max(self.gain, 0):.0%} of the "
                "misfit, so the image may have ghosts that the uncertainty map does not show"
            )
            findings.append(Finding.of("motion-not-rigid", text))
        figures = diagnostics.corrections | {"motion_shift": shift, "motion_angle": angle}
        # The signs of motion in the residual would name the odd shots' neighbours.
        others = [
            one for one in diagnostics.findings if not (len(odd) and one.code in ("phase-jump", "motion-suspected"))
        ]
        fits = diagnostics.model_fits and len(findings) == 1
        return replace(diagnostics, poses=poses, corrections=figures, model_fits=fits).with_findings(others + findings)


def _start_of(sampling: Sampling, rows: np.ndarray) -> float | None:
    start = float(np.broadcast_to(sampling.timing.starts, sampling.counts.shape)[rows, 0].min())
    return None if math.isnan(start) else start
