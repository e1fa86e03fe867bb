"""From the data to chains in equilibrium, with σ and the prior's parameters estimated on the way."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from recon_core.samplers.convergence import common_drift
from recon_core.samplers.langevin import Langevin
from recon_core.samplers.posterior import Chain, Posterior
from recon_core.samplers.schedule import Schedule

Q = dict(cool=0.75, k=1.2, fr=0.3, win=6, drift=0.05, tol=0.03, gain=1.5)
_ROUND = 5  # steps between updates of the parameters


@dataclass(frozen=True)
class NoiseRange:
    """Where σ may lie, in the units of the whitened data; equal ends fix it."""

    lowest: float
    highest: float

    def clip(self, noise: float) -> float:
        return min(max(noise, self.lowest), self.highest)


def _set_noise(posterior: Posterior, chains: list[Langevin], noise: float) -> None:
    for chain in chains:
        chain.rescale(noise / posterior.noise)
    posterior.noise = noise


def descend(chain: Langevin, noise_range: NoiseRange, schedule: Schedule, steps: int) -> None:
    """Approach the mode without noise, while σ falls from the misfit of the start to the level that the data allow.

    The prior acts in units of σ, so at first it is strong, and clears the aliasing that a scan of high SNR would
    otherwise take thousands of steps to lose.
    """
    posterior = chain.posterior
    sampling = chain.temperature, chain.friction
    chain.temperature, chain.friction = 0.0, Q["fr"]
    start = max(chain.residual(), 0.1 * np.sqrt(posterior.data_energy / posterior.measurements))
    _set_noise(posterior, [chain], max(start, noise_range.lowest))
    rounds = steps // _ROUND
    cooling = min(Q["cool"], (noise_range.lowest / posterior.noise) ** (1 / max(rounds, 1)))
    for _ in range(rounds):
        schedule.advance([chain], _ROUND)
        supported = noise_range.clip(Q["k"] * chain.residual())
        cooled = cooling * posterior.noise
        _set_noise(posterior, [chain], max(supported, cooled))
        if supported >= cooled or schedule.elapsed_share() > 0.25:
            break
    _set_noise(posterior, [chain], noise_range.clip(posterior.noise))
    chain.temperature, chain.friction = sampling


def settle(
    posterior: Posterior,
    chains: list[Chain],
    region: np.ndarray,
    noise_range: NoiseRange,
    schedule: Schedule,
    until: int,
    early: bool,
) -> None:
    """Run the chains up to step `until`, or if `early` until they stop drifting, and adapt the parameters meanwhile.

    σ follows the RMS residual of the samples, which is stochastic EM, and so takes in whatever the maps misfit.
    """
    prior = posterior.prior
    adapts_noise = noise_range.lowest < noise_range.highest
    langevin = [chain for chain in chains if isinstance(chain, Langevin)] if adapts_noise else []
    history: deque[tuple[np.ndarray, list[np.ndarray]]] = deque(maxlen=Q["win"] + 1)

    def measure(chain: Chain) -> np.ndarray:
        residual = chain.residual() if isinstance(chain, Langevin) and adapts_noise else posterior.noise
        return np.r_[residual, prior.statistics(chain.prior_image, region, chain.workspace)]

    rounds = 0
    while schedule.steps < until and schedule.elapsed_share() < 0.5:
        measured = np.mean(schedule.advance(chains, min(_ROUND, until - schedule.steps), then=measure), axis=0)
        rounds += 1
        if rounds > 2:  # the chains start cold
            gain = Q["gain"] * min(1.0, (rounds / 40) ** -0.8)
            prior.adapt(measured[1:], gain)
            _set_noise(posterior, langevin, noise_range.clip(measured[0]))
        parameters = np.log([posterior.noise, prior.weight, prior.curvature()])
        history.append((parameters, [chain.image[:, region] * np.float32(posterior.noise) for chain in chains]))
        schedule.record(posterior)
        if early and rounds > Q["win"] + 2:
            (old_parameters, old), (parameters, new) = history[0], history[-1]
            drift = common_drift([after - before for before, after in zip(old, new, strict=True)])
            if drift < Q["drift"] and np.abs(parameters - old_parameters).max() < Q["tol"]:
                return
