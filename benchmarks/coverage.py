"""`python -m benchmarks.coverage`: how often the intervals hold the exact truth of simulated 8-coil brains."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
from scipy import ndimage

from benchmarks.common import (
    COLIN27,
    OUTPUT,
    Report,
    available,
    colin27,
    figure,
    inside,
    on_every_core,
    rms,
    squares_held,
)
from recon_core import reconstruct
from recon_core.simulation import regular_lines_mask, simulate_kspace

SHAPE = (224, 192)
_SLICES, _ACCELERATIONS, _NOISES = (70, 100, 120), (2, 4, 6), (2, 5, 10)
_SQUARES, _OFFSET = (3, 7, 15), (12, 20)
_LEVELS = (0.5, 0.9, 0.99)
_CURVE = np.linspace(0.01, 0.99, 50)


def _simulate(prior: str, acceleration: int, noise: float) -> dict[str, np.ndarray]:
    """Of all slices, by name: the error, the map, parts of the head, and where squares are held."""
    slices = []
    for level in _SLICES:
        truth = colin27(SHAPE, level)
        kspace = simulate_kspace(truth, 8, noise, seed=level).kspace
        result = reconstruct(
            kspace, regular_lines_mask(SHAPE, acceleration), threads=1, prior=prior, posterior_samples=64
        )
        head, slope, error = inside(truth), ndimage.gaussian_gradient_magnitude(truth, 1), result.mean - truth
        flat, steep = np.quantile(slope[head], (0.5, 0.8))
        images = {"error": np.abs(error), "std": result.std, "Head": head}
        images |= {"Edges": head & (slope > steep), "Flat": head & (slope < flat)}
        for size in _SQUARES:
            images[f"{size}"] = squares_held(result, truth, head, size)
            images[f"{size} less"] = squares_held(result, truth, head, size, _OFFSET)
        slices.append(images)
    return {name: np.concatenate([images[name] for images in slices]) for name in slices[0]}


def _coverage(run: dict[str, np.ndarray], region: str, level: float) -> float:
    return float(np.mean((run["error"] < NormalDist().inv_cdf(0.5 + level / 2) * run["std"])[run[region]]))


def _row(run: dict[str, np.ndarray]) -> list[object]:
    levels = " / ".join(f"{100 * _coverage(run, 'Head', level):.0f}" for level in _LEVELS)
    squares = (" / ".join(f"{100 * run[f'{size}{kind}'].mean():.0f}" for size in _SQUARES) for kind in ("", " less"))
    parts = (f"{100 * _coverage(run, part, 0.9):.0f}" for part in ("Edges", "Flat"))
    return [rms(run["error"][run["Head"]]), levels, *parts, *squares]


def main() -> None:
    if not available(COLIN27, "coverage (Debian's mricron-data)"):
        return
    regions, report = ("Head", "Edges", "Flat"), Report("coverage")
    cases = [(acceleration, noise) for acceleration in _ACCELERATIONS for noise in _NOISES]
    header = ["R", "σ", "RMSE", "Head: 50 / 90 / 99%", "Edges", "Flat", "Squares of 3 / 7 / 15", "Their differences"]
    runs = {}
    for prior in ("adaptive", "learned"):
        runs[prior] = on_every_core(_simulate, [(prior, *case) for case in cases])
        report.table(
            f"Coverage, {prior} prior",
            header,
            [[*case, *_row(run)] for case, run in zip(cases, runs[prior], strict=True)],
        )
    canvas, axes = figure(1, 3, (10, 3.6), sharey=True)
    for (acceleration, noise), run in zip(cases, runs["adaptive"], strict=True):
        style = {"color": f"C{_ACCELERATIONS.index(acceleration)}", "linestyle": ("-", "--", ":")[_NOISES.index(noise)]}
        for axis, region in zip(axes[0], regions, strict=True):
            curve = [_coverage(run, region, level) for level in _CURVE]
            axis.plot(_CURVE, curve, label=f"R = {acceleration}, σ = {noise}", **style)
    for axis, region in zip(axes[0], regions, strict=True):
        axis.plot((0, 1), (0, 1), "k", linewidth=0.6)
        axis.set(title=region, xlabel="Probability of the interval")
    axes[0, 0].set_ylabel("Share of pixels that hold the truth")
    canvas.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    canvas.savefig(OUTPUT / "coverage.png", dpi=100)


if __name__ == "__main__":
    main()
