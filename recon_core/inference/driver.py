"""Runs the chains of one slice: burn-in, running moments, and the decision to stop."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from recon_core.errors import ReconError
from recon_core.inference.burn_in import NoiseRange, descend, settle
from recon_core.inference.convergence import LARGEST_R_HAT, deviation_error, worst_r_hat
from recon_core.inference.moments import Moments, chain_variances, probe_traces
from recon_core.inference.schedule import Progress, Schedule
from recon_core.model.posterior import Chain, Posterior
from recon_core.numerics.cores import usable_cores
from recon_core.numerics.draws import NoiseStream
from recon_core.samplers.langevin import Langevin
from recon_core.samplers.split_gibbs import AUGMENTATION, COUPLING, SplitGibbs, SplitModel
from recon_core.settings import Settings

CHAINS = 2
_MAX_STEPS = {"langevin": 5000, "split-gibbs": 6000}
_SEGMENT = 20  # steps between looks at the clock
_LEAST_SAMPLING = 60  # steps before the estimate of the error is believed
_GIBBS_ROUND = 20
_PROBES = 256
_SMALLEST_THREADED = 30_000  # coil pixels; below this, threads spend their time waiting for the interpreter


@dataclass(frozen=True)
class Regions:
    """Boolean images that say where statistics are taken."""

    tissue: np.ndarray  #: axes (x, y)
    shown_tissue: np.ndarray  #: the same on the output grid, whose shape it sets


@dataclass(frozen=True)
class Run:
    """The chains' moments, in units of the posterior's final σ, and how the run went."""

    moments: list[Moments]
    steps: int
    burn_in: int
    stopped_by: str
    error: float  #: relative Monte Carlo error of the standard deviation
    residual: float  #: RMS misfit of a sample, in the units of the whitened data


def run_chains(
    posterior: Posterior,
    settings: Settings,
    regions: Regions,
    noise_range: NoiseRange,
    stream: tuple[int, ...] = (),
    progress: Progress | None = None,
) -> Run:
    """Sample the posterior, whose σ and prior are left at their estimates."""
    max_steps = settings.max_steps or _MAX_STEPS[settings.sampler] + (settings.burn_in or 0)
    threads = min(settings.threads or usable_cores(), CHAINS)
    noises = [NoiseStream(seed) for seed in np.random.SeedSequence(settings.seed, spawn_key=stream).spawn(CHAINS)]
    if posterior.projection[0].size * len(posterior.kspace) < _SMALLEST_THREADED:
        threads = 1
    with ThreadPoolExecutor(threads) as pool:
        schedule = Schedule(max_steps, settings.max_seconds, pool if threads > 1 else None, progress)
        chains, residual = _burn_in(posterior, settings, regions.tissue, noise_range, noises, schedule)
        burn_in = schedule.steps
        moments, stopped_by, error = gather_moments(chains, settings, regions, schedule)
    return Run(moments, schedule.steps, burn_in, stopped_by, error, residual)


def _burn_in(
    posterior: Posterior,
    settings: Settings,
    region: np.ndarray,
    noise_range: NoiseRange,
    noises: list[NoiseStream],
    schedule: Schedule,
) -> tuple[list[Chain], float]:
    """Chains in equilibrium, and their residual. Split Gibbs takes its start and its σ from Langevin."""
    early = settings.burn_in is None
    until = schedule.max_steps // 2 if settings.burn_in is None else settings.burn_in
    start = descend(posterior, noise_range, noises[0], schedule, until // 2)
    langevin = [Langevin(posterior, start, noise) for noise in noises]
    pilot = settings.sampler == "split-gibbs"
    end = (schedule.steps + until) // 2 if pilot else until
    settle(posterior, langevin, region, schedule, until=end, early=early or pilot, noise_range=noise_range)
    residual = math.sqrt(np.average(langevin[0].misfit(), weights=region.sum(1)))
    if not pilot:
        if schedule.steps >= _SEGMENT:
            spread = float(np.std((langevin[0].image - langevin[1].image)[:, region])) / math.sqrt(2)
            for chain in langevin:
                chain.suit_friction(spread)
        return [*langevin], residual
    model = SplitModel(posterior, settings.coupling or COUPLING, settings.augmentation or AUGMENTATION)
    model.prior.smoothing = 1e-6  # SAPG now sees the norm itself
    gibbs = [SplitGibbs(model, chain.image, noise) for chain, noise in zip(langevin, noises, strict=True)]
    settle(posterior, gibbs, region, schedule, until=until, early=early, stride=_GIBBS_ROUND)
    return [*gibbs], residual


def gather_moments(
    chains: list[Chain], settings: Settings, regions: Regions, schedule: Schedule
) -> tuple[list[Moments], str, float]:
    """Gather moments until the precision or a budget is reached."""
    tissue = np.flatnonzero(regions.tissue)
    probes = np.random.default_rng(0).choice(tissue, min(_PROBES, len(tissue)), replace=False)
    nx, ny = regions.shown_tissue.shape
    moments = {chain: Moments(chain.image, (ny, nx), probes, settings.posterior_samples) for chain in chains}
    gathered, burn_in, precision = [*moments.values()], schedule.steps, settings.chosen_precision
    # Where a sample costs a transform to show, or differs little from the last, every second one is enough.
    thinning = 1 if settings.sampler == "langevin" and regions.shown_tissue.shape == regions.tissue.shape else 2
    least = max(_SEGMENT, thinning * math.ceil(settings.posterior_samples / CHAINS))
    check_at = burn_in + max(least, _LEAST_SAMPLING) if precision else schedule.max_steps

    while True:
        steps = min(_SEGMENT, check_at - schedule.steps, schedule.max_steps - schedule.steps)
        schedule.advance(
            chains, steps, each=lambda chain: moments[chain].add(chain.image, chain.motion), every=thinning
        )
        sampled = schedule.steps - burn_in
        out_of_steps = schedule.steps >= schedule.max_steps
        out_of_time = schedule.elapsed_share() >= 1 and sampled >= least
        if not (out_of_steps or out_of_time or schedule.steps == check_at):
            continue
        error = deviation_error(chain_variances(gathered)[:, regions.shown_tissue])
        if not math.isfinite(error):
            raise ReconError("the chain diverged; is noise-std, if given, in the units of the data?")
        if error <= precision and worst_r_hat(probe_traces(gathered)) <= LARGEST_R_HAT:
            return gathered, "precision", error
        if out_of_steps or out_of_time:
            return gathered, "steps" if out_of_steps else "time", error
        growth = np.clip((error / precision) ** 1.8, 1.08, 2)  # short of the square law, so as not to overshoot
        check_at = burn_in + thinning * math.ceil(sampled * growth / thinning)
