"""Judges a finished run: whether the chains converged, and whether the model fits the data."""

from __future__ import annotations

import math

import numpy as np

from recon_core.inference.convergence import LARGEST_R_HAT, effective_sample_size, worst_r_hat
from recon_core.inference.driver import Run
from recon_core.inference.inspection import LARGEST_NOISE_GAIN, noise_gain_warning
from recon_core.inference.moments import probe_traces
from recon_core.inference.problem import Problem
from recon_core.result import Diagnostics
from recon_core.settings import Settings

_ERROR_WITHOUT_TARGET = 0.1
# The model does not fit when the residual is well above the thermal noise, is a real share of the signal, and follows
# the signal across k-space. Any one alone is normal: at high SNR a slight error of the maps dwarfs the noise.
_MISFIT_OVER_NOISE, _MISFIT_OVER_SIGNAL, _MISFIT_UNEVENNESS = 1.3, 0.05, 1.3


def diagnose(problem: Problem, run: Run, settings: Settings, seconds: float) -> Diagnostics:
    posterior, parameters = run.posterior, run.posterior.prior.parameters()
    traces = probe_traces(run.moments)
    r_hat = worst_r_hat(traces)
    converged = run.error <= (settings.chosen_precision or _ERROR_WITHOUT_TARGET) and r_hat <= LARGEST_R_HAT
    misfits, faulty_rows, faulty_columns = _misfits(problem, run)
    warnings = []
    if not converged:
        warnings.append(
            f"not converged after {run.steps} steps: the uncertainty map has {run.error:.0%} Monte Carlo error "
            f"and R-hat is {r_hat:.2f}"
        )
    warnings += [*problem.inspection.warnings, *_even_excess(problem, run), *misfits]
    stride = (run.steps - run.burn_in) // run.moments[0].count * run.moments[0].traces.stride
    return Diagnostics(
        sampler=settings.sampler,
        prior=problem.prior_name,
        converged=converged,
        stopped_by=run.stopped_by,
        steps=run.steps,
        burn_in=run.burn_in,
        effective_sample_size=float(np.median(effective_sample_size(traces))),
        r_hat=r_hat,
        monte_carlo_error=run.error,
        noise_std=float(posterior.sigma * problem.inspection.thermal_sigma),
        thermal_noise_std=problem.inspection.thermal_sigma,
        noise_source=problem.inspection.noise_source,
        prior_weight=float(parameters.get("weight", 0)),
        prior_width=float(parameters.get("width", 0)),
        prior_digest=problem.prior_digest,
        faulty_rows=faulty_rows,
        faulty_columns=faulty_columns,
        map_sets=len(problem.region),
        residual=run.residual,
        model_fits=not misfits,
        virtual_coils=len(posterior.likelihood.samples),
        seconds=seconds,
        warnings=tuple(warnings),
        traces={"mean of the probed pixels (σ)": traces.mean(2), "one pixel (σ)": traces[:, :, 0]},
        trace_steps=run.burn_in + stride * np.arange(1, traces.shape[1] + 1),
    )


def _even_excess(problem: Problem, run: Run) -> list[str]:
    """A residual that is as even as noise, but stronger than the noise scan, if inspection did not see it."""
    is_unseen = problem.inspection.noise_source == "noise scan"
    is_noise = run.residual > LARGEST_NOISE_GAIN and run.residuals.unevenness() < _MISFIT_UNEVENNESS
    return [noise_gain_warning(run.residual)] if is_unseen and is_noise else []


def _misfits(problem: Problem, run: Run) -> tuple[list[str], tuple[int, ...], tuple[int, ...]]:
    """Warnings of what the model cannot explain, and the rows and the columns that they name or that were rejected."""
    measurement, residuals = problem.inspection.measurement, run.residuals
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
        if jumps := [row for pair in along.jumps() for row in pair]:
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
    return warnings, tuple(sorted(rows)), tuple(sorted(columns))
