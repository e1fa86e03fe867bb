"""Judges a finished run: whether the chains converged, and whether the model fits the data."""

from __future__ import annotations

import math

import numpy as np

from recon_core.inference.convergence import LARGEST_R_HAT, effective_sample_size, worst_r_hat
from recon_core.inference.driver import Run
from recon_core.inference.inspection import LARGEST_NOISE_GAIN, noise_gain_warning
from recon_core.inference.moments import probe_traces
from recon_core.inference.problem import Member, Problem
from recon_core.inference.residuals import Residuals
from recon_core.result import Diagnostics
from recon_core.settings import Settings

_ERROR_WITHOUT_TARGET = 0.1
# The model does not fit when the residual is well above the thermal noise, is a real share of the signal, and follows
# the signal across k-space. Any one alone is normal: at high SNR a slight error of the maps dwarfs the noise.
_MISFIT_OVER_NOISE, _MISFIT_OVER_SIGNAL, _MISFIT_UNEVENNESS = 1.3, 0.05, 1.3
_TRAJECTORY_MISFIT = 0.1


def diagnose(problem: Problem, run: Run, settings: Settings, seconds: float) -> list[Diagnostics]:
    """Of each kept member. They share the chains' figures, and the time."""
    posterior, parameters = run.posterior, run.posterior.prior.parameters()
    traces, first = probe_traces(*(sampled.moments for sampled in run.members)), run.members[0].moments[0]
    r_hat, sample_size = worst_r_hat(traces), float(np.median(effective_sample_size(traces)))
    converged = run.error <= (settings.chosen_precision or _ERROR_WITHOUT_TARGET) and r_hat <= LARGEST_R_HAT
    warnings = []
    if not converged:
        warnings.append(
            f"not converged after {run.steps} steps: the uncertainty map has {run.error:.0%} Monte Carlo error "
            f"and R-hat is {r_hat:.2f}"
        )
    stride = (run.steps - run.burn_in) // first.count * first.traces.stride

    def of(member: Member, residuals: Residuals) -> Diagnostics:
        inspection = member.inspection
        misfits, faulty_rows, faulty_columns = _misfits(member, residuals, run)
        return Diagnostics(
            sampler=settings.sampler,
            prior=problem.prior_name,
            converged=converged,
            stopped_by=run.stopped_by,
            steps=run.steps,
            burn_in=run.burn_in,
            effective_sample_size=sample_size,
            r_hat=r_hat,
            monte_carlo_error=run.error,
            noise_std=float(posterior.sigma * inspection.thermal_sigma),
            thermal_noise_std=inspection.thermal_sigma,
            noise_source=inspection.noise_source,
            prior_weight=float(parameters.get("weight", 0)),
            prior_width=float(parameters.get("width", 0)),
            prior_digest=problem.prior_digest,
            faulty_rows=faulty_rows,
            faulty_columns=faulty_columns,
            map_sets=len(member.region),
            residual=run.residual,
            model_fits=not misfits,
            virtual_coils=len(member.likelihood.samples),
            seconds=seconds / len(run.members),
            warnings=(*warnings, *inspection.warnings, *_even_excess(member, residuals, run), *misfits),
            traces={"mean of the probed pixels (σ)": traces.mean(2), "one pixel (σ)": traces[:, :, 0]},
            trace_steps=run.burn_in + stride * np.arange(1, traces.shape[1] + 1),
            joint_frames=None if problem.kind in (None, "planes") else len(problem.members),
            frame_weight=parameters.get("frame_weight"),
        )

    return [of(problem.members[sampled.index], sampled.residuals) for sampled in run.members]


def _even_excess(member: Member, residuals: Residuals, run: Run) -> list[str]:
    """A residual that is as even as noise, but stronger than the noise scan, if inspection did not see it."""
    is_unseen = member.inspection.noise_source == "noise scan"
    is_noise = run.residual > LARGEST_NOISE_GAIN and residuals.unevenness() < _MISFIT_UNEVENNESS
    return [noise_gain_warning(run.residual)] if is_unseen and is_noise else []


def _misfits(member: Member, residuals: Residuals, run: Run) -> tuple[list[str], tuple[int, ...], tuple[int, ...]]:
    """Warnings of what the model cannot explain, and the rows and the columns that they name or that were rejected."""
    measurement = member.inspection.measurement
    rejected = (measurement.counts > 0) & (measurement.kept_counts == 0)
    in_part = rejected & measurement.kept_counts.any(1, keepdims=True)
    rows = set(np.flatnonzero(rejected.any(1)).tolist())
    columns = set(np.flatnonzero(in_part.any(0)).tolist() if measurement.columns else ())
    warnings = []
    for labels, along, named in (
        (measurement.rows, residuals, rows),
        (measurement.columns, residuals.turned(), columns),
    ):
        if labels is None:
            continue
        if faults := np.flatnonzero(along.faults().any(1)).tolist():
            where = labels.name(faults)
            warnings.append(f"the residual of {where} is far above that of its neighbours, so the image may be wrong")
        jumps = [] if measurement.trajectory else [row for pair in along.jumps() for row in pair]
        if jumps:
            warnings.append(
                f"the phase of the data jumps at {labels.name(jumps)}, against what the rest predicts; the "
                "image may have ghosts or blur that the uncertainty map does not show"
            )
        named.update(faults, jumps)
    ratio = run.residual  # to the thermal noise
    share = math.sqrt(max(ratio**2 - 1, 0)) / run.posterior.likelihood.signal
    if ratio > _MISFIT_OVER_NOISE and share > _MISFIT_OVER_SIGNAL and residuals.unevenness() > _MISFIT_UNEVENNESS:
        warnings.append(
            f"the model does not fit the data: the residual is {ratio:.1f} times the noise and {share:.0%} of the "
            "signal, and is strongest where the signal is"
        )
    elif measurement.trajectory and (share := _unexplained_share(member, residuals)) > _TRAJECTORY_MISFIT:
        warnings.append(
            f"the model leaves {share:.0%} of the signal unexplained; the trajectory may be wrong, or the object may "
            "have changed between shots, and the uncertainty map does not show the blur or streaks that follow"
        )
    return warnings, tuple(sorted(rows)), tuple(sorted(columns))


def _unexplained_share(member: Member, residuals: Residuals) -> float:
    """The RMS residual beyond the noise over that of the signal, with each cell of k-space counted once.

    The likelihood gives little weight to the rings that fit badly, so its own residual does not show them.
    """
    encoding, measured = member.likelihood.encoding, residuals.measured
    areas = np.broadcast_to(1 / encoding.crowding, measured.shape)[measured]
    power, signal = (values[measured] / encoding.weights[measured] for values in (residuals.power, residuals.signal))
    noise = np.mean(power[residuals.frequencies[measured] >= np.quantile(residuals.frequencies[measured], 0.75)])
    return math.sqrt(max(np.sum(areas * (power - noise)), 0) / max(np.sum(areas * signal), 1e-30))
