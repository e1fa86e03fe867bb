"""Time to a given Monte Carlo error under TV, on one core, for each sampler."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np

from benchmarks.common import Report
from benchmarks.plain_gibbs import PlainGibbs, chambolle
from benchmarks.speed.reference import seconds
from benchmarks.speed.step import simulated_posterior
from recon_core import Settings
from recon_core.inference.driver import View, gather_moments
from recon_core.inference.schedule import Schedule
from recon_core.model.image import from_parts
from recon_core.model.posterior import Posterior
from recon_core.numerics.blas import single_threaded_blas
from recon_core.numerics.draws import NormalDraws
from recon_core.priors.total_variation import TotalVariation
from recon_core.samplers.base import Chain
from recon_core.samplers.langevin import Langevin
from recon_core.samplers.split_gibbs import AUGMENTATION, COUPLING, SplitGibbs
from recon_core.simulation import regular_lines_mask

_WEIGHT, _PRECISION = 0.4, 0.1
_SMALL, _REFERENCE = (64, 64), (256, 256)  # the plain chain would need an hour to converge on the reference case


def _chains(posterior: Posterior) -> dict[str, list[Chain]]:
    """Two chains of each sampler, from the same two samples of the posterior."""
    likelihood, draws = posterior.likelihood, [NormalDraws(seed) for seed in np.random.SeedSequence(0).spawn(2)]
    langevin = Langevin().start(posterior, [likelihood.projection] * 2, draws)
    Schedule(200).advance(langevin, 200)
    images = [chain.image for chain in langevin]

    def prox(image: np.ndarray, scale: float) -> np.ndarray:
        return chambolle(image, scale * _WEIGHT)

    plain = [
        PlainGibbs(likelihood.encoding, likelihood.samples, prox, COUPLING, AUGMENTATION, from_parts(image)[0], seed)
        for seed, image in enumerate(images)
    ]
    gibbs = SplitGibbs().start(posterior, images, draws)
    return {"Langevin": langevin, "Split Gibbs": gibbs, "Split Gibbs, plain NumPy": plain}


def _sigpy_seconds(posterior: Posterior) -> float:
    from sigpy.mri.app import L1WaveletRecon

    def solve(iterations: int) -> None:
        L1WaveletRecon(
            posterior.likelihood.samples,
            posterior.likelihood.encoding.maps[0],
            0.5,
            max_iter=iterations,
            show_pbar=False,
        ).run()

    solve(1)
    return seconds(solve, 100)


def run(report: Report, data: Path) -> None:
    small, large = (
        simulated_posterior(shape, 8, regular_lines_mask(shape, 4, centre=centre), TotalVariation(_WEIGHT))
        for shape, centre in ((_SMALL, 12), (_REFERENCE, 24))
    )
    with single_threaded_blas():
        stepping = _chains(large)
        sweeps = np.median([[seconds(chains[0].step) for chains in stepping.values()] for _ in range(15)], axis=0)
        everywhere = np.ones(_SMALL, bool)
        rows: list[list[object]] = []
        for (name, chains), sweep in zip(_chains(small).items(), sweeps, strict=True):
            schedule, started = Schedule(40_000), time.perf_counter()
            gather_moments(chains, Settings(precision=_PRECISION), [View(everywhere, _SMALL)], schedule)
            rows.append([name, schedule.steps, time.perf_counter() - started, 1e3 * sweep, sweeps[-1] / sweep])
        rows.append(["sigpy L1WaveletRecon (no map)", 100, _sigpy_seconds(small), 10 * _sigpy_seconds(large), ""])
    header = ["Method", "Steps at 64×64", "Time at 64×64, s", "Step at 256×256, ms", "Plain sweep ÷ step"]
    report.table(f"To {_PRECISION:.0%} Monte Carlo error and R-hat 1.2", header, rows)
