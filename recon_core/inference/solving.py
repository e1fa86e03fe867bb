"""From measurements to results: sample, look for bad samples in the residual, and sample again without them."""

from __future__ import annotations

import time
from dataclasses import replace

from recon_core.inference.driver import Run, run_chains, worthwhile_threads
from recon_core.inference.problem import Problem, build_problem
from recon_core.inference.summary import summarise
from recon_core.model.measurement import Measurement
from recon_core.model.prior import Prior
from recon_core.model.stack import Stack
from recon_core.numerics.blas import single_threaded_blas
from recon_core.numerics.cores import mapper
from recon_core.result import Progress, Reconstruction
from recon_core.settings import Settings

_ATTEMPTS, _MOST_REJECTED = 4, 0.15


def results_of(
    work: Measurement | Stack, settings: Settings, progress: Progress | None, prior: Prior | None, started: float
) -> list[Reconstruction]:
    """One for each kept member. `started` is by the monotonic clock."""
    if isinstance(work, Stack) and settings.max_seconds:  # the budget is that of each slice
        settings = replace(settings, max_seconds=min(settings.max_seconds * len(work.kept), 1e6))

    def attempt(work: Measurement | Stack, number: int) -> list[Reconstruction] | Measurement | Stack:
        """The results, or the work to try next. The chains' memory is free again when it returns."""
        problem = build_problem(work, settings, prior)
        with mapper(worthwhile_threads(problem, settings)) as spread:
            run = run_chains(problem, settings, progress, spread)
            seconds = time.monotonic() - started
            has_time = settings.max_seconds is None or seconds * (1 + 1 / number) < settings.max_seconds
            if number < _ATTEMPTS and has_time and (mended := _without_faults(problem, run)):
                return replace(work, members=mended) if isinstance(work, Stack) else mended[0]
            return summarise(problem, run, settings, seconds, spread)

    with single_threaded_blas():
        number = 1
        while not isinstance(outcome := attempt(work, number), list):
            work, number = outcome, number + 1
        return outcome


def _without_faults(problem: Problem, run: Run) -> tuple[Measurement, ...]:
    """All measurements, with the samples rejected that the residuals show to be bad; or none if nothing changes."""
    measurements, has_changed = [member.inspection.measurement for member in problem.members], False
    for sampled in run.members:
        faults = sampled.residuals.faults()
        mended = measurements[sampled.index].rejecting(faults)
        if faults.any() and mended.rejected_share <= _MOST_REJECTED:
            measurements[sampled.index], has_changed = mended, True
    return tuple(measurements) if has_changed else ()
