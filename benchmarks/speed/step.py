"""One Langevin step on one core, against the FFTs that it cannot do without."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.fft

from benchmarks.common import Report
from benchmarks.speed.reference import seconds
from recon_core.encodings import cartesian_encoding
from recon_core.model.likelihood import Likelihood
from recon_core.model.posterior import Posterior
from recon_core.model.prior import Prior
from recon_core.numerics.draws import NormalDraws
from recon_core.priors.adaptive import AdaptivePrior
from recon_core.priors.total_variation import TotalVariation
from recon_core.priors.wavelet import WaveletSparsity
from recon_core.samplers.langevin import LangevinChain
from recon_core.simulation import regular_lines_mask, sampling_mask, shepp_logan, simulate_kspace

_TURNS = 100
_CASES = [((256, 256), 8, "lines"), ((256, 256), 8, "2-D"), ((230, 180), 8, "lines"), ((320, 320), 32, "lines")]


def simulated_posterior(shape: tuple[int, int], coils: int, mask: np.ndarray, prior: Prior) -> Posterior:
    """The phantom in units of σ, with maps that cover every pixel, so that no work is saved on air."""
    scan = simulate_kspace(shepp_logan(shape) / 3, coils, noise_std=1)
    encoding = cartesian_encoding(scan.sensitivities[None], mask.astype(np.float32))
    return Posterior.of(Likelihood(encoding, scan.kspace * mask), prior)


def _bare_passes(shape: tuple[int, int], coils: int, lines: bool) -> Callable[[], None]:
    """A forward and a backward transform of every coil image by `scipy.fft`, in place, as one batch on one thread."""
    images, axes = np.zeros((coils, *shape[::-1]), np.complex64), (2,) if lines else (1, 2)

    def passes() -> None:
        scipy.fft.ifftn(scipy.fft.fftn(images, axes=axes, overwrite_x=True), axes=axes, overwrite_x=True)

    return passes


def run(report: Report, data: Path) -> None:
    rows = []
    for shape, coils, kind in _CASES:
        mask = regular_lines_mask(shape, 4) if kind == "lines" else sampling_mask("random", shape, 0.25, centre=24)
        actions = [_bare_passes(shape, coils, kind == "lines")]
        for prior in (AdaptivePrior(), TotalVariation(), WaveletSparsity()):
            posterior = simulated_posterior(shape, coils, mask, prior)
            draws = NormalDraws(np.random.SeedSequence(0))
            actions.append(LangevinChain(posterior, posterior.likelihood.projection, draws).step)
        # Each action runs twice in a turn, and is timed the second time, with its own data in the caches.
        bare, *steps = np.median(
            [[(action(), seconds(action))[1] for action in actions] for _ in range(_TURNS)], axis=0
        )
        rows.append([f"{shape[0]}×{shape[1]}, {coils} coils, {kind}", 1e3 * bare, 1e3 * steps[0], *(steps / bare)])
    report.table("One Langevin step", ["Case", "FFTs, ms", "Step, ms", "÷ FFTs", "with TV", "with wavelets"], rows)
