"""From the data to chains in equilibrium, with σ and the prior's parameters estimated on the way."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recon_core.inference.convergence import common_drift
from recon_core.inference.schedule import Schedule
from recon_core.model.posterior import Chain, Posterior
from recon_core.numerics.draws import NoiseStream
from recon_core.samplers.langevin import Langevin

_ROUND = 5  # Langevin steps between updates of the parameters
_WARMING_ROUNDS = 2  # samples this close to the mode say nothing about the parameters
_WINDOW = 6  # rounds over which the chains and the parameters must be still
_DRIFT_TOLERANCE = 0.05
_PARAMETER_TOLERANCE = 0.05


@dataclass(frozen=True)
class NoiseRange:
    """Where σ may lie, in the units of the whitened data; equal ends fix it."""

    lowest: float
    highest: float = math.inf

    def clip(self, noise: float) -> float:
        return min(max(noise, self.lowest), self.highest)


def _set_noise(posterior: Posterior, chains: Sequence[Langevin], noise: float) -> None:
    for chain in chains:
        chain.rescale(noise / posterior.noise)
    posterior.noise = noise


def descend(
    posterior: Posterior, noise_range: NoiseRange, noise: NoiseStream, schedule: Schedule, steps: int
) -> np.ndarray:
    """An image near the mode, reached without noise while σ falls from a high start to what the data allow.

    The prior acts in units of σ, so at first it is strong, and clears the aliasing that a scan of high SNR would
    otherwise take thousands of steps to lose.
    """
    start = posterior.projection / np.float32(posterior.noise * posterior.data_curvature)
    chain = Langevin(posterior, np.abs(start) if posterior.nonnegative else start, noise, temperature=0)
    highest = math.sqrt(max(chain.misfit().mean(), 0.01 * posterior.data_energy / posterior.measurements))
    _set_noise(posterior, [chain], max(highest, noise_range.lowest))
    rounds = steps // _ROUND
    cooling = min(posterior.prior.cooling, (noise_range.lowest / posterior.noise) ** (1 / max(rounds, 1)))
    for _ in range(rounds):
        schedule.advance([chain], _ROUND)
        supported = noise_range.clip(1.2 * math.sqrt(chain.misfit().mean()))  # a sample misfits more than the mode
        cooled = cooling * posterior.noise
        _set_noise(posterior, [chain], max(supported, cooled))
        if supported >= cooled or schedule.elapsed_share() > 0.25:
            break
    _set_noise(posterior, [chain], noise_range.clip(1.2 * math.sqrt(chain.misfit().mean())))
    return chain.image


def _adapt_noise(
    posterior: Posterior, chains: Sequence[Langevin], misfit: np.ndarray, region: np.ndarray, noise_range: NoiseRange
) -> None:
    """Stochastic EM: σ follows the samples' misfit, and so takes in whatever the coil maps cannot explain.

    It is read at the upper quartile of the columns through the object, because air, and a receiver's filter at the
    ends of the readout, pull a mean down. Columns that fit worse still (flow, pulsation) get their own level.
    """
    misfit = np.convolve(np.pad(misfit, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
    level = np.quantile(misfit, 0.75, weights=region.sum(1), method="inverted_cdf")
    _set_noise(posterior, chains, noise_range.clip(math.sqrt(level)))
    posterior.column_weights[:] = posterior.noise**2 / np.maximum(misfit, posterior.noise**2)


def settle(
    posterior: Posterior,
    chains: Sequence[Chain],
    region: np.ndarray,
    schedule: Schedule,
    *,
    until: int,
    early: bool,
    noise_range: NoiseRange | None = None,
    stride: int = _ROUND,
) -> None:
    """Run the chains up to step `until`, or if `early` until they stop drifting, and adapt the parameters meanwhile.

    Statistics are taken over `region` (x, y), every `stride` steps. Langevin chains adapt σ within `noise_range`.
    """
    prior = posterior.prior
    adapts_noise = noise_range is not None and noise_range.lowest < noise_range.highest
    fitting = [chain for chain in chains if adapts_noise and isinstance(chain, Langevin)]
    history: deque[tuple[np.ndarray, list[np.ndarray]]] = deque(maxlen=_WINDOW + 1)
    pixels = np.flatnonzero(region)

    def measure(chain: Chain) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        misfit = chain.misfit() if adapts_noise and isinstance(chain, Langevin) else None
        sample = chain.image.reshape(len(chain.image), -1).take(pixels, axis=1) * np.float32(posterior.noise)
        return prior.statistics(chain.prior_image, region, chain.workspace), misfit, sample

    rounds = 0
    while schedule.steps < until and schedule.elapsed_share() < 0.5:
        steps = min(stride, until - schedule.steps)
        statistics, misfits, samples = zip(*schedule.advance(chains, steps, then=measure), strict=True)
        rounds += 1
        if rounds <= _WARMING_ROUNDS:
            continue
        prior.adapt(np.mean(statistics, axis=0), gain=1.5 * min(1.0, (rounds / 40) ** -0.8))
        if noise_range and fitting:
            _adapt_noise(posterior, fitting, np.mean(misfits, axis=0), region, noise_range)
        history.append((np.log([posterior.noise, prior.weight, prior.curvature() ** 0.5]), list(samples)))
        if early and len(history) > _WINDOW and _is_still(history[0], history[-1]):
            return


def _is_still(old: tuple[np.ndarray, list[np.ndarray]], new: tuple[np.ndarray, list[np.ndarray]]) -> bool:
    """Whether parameters and samples show no trend across the window; small images allow for chance."""
    chance = 1 / math.sqrt(new[1][0].size)
    drift = common_drift([after - before for before, after in zip(old[1], new[1], strict=True)])
    return bool(drift < _DRIFT_TOLERANCE + chance and np.abs(new[0] - old[0]).max() < _PARAMETER_TOLERANCE + chance)
