"""Two sets of maps, a trajectory and a cine, in a running process beside BART on the same data."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.bart import AlongTrajectory, call_bart, run_bart, save_cfl
from benchmarks.common import Report
from benchmarks.speed.reference import bart_seconds, seconds
from recon_core import reconstruct, reconstruct_frames
from recon_core.numerics.cores import usable_cores
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import (
    beating,
    brain,
    fold_over,
    radial_trajectory,
    regular_lines_mask,
    sample_along,
    simulate_kspace,
)
from recon_core.simulation.kspace import complex_noise

_Case = tuple[str, Callable[[], object], Callable[[], float]]


def _bart_with_two_sets(kspace: np.ndarray) -> float:
    with tempfile.TemporaryDirectory() as folder:
        save_cfl(Path(folder, "kspace"), kspace)
        return bart_seconds(Path(folder), 2)[0]


def _noisy(samples: np.ndarray) -> np.ndarray:
    return samples + complex_noise(samples.shape, 3, np.random.default_rng(0))


def _cases() -> Iterator[_Case]:
    cores, tall, whole = usable_cores(), simulate_kspace(brain((320, 256))), simulate_kspace(brain((256, 256)))
    folded = _noisy(to_kspace(fold_over(to_image(tall.kspace), 256))) * regular_lines_mask((256, 256), 3)
    yield "Two sets: 256×256, R = 3", partial(reconstruct, folded, map_sets=2), partial(_bart_with_two_sets, folded)

    points = radial_trajectory(256, 48, golden=True)
    spokes = _noisy(sample_along(to_image(whole.kspace), points))
    radial = partial(seconds, lambda: AlongTrajectory(spokes, points, 256, cores).image("W:3:0:0.001"))
    yield "Radial: 256×256, 48 spokes", partial(reconstruct, spokes, trajectory=points), radial

    masks = np.array([regular_lines_mask((128, 128), 8, centre=8, offset=3 * phase) for phase in range(16)])
    cine = (
        _noisy(np.array([simulate_kspace(frame).kspace for frame in beating(brain((128, 128)), 16)])) * masks[:, None]
    )

    def in_time() -> None:
        maps = run_bart("ecalib -m1", cine.sum(0) / np.maximum(masks.sum(0), 1), threads=cores)[0, :, None]
        series = cine.reshape(16, *[1] * 6, -1, 1, 128, 128)
        call_bart("pics -S -i100 -R T:1024:0:0.005 -R W:3:0:0.001", series, maps, threads=cores)

    yield (
        "Cine: 16 phases of 128×128, R = 8",
        partial(reconstruct_frames, cine, masks, joint="phase"),
        partial(seconds, in_time),
    )


def run(report: Report, data: Path) -> None:
    rows = []
    for name, ours, peer in _cases():
        took, bart = np.median([(seconds(ours), peer()) for _ in range(2)], axis=0)
        rows.append([name, took, bart, took / bart])
    report.table("Other kinds of scan", ["Case, 8 coils", "Warm, s", "BART, s", "÷ BART"], rows)
