"""Judges a finished run: whether the chains converged, and whether the model fits the data."""

from __future__ import annotations

import math

import numpy as np

from recon_core.checks.inspection import LARGEST_NOISE_GAIN, noise_gain_finding
from recon_core.findings import Finding
from recon_core.inference.driver import Run, Sampled
from recon_core.inference.problem import Member
from recon_core.model.residuals import Residuals
from recon_core.model.sampling import Misfit
from recon_core.result import Diagnostics
from recon_core.settings import Settings
from recon_core.summary.convergence import LARGEST_R_HAT, effective_sample_size, worst_r_hat
from recon_core.summary.moments import probe_traces

_ERROR_WITHOUT_TARGET = 0.1
# The model does not fit when the residual is well above the thermal noise, is a real share of the signal, and follows
# the signal across k-space. Any one alone is normal: at high SNR a slight error of the maps dwarfs the noise.
_MISFIT_OVER_NOISE, _MISFIT_OVER_SIGNAL, _MISFIT_UNEVENNESS = 1.3, 0.05, 1.3
_IDLE_MOTION = Finding.of(
    "option-ignored",
    "Poses need a Cartesian slice that is sampled by itself, with two coils or more, and with shots that are known and "
    "that each span k-space. So the option 'motion' was ignored.",
)


def diagnose(run: Run, settings: Settings, seconds: float) -> list[Diagnostics]:
    """Of each kept member. They share the chains' figures, and the time."""
    problem, posterior, parameters = run.problem, run.problem.posterior, run.problem.posterior.prior.parameters()
    traces, first = probe_traces(*(sampled.moments for sampled in run.members)), run.members[0].moments[0]
    r_hat, sample_size = worst_r_hat(traces), float(np.median(effective_sample_size(traces)))
    converged = run.error <= (settings.chosen_precision or _ERROR_WITHOUT_TARGET) and r_hat <= LARGEST_R_HAT
    text = (
        f"not converged after {run.steps} steps: the uncertainty map has {run.error:.0%} Monte Carlo error "
        f"and R-hat is {r_hat:.2f}"
    )
    shared = [Finding.of("not-converged", text)] * (not converged)
    stride = (run.steps - run.burn_in) // first.count * first.traces.stride
    count, are_bands = len(problem.members), problem.coupling.shares_samples

    def of(sampled: Sampled) -> Diagnostics:
        member, residuals = problem.members[sampled.index], sampled.residuals
        inspection, encoding = member.inspection, member.likelihood.encoding
        misfit, excess = _misfits(member, sampled, run), _even_excess(member, residuals, run)
        diagnostics = Diagnostics(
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
            faulty_rows=tuple(sorted(misfit.rows)),
            faulty_columns=tuple(sorted(misfit.columns)),
            map_sets=len(member.tissue),
            residual=run.residual,
            model_fits=not misfit.findings,
            virtual_coils=len(member.likelihood.samples),
            seconds=seconds / len(run.members),
            traces={"mean of the probed pixels (σ)": traces.mean(2), "one pixel (σ)": traces[:, :, 0]},
            trace_steps=run.burn_in + stride * np.arange(1, traces.shape[1] + 1),
            joint_frames=count if count > problem.depth and not are_bands else None,
            bands=count if are_bands else None,
            reused_calibration=problem.precedent is not None,
            frame_weight=parameters.get("frame_weight"),
            corrections=encoding.parameters(),
        ).with_findings([*shared, *inspection.findings, *encoding.findings(), *excess, *misfit.findings])
        for correction in inspection.measurement.corrections or ():
            diagnostics = correction.reported(diagnostics, inspection.measurement.sampling)
        is_idle = settings.motion == "rigid" and not diagnostics.poses
        return diagnostics.with_findings([*diagnostics.findings, *[_IDLE_MOTION] * is_idle])

    return [of(sampled) for sampled in run.members]


def _even_excess(member: Member, residuals: Residuals, run: Run) -> list[Finding]:
    """A residual that is as even as noise, but stronger than the noise scan, if inspection did not see it."""
    is_unseen = member.inspection.noise_source == "noise scan"
    is_noise = run.residual > LARGEST_NOISE_GAIN and residuals.unevenness() < _MISFIT_UNEVENNESS
    return [noise_gain_finding(run.residual)] if is_unseen and is_noise else []


def _misfits(member: Member, sampled: Sampled, run: Run) -> Misfit:
    """What the model cannot explain, with the rows and the columns that this names or that were rejected."""
    sampling, residuals = member.inspection.measurement.sampling, sampled.residuals
    findings, rows, columns = sampling.faulty_lines(residuals)
    findings += [*sampled.motion, *sampled.ghosts]
    rejected = (sampling.counts > 0) & (sampling.kept_counts == 0)
    in_part = rejected & sampling.kept_counts.any(1, keepdims=True)
    rows.update(np.flatnonzero(rejected.any(1)).tolist())
    columns.update(np.flatnonzero(in_part.any(0)).tolist() if sampling.columns else ())
    ratio = run.residual  # to the thermal noise
    share = math.sqrt(max(ratio**2 - 1, 0)) / run.problem.posterior.likelihood.signal
    if ratio > _MISFIT_OVER_NOISE and share > _MISFIT_OVER_SIGNAL and residuals.unevenness() > _MISFIT_UNEVENNESS:
        text = (
            f"the model does not fit the data: the residual is {ratio:.1f} times the noise and {share:.0%} of the "
            "signal, and is strongest where the signal is"
        )
        findings.append(Finding.of("model-misfit", text))
    else:
        findings += sampling.diffuse_misfit(residuals, member.likelihood.encoding)
    return Misfit(findings, rows, columns)
