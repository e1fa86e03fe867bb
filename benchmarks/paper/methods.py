"""The paper's five methods and ours, on one problem with a known truth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.common import inside, rms
from recon_core import reconstruct
from recon_core.baselines import admm_tv, admm_wavelet, zero_filled


@dataclass(frozen=True)
class Outcome:
    """What one method made of one problem; the optimisers have no `std`."""

    truth: np.ndarray
    image: np.ndarray
    std: np.ndarray | None = None
    converged: bool = True

    @property
    def error(self) -> np.ndarray:
        return np.abs(self.image - self.truth)

    def figures(self) -> dict[str, float]:
        """RMSE is over the whole image, as in the paper; coverage is inside the object."""
        where = inside(self.truth)
        figures = {"rmse": rms(self.error), "nrmse": rms(self.error[where]) / rms(self.truth[where])}
        if self.std is not None:
            figures["coverage"] = float(np.mean((self.error < 1.645 * self.std)[where]))
            figures["correlation in the object"] = float(np.corrcoef(self.error[where], self.std[where])[0, 1])
            figures["correlation"] = float(np.corrcoef(self.error.ravel(), self.std.ravel())[0, 1])
        return figures


def _tuned(solve: Callable[[float], np.ndarray], truth: np.ndarray, weight: float) -> np.ndarray:
    """The image of least error among the weights `weight` · 2ⁿ, found by walking downhill."""
    image = cache(lambda power: np.abs(solve(weight * 2.0**power)))
    best = 0
    for direction in (-1, 1):
        while abs(best) < 8 and rms(image(best + direction) - truth) < 0.998 * rms(image(best) - truth):
            best += direction
    return image(best)


def compare(
    truth: np.ndarray,
    kspace: np.ndarray,
    mask: np.ndarray,
    maps: np.ndarray,
    noise: float | None,
    steps: int,
    our_priors: tuple[str, ...],
) -> dict[str, Outcome]:
    """With one coil, the paper's methods hold the image real and non-negative. Ours never do."""
    real = len(maps) == 1
    outcomes = {"Zero-filled": Outcome(truth, np.abs(zero_filled(kspace, mask, maps)))}
    for name, admm in (("ADMM-Wav", admm_wavelet), ("ADMM-TV", admm_tv)):

        def solve(weight: float, admm: Callable[..., np.ndarray] = admm) -> np.ndarray:
            return admm(kspace, mask, weight, None if real else maps, nonnegative=real, iterations=150)

        outcomes[name] = Outcome(truth, _tuned(solve, truth, 0.2 * (noise or 1)))
    return outcomes | sampled(truth, kspace, mask, maps, noise, steps, our_priors)


def sampled(
    truth: np.ndarray,
    kspace: np.ndarray,
    mask: np.ndarray,
    maps: np.ndarray,
    noise: float | None,
    steps: int,
    our_priors: tuple[str, ...],
) -> dict[str, Outcome]:
    """The paper's two samplers, and Langevin under each of our priors."""
    real, outcomes = len(maps) == 1, {}
    paper = {"sampler": "split-gibbs", "image_model": "nonnegative" if real else "complex", "max_steps": steps}
    samplers = {"MCMC-Wav": {**paper, "prior": "wavelet"}, "MCMC-TV": {**paper, "prior": "tv"}}
    for name, options in (
        samplers | {f"Ours, {prior}": {"prior": prior, "max_steps": 2 * steps} for prior in our_priors}
    ).items():
        result = reconstruct(kspace, mask, sensitivities=maps, noise_std=noise, threads=1, **options)
        outcomes[name] = Outcome(truth, result.mean, result.std, result.diagnostics.converged)
    return outcomes
