"""Runs the chains of one slice: burn-in, running moments, and the decision to stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from recon_core.errors import ReconError
from recon_core.inference.burn_in import burn_in
from recon_core.inference.convergence import LARGEST_R_HAT, deviation_error, worst_r_hat
from recon_core.inference.moments import Moments, Thinned, chain_variances, probe_traces
from recon_core.inference.problem import Problem
from recon_core.inference.residuals import Residuals
from recon_core.inference.response import Response
from recon_core.inference.schedule import Schedule
from recon_core.model.image import from_parts
from recon_core.model.posterior import Posterior
from recon_core.numerics.cores import usable_cores
from recon_core.numerics.draws import NormalDraws
from recon_core.numerics.fourier import resample_nearest
from recon_core.result import Progress
from recon_core.samplers.base import Chain
from recon_core.settings import Settings

CHAINS = 2
_SEGMENT = 20  # steps between looks at the clock
_LEAST_SAMPLING = 60  # steps before the estimate of the error is believed
_PROBES = 256
_KEPT = 16  # a chain ends with from half this many samples to all
_SMALLEST_THREADED = 30_000  # coil pixels; below this, threads spend their time waiting for the interpreter


@dataclass(frozen=True)
class Run:
    """The chains' moments, in units of the posterior's σ, and how the run went."""

    posterior: Posterior  #: the one that was sampled, with its parameters at their estimates
    moments: list[Moments]
    steps: int
    burn_in: int
    stopped_by: str
    error: float  #: relative Monte Carlo error of the standard deviation
    residual: float  #: RMS misfit of a sample, in the units of the whitened data
    residuals: Residuals  #: of the mean of a few samples
    records: list[Record]


class Record:
    """What widening and contrast recovery need of one chain, beside its moments."""

    def __init__(self, first: Chain, problem: Problem, settings: Settings) -> None:
        #: Samples, each stacked with AᴴWA times it.
        self.kept = Thinned(_KEPT if problem.widens or settings.contrast_recovery else 0)
        self.response = Response(first, settings.lesion_size) if settings.contrast_recovery else None

    def add(self, chain: Chain) -> None:
        self.kept.offer(lambda: np.array([chain.image, chain.gram_image()]))
        if self.response:
            self.response.add(chain)


def run_chains(problem: Problem, settings: Settings, progress: Progress | None = None) -> Run:
    """Sample the problem's posterior."""
    measurement, sampler, region = problem.inspection.measurement, problem.sampler, problem.region
    seeds = np.random.SeedSequence(settings.seed, spawn_key=measurement.stream).spawn(CHAINS)
    draws = [NormalDraws(seed) for seed in seeds]
    threads = min(settings.threads or usable_cores(), CHAINS)
    if problem.posterior.likelihood.samples.size < _SMALLEST_THREADED:
        threads = 1
    with ThreadPoolExecutor(threads) as pool:
        schedule = Schedule(settings.chosen_max_steps, settings.max_seconds, pool if threads > 1 else None, progress)
        found = burn_in(problem.posterior, sampler, region, problem.noise_range, draws, schedule, settings.burn_in)
        discarded, show = schedule.steps, found.posterior.likelihood.encoding.shown
        records = {chain: Record(found.chains[0], problem, settings) for chain in found.chains}
        moments, stopped_by, error = gather_moments(
            found.chains,
            settings,
            region[0],
            measurement.output_shape,
            schedule,
            sampler.thinning,
            show,
            also=lambda chain: records[chain].add(chain),
        )
    typical = np.float32(found.posterior.sigma) * from_parts(np.mean([chain.rough_mean() for chain in moments], axis=0))
    residuals = Residuals.of(found.posterior.likelihood, typical)
    return Run(
        found.posterior,
        moments,
        schedule.steps,
        discarded,
        stopped_by,
        error,
        found.residual,
        residuals,
        [*records.values()],
    )


def gather_moments(
    chains: list[Chain],
    settings: Settings,
    tissue: np.ndarray,
    output_shape: tuple[int, int],
    schedule: Schedule,
    thinning: int = 1,
    show: Callable[[np.ndarray], np.ndarray] = np.asarray,
    also: Callable[[Chain], None] | None = None,
) -> tuple[list[Moments], str, float]:
    """Gather moments until a budget, or the precision over `tissue` (x, y), is reached.

    Returns them with what stopped the chains and the Monte Carlo error. `also` sees every sample that counts.
    """
    pixels = np.flatnonzero(tissue)
    probes = np.random.default_rng(0).choice(pixels, min(_PROBES, len(pixels)), replace=False)
    shown_tissue = resample_nearest(tissue, output_shape[::-1])
    shown_tissue |= not shown_tissue.any()
    moments = {chain: Moments(chain.image, output_shape, probes, settings.posterior_samples, show) for chain in chains}
    gathered, discarded, precision = [*moments.values()], schedule.steps, settings.chosen_precision
    if shown_tissue.shape != tissue.shape:  # interpolating a sample costs as much as a step
        thinning = max(thinning, 2)
    least = max(_SEGMENT, thinning * math.ceil(settings.posterior_samples / CHAINS))
    check_at = discarded + max(least, _LEAST_SAMPLING) if precision else schedule.max_steps

    def gather(chain: Chain) -> None:
        moments[chain].add(chain.image, chain.motion)
        if also:
            also(chain)

    while True:
        steps = min(_SEGMENT, check_at - schedule.steps, schedule.max_steps - schedule.steps)
        schedule.advance(chains, steps, each=gather, every=thinning)
        sampled = schedule.steps - discarded
        out_of_steps = schedule.steps >= schedule.max_steps
        out_of_time = schedule.elapsed_share() >= 1 and sampled >= least
        if not (out_of_steps or out_of_time or schedule.steps == check_at):
            continue
        error = deviation_error(chain_variances(gathered)[:, shown_tissue])
        if not math.isfinite(error):
            raise ReconError("the chain diverged; is noise-std, if given, in the units of the data?")
        if error <= precision and worst_r_hat(probe_traces(gathered)) <= LARGEST_R_HAT:
            return gathered, "precision", error
        if out_of_steps or out_of_time:
            return gathered, "steps" if out_of_steps else "time", error
        growth = np.clip((error / precision) ** 1.8, 1.08, 2)  # short of the square law, so as not to overshoot
        check_at = discarded + thinning * math.ceil(sampled * growth / thinning)
