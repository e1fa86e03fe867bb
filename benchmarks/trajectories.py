"""Radial and spiral scans: error and coverage beside BART, and every measured scan beside gridding and BART."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks.bart import AlongTrajectory
from benchmarks.common import (
    OUTPUT,
    Report,
    available,
    figure,
    load_kspace,
    measured_scan,
    on_every_core,
    parser_with_data,
)
from benchmarks.scoring import Experiment, whitened
from recon_core import reconstruct
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.simulation import radial_trajectory, sample_along
from recon_core.simulation.kspace import complex_noise

_BRAINS, _SPOKES = ("brain_espirit_8ch", "brain_midas_7ch"), 48
_PENALTIES = ("W:3:0:0.0003", "W:3:0:0.001", "W:3:0:0.003", "T:3:0:0.001")
#: With the shots that make one image.
_MEASURED = {
    "radial_phantom_16ch_69spokes": 69, "radial_phantom_16ch_29spokes": 29, "radial_pulseq_4ch": 256,
    "radial_cardiac_12ch": 25, "radial_utah_3ch": 30, "spiral_cardiac_8ch": 3, "spiral_acr_20ch": 54,
}  # fmt: skip


def _resampled(path: Path) -> list[object]:
    """The coil images on a square grid whose corners of k-space are empty, as a radial scan's are, with new noise."""
    kspace = whitened(load_kspace(path))
    size = max(kspace.shape[1:])
    images = resize(to_image(resize(kspace, [int(0.4 * length) * 2 for length in kspace.shape[1:]])), (size, size))
    points, experiment = (
        radial_trajectory(size, _SPOKES, golden=True),
        Experiment(to_kspace(images), np.ones(size, bool)),
    )
    samples = sample_along(images, points)
    samples += complex_noise(samples.shape, 2, np.random.default_rng(0))
    figures, bart = (
        experiment.figures(reconstruct(samples, trajectory=points, threads=1)),
        AlongTrajectory(samples, points, size),
    )
    best = min(experiment.nrmse(bart.image(penalty)) for penalty in _PENALTIES)
    return [path.stem, f"{figures['nrmse']:.4f}", figures["nrmse"] / best, figures["coverage"], figures["detail"]]


def _pictures(path: Path, shots: int) -> tuple[list[np.ndarray], tuple[str, ...]]:
    scan = np.load(path)
    samples, points, size = scan["kspace"][:, :shots], scan["trajectory"][:shots], int(scan["matrix"][0])
    result = reconstruct(samples, trajectory=points, output_shape=(size, size), threads=1)
    bart = AlongTrajectory(samples, points, size).image("W:3:0:0.001")
    return [np.asarray(result.zero_filled), bart, result.mean, result.std], result.diagnostics.warnings


def main() -> None:
    data, report = parser_with_data(__doc__).parse_args().data, Report("trajectories")
    brains = [(path,) for name in _BRAINS if available(path := measured_scan(data, name), name)]
    if brains:
        header = ["Scan", "NRMSE", "÷ BART's best", "90% coverage", "In fine detail"]
        report.table(f"{_SPOKES} golden-angle spokes", header, on_every_core(_resampled, brains))
    paths = {name: data / "noncartesian" / f"{name}.npz" for name in _MEASURED}
    scans = [(path, _MEASURED[name]) for name, path in paths.items() if available(path, name)]
    if not scans:
        return
    canvas, axes = figure(4, len(scans), (3 * len(scans), 12.4))
    for column, (path, _), (images, warnings) in zip(
        axes.reshape(4, -1).T, scans, on_every_core(_pictures, scans), strict=True
    ):
        column[0].set_title(path.stem, size=9)
        for axis, image in zip(column, images[:3], strict=False):
            axis.imshow(image, cmap="gray", vmin=0, vmax=np.percentile(image, 99.5))
        column[3].imshow(images[3], cmap="inferno", vmin=0, vmax=np.percentile(images[2], 99.5) / 6)
        print(f"{path.stem}: {' '.join(warnings) or 'no warning'}")
    for row, name in zip(axes.reshape(4, -1), ("Gridding", "BART", "MMSE", "Uncertainty"), strict=True):
        row[0].set_ylabel(name)
        for axis in row:
            axis.set(xticks=[], yticks=[])
    canvas.savefig(OUTPUT / "trajectories.png", dpi=80)


if __name__ == "__main__":
    main()
