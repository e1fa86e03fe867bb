"""`python -m benchmarks.coverage`: how often the intervals hold the exact truth of simulated 8-coil brains."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
from scipy import ndimage

from benchmarks.common import COLIN27, OUTPUT, Report, available, colin27, figure, inside, on_every_core, rms
from recon_core import reconstruct
from recon_core.simulation import regular_lines_mask, simulate_kspace

SHAPE = (224, 192)
_SLICES, _ACCELERATIONS, _NOISES = (70, 100, 120), (2, 4, 6), (2, 5, 10)
_LEVELS = (0.5, 0.9, 0.99)
_CURVE = np.linspace(0.01, 0.99, 50)


def _simulate(acceleration: int, noise: float) -> dict[str, np.ndarray]:
    """The error, the standard deviation and the regions of every pixel of every slice."""
    slices = []
    for level in _SLICES:
        truth = colin27(SHAPE, level)
        kspace = simulate_kspace(truth, 8, noise, seed=level).kspace
        result = reconstruct(kspace, regular_lines_mask(SHAPE, acceleration), threads=1)
        head, slope = inside(truth), ndimage.gaussian_gradient_magnitude(truth, 1)
        flat, steep = np.quantile(slope[head], (0.5, 0.8))
        slices.append((np.abs(result.mean - truth), result.std, head, head & (slope > steep), head & (slope < flat)))
    return dict(zip(("error", "std", "Head", "Edges", "Flat"), map(np.array, zip(*slices, strict=True)), strict=True))


def _coverage(run: dict[str, np.ndarray], region: str, level: float) -> float:
    return float(np.mean((run["error"] < NormalDist().inv_cdf(0.5 + level / 2) * run["std"])[run[region]]))


def main() -> None:
    if not available(COLIN27, "coverage (Debian's mricron-data)"):
        return
    regions = ("Head", "Edges", "Flat")
    cases = [(acceleration, noise) for acceleration in _ACCELERATIONS for noise in _NOISES]
    canvas, axes = figure(1, 3, (10, 3.6), sharey=True)
    rows = []
    for (acceleration, noise), run in zip(cases, on_every_core(_simulate, cases), strict=True):
        error, std, head = run["error"], run["std"], run["Head"]
        held = [" / ".join(f"{100 * _coverage(run, region, level):.0f}" for level in _LEVELS) for region in regions]
        correlations = [np.corrcoef(error[where], std[where])[0, 1] for where in (head, np.ones_like(head))]
        rows.append([acceleration, noise, rms(error[head]), *held, *correlations])
        style = {"color": f"C{_ACCELERATIONS.index(acceleration)}", "linestyle": ("-", "--", ":")[_NOISES.index(noise)]}
        for axis, region in zip(axes[0], regions, strict=True):
            curve = [_coverage(run, region, level) for level in _CURVE]
            axis.plot(_CURVE, curve, label=f"R = {acceleration}, σ = {noise}", **style)
    header = ["R", "σ", "RMSE", *regions, "Correlation, head", "Correlation, image"]
    Report("coverage").table("Coverage of the 50 / 90 / 99% intervals", header, rows)
    for axis, region in zip(axes[0], regions, strict=True):
        axis.plot((0, 1), (0, 1), "k", linewidth=0.6)
        axis.set(title=region, xlabel="Probability of the interval")
    axes[0, 0].set_ylabel("Share of pixels that hold the truth")
    canvas.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    canvas.savefig(OUTPUT / "coverage.png", dpi=100)


if __name__ == "__main__":
    main()
