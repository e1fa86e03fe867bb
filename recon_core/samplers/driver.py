"""Runs the chains of one slice: burn-in, running moments, and the decision to stop."""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from recon_core.noise_stream import NoiseStream
from recon_core.priors.total_variation import TotalVariation
from recon_core.samplers.burn_in import NoiseRange, descend, settle
from recon_core.samplers.convergence import deviation_error
from recon_core.samplers.langevin import Langevin
from recon_core.samplers.moments import Moments, chain_variances
from recon_core.samplers.posterior import Chain, Posterior
from recon_core.samplers.schedule import Progress, Schedule
from recon_core.samplers.split_gibbs import AUGMENTATION, COUPLING, SplitGibbs, SplitModel
from recon_core.settings import Settings

CHAINS = 2
_MAX_STEPS = {"langevin": 3000, "split-gibbs": 4000}
_THINNING = 2  # neighbouring steps are too alike to be worth adding up
_CHECK_EVERY = 20
_PROBES = 256


@dataclass(frozen=True)
class Regions:
    """Boolean images that say where statistics are taken."""

    prior: np.ndarray  #: for the prior's parameters, axes (x, y)
    tissue: np.ndarray  #: for diagnostics, axes (x, y)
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
    threads = min(settings.threads or _usable_cores(), CHAINS)
    noises = [NoiseStream(seed) for seed in np.random.SeedSequence(settings.seed, spawn_key=stream).spawn(CHAINS)]
    with ThreadPoolExecutor(threads) as pool:
        schedule = Schedule(max_steps, settings.max_seconds, pool if threads > 1 else None, progress)
        chains, residual = _burn_in(posterior, settings, regions.prior, noise_range, noises, schedule)
        burn_in = schedule.steps
        moments, stopped_by, error = _sample(chains, settings, regions, schedule)
    return Run(moments, schedule.steps, burn_in, stopped_by, error, residual)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
    start = posterior.projection / np.float32(posterior.noise * posterior.data_curvature)
    first = Langevin(posterior, np.abs(start) if posterior.nonnegative else start, noises[0])
    descend(first, noise_range, schedule, until // 2)
    langevin = [first, *(Langevin(posterior, first.image, noise) for noise in noises[1:])]
    chains: list[Chain] = [*langevin]
    if settings.sampler == "langevin":
        settle(posterior, chains, region, noise_range, schedule, until, early)
        return chains, first.residual()
    settle(posterior, chains, region, noise_range, schedule, (schedule.steps + until) // 2, early=True)
    model = SplitModel(posterior, settings.coupling or COUPLING, settings.augmentation or AUGMENTATION)
    model.prior.smoothing = 1e-6  # SAPG now sees the norm itself
    chains = [SplitGibbs(model, chain.image, noise) for chain, noise in zip(langevin, noises, strict=True)]
    settle(posterior, chains, region, NoiseRange(posterior.noise, posterior.noise), schedule, until, early)
    return chains, first.residual()


def _sample(
    chains: list[Chain], settings: Settings, regions: Regions, schedule: Schedule
) -> tuple[list[Moments], str, float]:
    """Gather moments until the precision or a budget is reached."""
    tissue = np.flatnonzero(regions.tissue)
    probes = np.random.default_rng(0).choice(tissue, min(_PROBES, len(tissue)), replace=False)
    nx, ny = regions.shown_tissue.shape
    moments = {chain: Moments(chain.image, (ny, nx), probes, settings.posterior_samples) for chain in chains}
    burn_in = schedule.steps
    least = max(_CHECK_EVERY, _THINNING * settings.posterior_samples)
    while True:
        steps = min(_CHECK_EVERY, schedule.max_steps - schedule.steps)
        schedule.advance(chains, steps, each=lambda chain: moments[chain].add(chain.image), every=_THINNING)
        error = deviation_error(chain_variances([*moments.values()])[:, regions.shown_tissue])
        if error <= settings.precision and schedule.steps - burn_in >= max(least, 100):
            return [*moments.values()], "precision", error
        if schedule.steps >= schedule.max_steps:
            return [*moments.values()], "steps", error
        if schedule.elapsed_share() >= 1 and schedule.steps - burn_in >= least:
            return [*moments.values()], "time", error
