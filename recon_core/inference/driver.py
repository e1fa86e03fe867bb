"""Runs the chains of one problem: burn-in, running moments, and the decision to stop."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.inference.burn_in import burn_in
from recon_core.inference.problem import Problem
from recon_core.inference.schedule import Schedule
from recon_core.model.image import from_parts, member_of
from recon_core.model.measurement import Measurement
from recon_core.model.precedent import Adaptation, Precedent
from recon_core.model.residuals import Prediction, Residuals
from recon_core.numerics.cores import Mapper, usable_cores
from recon_core.numerics.draws import NormalDraws
from recon_core.numerics.fourier import resample_nearest
from recon_core.result import FIT_SAMPLES, Progress
from recon_core.samplers.base import Chain, Flight
from recon_core.settings import Settings
from recon_core.summary.convergence import LARGEST_R_HAT, deviation_error, worst_r_hat
from recon_core.summary.moments import Moments, Thinned, chain_variances, probe_traces
from recon_core.summary.response import Response

CHAINS = 2
_SEGMENT = 20  # steps between looks at the clock
_LEAST_SAMPLING = 60  # steps before the estimate of the error is believed
_LEAST_FOLLOWING = 40  # the same, where an earlier repetition has shown that they suffice
_LONG_RUN = 100
_SAMPLES_IN_MEMORY = 3.5
_PROBES = 256
_KEPT = 16  # a chain ends with from half this many samples to all
_JUDGED = 10
_KEPT_BYTES = 2**24  # a slow chain keeps more, up to this size
_SMALLEST_THREADED = 30_000  # coil pixels; below this, threads spend their time waiting for the interpreter


@dataclass(frozen=True)
class Sampled:
    """What the chains found of one kept member."""

    index: int
    own: slice  #: its components
    moments: list[Moments]  #: of each chain
    residuals: Residuals  #: of the mean of a few samples
    motion: list[Finding]  #: the signs of it in those
    ghosts: list[Finding]


@dataclass(frozen=True)
class Run:
    """The chains' moments, in units of the posterior's σ, and how the run went."""

    problem: Problem  #: with the posterior that was sampled, whose parameters are at their estimates
    members: list[Sampled]
    steps: int
    burn_in: int
    stopped_by: str
    error: float  #: relative Monte Carlo error of the standard deviation
    residual: float  #: RMS misfit of a sample, in the units of the whitened data
    records: list[Record]
    adaptations: tuple[Adaptation, ...] = ()  #: those that the prior went through in burn-in


class Outdated(Exception):
    """The problem has the coil maps and the noise of an earlier repetition, and they no longer fit."""


class Record:
    """What is kept of one chain beside its moments: for widening, for contrast recovery, and the samples asked for."""

    def __init__(
        self, first: Chain, problem: Problem, settings: Settings, thinning: int, is_complex: bool = False
    ) -> None:
        count, size = len(problem.members), settings.lesion_size
        # A wide posterior needs more samples to settle its widening, and its long run makes their cost slight.
        multiple = max(min(thinning, _KEPT_BYTES // (_KEPT * first.image.nbytes)), 1)
        kept = _KEPT * multiple if count == 1 else _KEPT // 2
        #: The most of each chain's that the widening is judged by, and of all chains' that show what it does.
        self.judged = _JUDGED * multiple
        #: Samples, each stacked with AᴴWA times it.
        self.kept = Thinned(kept := kept if problem.widens or settings.contrast_recovery else 0)
        #: For phases and fits, where those are too few.
        self.spare = Thinned(FIT_SAMPLES if is_complex and kept < FIT_SAMPLES else 0)
        self.samples = Thinned(settings.posterior_samples + settings.posterior_samples % 2)  # two chains hold enough
        depth = min(size, problem.depth)
        self.response = Response(first, size, count, depth) if settings.contrast_recovery else None

    def add(self, chain: Chain) -> None:
        self.kept.offer(lambda: np.array([chain.image, chain.gram_image()]))
        self.samples.offer(chain.image.copy)
        self.spare.offer(chain.image.copy)
        if self.response:
            self.response.add(chain)


class View(NamedTuple):
    """Some components of the chains' image, and how they are shown."""

    tissue: np.ndarray  #: axes (x, y): the pixels whose precision counts
    output_shape: tuple[int, int]
    own: slice = slice(None)
    show: Callable[[np.ndarray], np.ndarray] = np.asarray


def worthwhile_threads(problem: Problem, settings: Settings) -> int:
    """One for each chain, unless the problem is small."""
    first = problem.members[0]
    size = len(first.likelihood.samples) * first.tissue[0].size * min(len(problem.members), 4)
    return min(settings.threads or usable_cores(), CHAINS) if size >= _SMALLEST_THREADED else 1


