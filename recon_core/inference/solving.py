"""From a study to its results: sample, look for bad samples in the residual, and sample again without them."""

from __future__ import annotations

import math
import time
from collections.abc import Container
from dataclasses import replace

import numpy as np

from recon_core.catalogue import SAMPLERS
from recon_core.checks.lines import faulty_samples
from recon_core.corrections.preparation import prepared
from recon_core.inference.driver import Outdated, Run, run_chains, worthwhile_threads
from recon_core.inference.precedents import precedent_of, suits_precedent
from recon_core.inference.problem import build_problem
from recon_core.inference.results import summarise
from recon_core.model.coupling import Study
from recon_core.model.measurement import Measurement
from recon_core.model.precedent import Solved
from recon_core.model.prior import Prior
from recon_core.model.trains import Trains
from recon_core.numerics.blas import single_threaded_blas
from recon_core.numerics.cores import mapper
from recon_core.result import Progress
from recon_core.settings import Settings

_ATTEMPTS, _MOST_REJECTED = 4, 0.15
_MOVING_COST = 10  # a slice with poses takes about this many times as long as a still one


def results_of(
    study: Study,
    settings: Settings,
    progress: Progress | None,
    prior: Prior | None,
    extras: Container[str],
    started: float,
) -> Solved:
    """`started` is by the monotonic clock."""
    if settings.max_seconds:  # the budget is that of each slice
        settings = replace(settings, max_seconds=min(settings.max_seconds * len(study.kept), 1e6))

    budget = settings.max_seconds or math.inf

    def attempt(study: Study, number: int, unmended: Study) -> Solved | Study:
        """The results, or the study to try next. The chains' memory is free again when it returns.

        Bad lines look like motion, so they are left out first. If the signs stay, poses are tried on `unmended`.
        """
        problem, left = build_problem(study, settings, prior), settings
        if settings.max_seconds and number > 1:
            left = replace(settings, max_seconds=max(budget - (time.monotonic() - started), 0.01))
        with mapper(worthwhile_threads(problem, settings)) as each:
            run = run_chains(problem, left, progress, each, "fit_samples" in extras)
            seconds = time.monotonic() - started
            mended = _without_faults(run) if number < _ATTEMPTS and seconds * (1 + 1 / number) < budget else ()
            is_turn_of_poses = number == _ATTEMPTS - 1 or (number < _ATTEMPTS and not mended)
            if is_turn_of_poses and not study.members[0].corrections:
                has_time = seconds * (1 + _MOVING_COST / number) < budget
                if moving := _with_motion(unmended, run, settings, has_time):
                    return replace(study, members=(moving,), precedent=None)
            if mended:
                return replace(study, members=mended, precedent=None)
            results = summarise(run, settings, time.monotonic() - started, extras, each)
        return Solved(results, precedent_of(run, results, settings.chosen_precision) if number == 1 else None)

    with single_threaded_blas():
        study = prepared(study, settings)
        first, number = replace(study, precedent=None), 1
        try:
            outcome = attempt(study if suits_precedent(study) else first, number, first)
        except Outdated:
            outcome = attempt(first, number, first)
        while isinstance(outcome, Study):
            outcome = attempt(outcome, number := number + 1, first)
        return outcome


def _with_motion(study: Study, run: Run, settings: Settings, has_time: bool) -> Measurement | None:
    """A lone slice with a pose for each of its trains, where that is called for and can be done."""
    (first, *others), still, is_forced = study.members, run.members[0], settings.motion == "rigid"
    is_wanted = is_forced or (settings.motion == "auto" and still.motion and has_time)
    if not is_wanted or others or not first.sampling.takes_poses or SAMPLERS[settings.sampler].needs_prox:
        return None
    if still.residuals.coils == 1 or (trains := Trains.of(first.sampling)) is None:
        return None
    from recon_core.corrections.motion.rigid import with_poses  # loads SciPy's optimisers, which a still scan spares

    return with_poses(first, run.problem.members[0].inspection.covariance, trains, still.residuals, is_forced)


def _without_faults(run: Run) -> tuple[Measurement, ...]:
    """All measurements, with the samples rejected that the residuals show to be bad; or none if nothing changes."""
    measurements, has_changed = [member.inspection.measurement for member in run.problem.members], False
    found = [faulty_samples(sampled.residuals) for sampled in run.members]
    if run.problem.coupling.shares_samples:
        found = [np.logical_or.reduce(found)] * len(found)
    for sampled, faults in zip(run.members, found, strict=True):
        mended = measurements[sampled.index].rejecting(faults)
        if faults.any() and mended.sampling.rejected_share <= _MOST_REJECTED:
            measurements[sampled.index], has_changed = mended, True
    return tuple(measurements) if has_changed else ()
