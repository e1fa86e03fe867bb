"""From the data to chains in equilibrium, estimating σ and the parameters of prior and encoding on the way."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from recon_core.inference.noise_level import NoiseRange, with_noise_of
from recon_core.inference.schedule import Schedule
from recon_core.model.posterior import Posterior
from recon_core.model.precedent import Adaptation
from recon_core.numerics.draws import NormalDraws
from recon_core.samplers.base import Chain, Sampler
from recon_core.samplers.langevin import Descent
from recon_core.summary.convergence import common_drift

_DESCENT_ROUND = 5  # steps at one σ
_SAMPLE_OVER_MODE = 1.2  # the residual of a sample over that of the mode
_WARMING_ROUNDS = 2  # samples this close to the mode say nothing about the parameters
_ENCODING_ROUNDS = 3  # between two adaptations of the encoding, in which the image follows the last
_WINDOW = 6  # rounds over which the chains and the parameters must be still
_SHORT_WINDOW = 3  # the same, under tolerances that are smaller in proportion
_FOLLOWING_WINDOW = 2  # the same, where the parameters start from those of an earlier repetition
_DRIFT_TOLERANCE = 0.05
_PARAMETER_TOLERANCE = 0.05
_LEAST_STEPS_TO_TUNE = 20


@dataclass(frozen=True)
class Equilibrium:
    """What burn-in ends with."""

    posterior: Posterior  #: with σ and the other parameters at their estimates
    chains: list[Chain]
    residual: float  #: RMS misfit of a sample over the object, in the units of the whitened data
    adaptations: tuple[Adaptation, ...] = ()  #: those that the prior went through


def burn_in(
    posterior: Posterior,
    sampler: Sampler,
    tissue: np.ndarray,
    noise_range: NoiseRange,
    draws: Sequence[NormalDraws],
    schedule: Schedule,
    steps: int | None = None,
    earlier: Sequence[Adaptation] = (),
) -> Equilibrium:
    """Run one chain for each of `draws`: for `steps` steps or, by default, until they settle.

    Parameters are estimated over the pixels of `tissue` (component, x, y). The prior's start from where the `earlier`
    adaptations of another repetition take them, and the chains then need less time to show that they are still.
    """
    until = schedule.max_steps // 2 if steps is None else steps
    posterior, start = descend(posterior, noise_range, draws[0], schedule, until // 2)
    adaptations = list(earlier)
    posterior = replace(posterior, prior=reduce(lambda prior, step: prior.adapted(*step), earlier, posterior.prior))
    images, stages = [start] * len(draws), sampler.stages()
    for index, stage in enumerate(stages):
        chains = stage.start(posterior, images, draws)
        posterior = settle(
            chains,
            tissue,
            schedule,
            stride=stage.round_steps,
            until=schedule.steps + (until - schedule.steps) // (len(stages) - index),
            stop_when_still=steps is None or stage is not sampler,
            noise_range=noise_range if index == 0 else None,
            window=_FOLLOWING_WINDOW if earlier else _WINDOW,
            adapted=adaptations.append,
        )
        if index == 0:
            misfit = np.mean([chain.misfit() for chain in chains], axis=0)
            residual = math.sqrt(np.average(misfit, weights=tissue.sum(2)))
        images = [chain.image for chain in chains]
    if schedule.steps >= _LEAST_STEPS_TO_TUNE:
        sampler.tune(chains, tissue)
    return Equilibrium(posterior, chains, residual, tuple(adaptations))


def descend(
    posterior: Posterior, noise_range: NoiseRange, draws: NormalDraws, schedule: Schedule, steps: int
) -> tuple[Posterior, np.ndarray]:
    """The posterior with a first σ, and an image near its mode.

    σ starts high and falls to what the data allow. The prior acts in units of σ, so at first it is strong. That
    clears the aliasing which a scan of high SNR would otherwise take thousands of steps to lose.
    """
    likelihood = posterior.likelihood
    start = likelihood.projection / np.float32(posterior.sigma * likelihood.curvature)
    guide = replace(posterior, prior=posterior.prior.forerunner())
    chain = Descent(guide, np.abs(start) if likelihood.nonnegative else start, draws)

    def set_sigma(sigma: float) -> float:
        chain.retarget(replace(chain.posterior, sigma=sigma))
        return sigma

    def supported_sigma() -> float:
        return noise_range.clip(_SAMPLE_OVER_MODE * math.sqrt(chain.misfit().mean()))

    sigma = set_sigma(max(math.sqrt(chain.misfit().mean()), 0.1 * likelihood.signal, noise_range.floor))
    rounds = steps // _DESCENT_ROUND
    cooling = min(posterior.prior.cooling, (noise_range.floor / sigma) ** (1 / max(rounds, 1)))
    for _ in range(rounds):
        schedule.advance([chain], _DESCENT_ROUND)
        supported, cooled = supported_sigma(), cooling * sigma
        sigma = set_sigma(max(supported, cooled))
        if supported >= cooled or schedule.elapsed_share() > 0.25:
            break
    set_sigma(supported_sigma())
    return replace(chain.posterior, prior=posterior.prior), chain.image


class _Snapshot(NamedTuple):
    log_parameters: np.ndarray
    samples: Sequence[np.ndarray]  #: of each chain, over the object

    @classmethod
    def of(cls, posterior: Posterior, samples: Sequence[np.ndarray]) -> _Snapshot:
        prior = posterior.prior
        watched = [posterior.sigma, prior.parameters().get("weight", 0.0), prior.curvature() ** 0.5]
        return cls(np.log(np.maximum(watched, 1e-30)), samples)


def settle(
    chains: Sequence[Chain],
    tissue: np.ndarray,
    schedule: Schedule,
    *,
    stride: int,
    until: int,
    stop_when_still: bool,
    noise_range: NoiseRange | None = None,
    window: int = _WINDOW,
    adapted: Callable[[Adaptation], None] = lambda _: None,
) -> Posterior:
    """Run the chains up to step `until`, and return their posterior with its parameters adapted.

    The parameters move every `stride` steps: the prior's always, and σ and the encoding's if there is a `noise_range`.
    `adapted` is told of each step of the prior's. All must be still for `window` rounds.
    """
    posterior = chains[0].posterior
    adapts_noise = noise_range is not None and noise_range.lowest < noise_range.highest
    adapts_encoding = noise_range is not None and any(one.encoding.adapts for one in posterior.likelihood.members)
    history: deque[_Snapshot] = deque(maxlen=window + 1)
    tests = [(window, 1.0)]
    if len(posterior.likelihood.members) == 1 and noise_range is not None and not adapts_encoding:
        tests.append((_SHORT_WINDOW, _SHORT_WINDOW / _WINDOW))  # a lone, plain slice is often still much sooner
    pixels = np.flatnonzero(np.broadcast_to(tissue[:, None], chains[0].image.shape))

    def measure(chain: Chain) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        sample = chain.image.take(pixels) * np.float32(chain.posterior.sigma)
        return chain.prior_statistics(tissue), chain.misfit() if adapts_noise else None, sample

    rounds = 0
    while schedule.steps < until and schedule.elapsed_share() < 0.5:
        steps = min(stride, until - schedule.steps)
        statistics, misfits, samples = zip(*schedule.advance(chains, steps, then=measure), strict=True)
        rounds += 1
        if rounds == _WARMING_ROUNDS and window < _WINDOW:  # its parameters are known, so they need not move first
            history.append(_Snapshot.of(posterior, samples))
        if rounds <= _WARMING_ROUNDS:
            continue
        adapted(step := Adaptation(np.mean(statistics, axis=0), 1.5 * min(1.0, (rounds / 40) ** -0.8)))
        prior = posterior.prior.adapted(step.statistics, gain=step.gain)
        posterior = replace(posterior, prior=prior)
        if noise_range and adapts_noise:
            posterior = with_noise_of(posterior, np.mean(misfits, axis=0), tissue, noise_range)
        if adapts_encoding and rounds % _ENCODING_ROUNDS == 0:
            image = np.mean([chain.image for chain in chains], axis=0) * np.float32(chains[0].posterior.sigma)
            likelihood = posterior.likelihood.adapted(image)
            if adapts_encoding := likelihood is not posterior.likelihood:
                posterior = replace(posterior, likelihood=likelihood)
                history.clear()
        for chain in chains:
            chain.retarget(posterior)
        history.append(_Snapshot.of(posterior, samples))
        if stop_when_still and any(len(history) > span and _is_still(history, span, share) for span, share in tests):
            break
    return posterior


def _is_still(history: Sequence[_Snapshot], rounds: int, share: float) -> bool:
    """Whether the samples in the last rounds, and the parameters in all, moved by less than this share of the limits.

    The drift goes as the square of the move. Small images allow for chance.
    """
    old, new = history[-1 - rounds], history[-1]
    chance = 1 / math.sqrt(new.samples[0].size)
    drift = common_drift([after - before for before, after in zip(old.samples, new.samples, strict=True)])
    change = np.abs(new.log_parameters - history[0].log_parameters).max()
    return bool(drift < share**2 * _DRIFT_TOLERANCE + chance and change < share * _PARAMETER_TOLERANCE + chance)