def run_chains(
    problem: Problem, settings: Settings, progress: Progress | None = None, each: Mapper = map, for_fit: bool = False
) -> Run:
    """Sample the problem's posterior. `for_fit` keeps enough samples for a parameter map. May raise `Outdated`."""
    sampler, members = problem.sampler, [problem.members[index] for index in problem.kept]
    draws = _draws(settings.seed, [member.inspection.measurement for member in members])
    views = [
        View(member.tissue[0], member.inspection.measurement.output_shape, own, member.likelihood.encoding.shown)
        for member, own in zip(members, (member_of(index, len(problem.members)) for index in problem.kept), strict=True)
    ]
    schedule = Schedule(settings.chosen_max_steps, settings.max_seconds, each, progress)
    earlier = problem.precedent.adaptations if problem.precedent else ()
    found = burn_in(
        problem.posterior, sampler, problem.tissue, problem.noise_range, draws, schedule, settings.burn_in, earlier
    )
    if problem.precedent and not problem.precedent.fits(found.residual, members[0].inspection.measurement):
        raise Outdated
    problem, discarded = problem.with_posterior(found.posterior), schedule.steps
    thinning = _thinning(found.chains[0], settings, schedule)
    is_complex = for_fit or settings.phase
    records = {chain: Record(found.chains[0], problem, settings, thinning, is_complex) for chain in found.chains}
    moments, stopped_by, error = gather_moments(
        found.chains,
        settings,
        views,
        schedule,
        max(sampler.thinning, thinning),
        also=lambda chain: records[chain].add(chain),
        retune=lambda: sampler.tune(found.chains, problem.tissue),
        first_look=_first_look(problem.precedent),
    )
    typical = {
        index: np.float32(found.posterior.sigma) * from_parts(np.mean([one.rough_mean() for one in chains], axis=0))
        for index, chains in zip(problem.kept, moments, strict=True)
    }
    sampled, likelihoods = [], found.posterior.likelihood.apart(typical)
    for index, view, chains in zip(problem.kept, views, moments, strict=True):
        prediction = Prediction.of(likelihoods[index], typical[index])
        sampling = problem.members[index].inspection.measurement.sampling
        motion = sampling.signs_of_motion(prediction) if len(problem.members) == 1 else []
        ghosts = sampling.ghosts(
            prediction, getattr(found.posterior.likelihood, "encoding", likelihoods[index].encoding)
        )
        sampled.append(Sampled(index, view.own, chains, prediction.residuals, motion, ghosts))
    progress_made = schedule.steps, discarded, stopped_by, error
    return Run(problem, sampled, *progress_made, found.residual, [*records.values()], found.adaptations)


def _first_look(precedent: Precedent | None) -> int:
    """The steps of sampling before the precision is first estimated. An earlier repetition may vouch for fewer."""
    return int(np.clip(precedent.needed_steps, _LEAST_FOLLOWING, _LEAST_SAMPLING)) if precedent else _LEAST_SAMPLING


def _draws(seed: int, measurements: Sequence[Measurement]) -> list[NormalDraws]:
    """Of each chain. They follow the data, so that the samples of two scans are independent."""
    stream = tuple(itertools.dropwhile(lambda counter: counter == 0, measurements[0].stream))
    seeds = np.random.SeedSequence([seed, *(one.fingerprint() for one in measurements)], spawn_key=stream)
    return [NormalDraws(own) for own in seeds.spawn(CHAINS)]


def _thinning(chain: Chain, settings: Settings, schedule: Schedule) -> int:
    """A slow chain's samples are too alike to be worth counting each, unless a budget may leave few of them."""
    if settings.max_seconds or schedule.max_steps - schedule.steps < 4 * _LONG_RUN:
        return 1
    return next((steps for steps in (4, 2) if steps * _SAMPLES_IN_MEMORY <= chain.memory), 1)


def gather_moments(
    chains: list[Chain],
    settings: Settings,
    views: Sequence[View],
    schedule: Schedule,
    thinning: int = 1,
    also: Callable[[Chain], None] | None = None,
    retune: Callable[[], None] | None = None,
    first_look: int = _LEAST_SAMPLING,
) -> tuple[list[list[Moments]], str, float]:
    """Gather moments until a budget, or the precision over the tissue of all views together, is reached.

    Returns them by view and chain, with what stopped the chains and the Monte Carlo error. `also` sees every sample
    that counts. `retune` is called whenever a long run goes on, since chains take time to show how wide they range.
    """
    gathered, tissues = [], []
    for view in views:
        pixels = np.flatnonzero(view.tissue)
        probes = np.random.default_rng(0).choice(pixels, min(-(-_PROBES // len(views)), len(pixels)), replace=False)
        starts = (chain.image[view.own] for chain in chains)
        gathered.append([Moments(start, view.output_shape, probes, view.show) for start in starts])
        tissue = resample_nearest(view.tissue, view.output_shape[::-1])
        tissues.append(tissue | (not tissue.any()))
    discarded, precision = schedule.steps, settings.chosen_precision
    if tissues[0].shape != views[0].tissue.shape:  # interpolating a sample costs as much as a step
        thinning = max(thinning, 2)
    least = max(_SEGMENT, thinning * math.ceil(settings.posterior_samples / CHAINS))
    check_at = discarded + max(least, first_look) if precision else schedule.max_steps

    def gather(chain: Chain) -> None:
        flight = chain.flight
        for view, moments in zip(views, gathered, strict=True):
            own_flight = flight and Flight(flight.velocity[view.own], flight.step)
            moments[chains.index(chain)].add(np.ascontiguousarray(chain.image[view.own]), own_flight)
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
        variances = [chain_variances(moments, tissue) for moments, tissue in zip(gathered, tissues, strict=True)]
        error = deviation_error(np.concatenate(variances, axis=1))
        if not math.isfinite(error):
            raise ReconError("the chain diverged; is noise-std, if given, in the units of the data?")
        if error <= precision and worst_r_hat(probe_traces(*gathered)) <= LARGEST_R_HAT:
            return gathered, "precision", error
        if out_of_steps or out_of_time:
            return gathered, "steps" if out_of_steps else "time", error
        if retune and sampled >= _LONG_RUN:
            retune()
        growth = np.clip((error / precision) ** 1.8, 1.08, 2)  # short of the square law, so as not to overshoot
        check_at = discarded + thinning * math.ceil(sampled * growth / thinning)
