"""What the speed costs: error and coverage beside earlier commits, and the independence of repetitions."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.common import Report, available, inside, load_kspace, measured_scan, rms
from benchmarks.epi.brains import TWO_SLICES
from benchmarks.scoring import Experiment, head_and_coils, kept_lines, whitened
from benchmarks.speed.checkouts import RELEASE, Checkout
from recon_core import reconstruct_repetitions
from recon_core.numerics.fourier import resize, to_kspace
from recon_core.simulation import brain, coil_sensitivities
from recon_core.simulation.kspace import complex_noise

#: The last commit without compression by column. Unlike the release, it has today's widening.
_UNCOMPRESSED = "e951c9b"
_BRAINS = ("brain_cimax_16ch", "brain_chiew_16ch", "brain_raki_16ch", "brain_espirit_8ch", "brain_midas_7ch")
_SEEDS = 3
_RUNS, _REPETITIONS, _CHANGE, _PATCH = 4, 8, 0.02, 10


def _figures(side: Callable[..., float], experiment: Experiment, folder: Path) -> np.ndarray:
    found = []
    for seed in range(_SEEDS):
        side(folder / "kspace.npy", folder / "result.npy", seed=seed)
        mean, std = np.load(folder / "result.npy")
        result: Any = SimpleNamespace(mean=mean, std=std, samples=None)
        figures = experiment.figures(result)
        found.append([figures["nrmse"], figures["coverage"]])
    return np.mean(found, axis=0)


def run(report: Report, data: Path) -> None:
    rows, checkouts = [], (Checkout.current(), Checkout.at(RELEASE), Checkout.at(_UNCOMPRESSED))
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        sides = [stack.enter_context(checkout.running()) for checkout in checkouts]
        for path in (*(measured_scan(data, name) for name in _BRAINS), data / TWO_SLICES):
            if not available(path, path.stem):
                continue
            full = whitened(load_kspace(path))
            for mask in ("uniform", "random"):
                experiment = Experiment(full, kept_lines(full.shape[1], 4, mask == "random"))
                np.save(folder / "kspace.npy", full * experiment.lines[:, None])
                (error, held), released, plain = (_figures(side, experiment, folder) for side in sides)
                changes = (f"{held - other[1]:+.3f}" for other in (released, plain))
                rows.append([path.stem, mask, error / released[0], error / plain[0], held, *changes])
    header = [
        "Scan", "Mask", f"Error ÷ {RELEASE}", f"÷ {_UNCOMPRESSED}", "Coverage", f"− {RELEASE}", f"− {_UNCOMPRESSED}",
    ]  # fmt: skip
    report.table("Accuracy", header, rows, digits=3)


def _objects(data: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Coil images in units of the noise."""
    yield "Simulated brain, 8 coils", brain((96, 96)) * coil_sensitivities((96, 96), 8) / 3
    if available(path := measured_scan(data, _BRAINS[0]), "the measured head"):
        yield f"`{path.stem}`", np.multiply(*head_and_coils(path))


def _run(images: np.ndarray, lines: np.ndarray, seed: int, gain: np.ndarray | float = 1.0, **options: Any) -> Any:
    """Means, maps and whether the calibration was reused. The middle repetition is multiplied by `gain`."""
    generator = np.random.default_rng(seed)
    frames = (
        to_kspace(images * (gain if index == _REPETITIONS // 2 else 1)) + complex_noise(images.shape, 1, generator)
        for index in range(1 + _REPETITIONS)
    )
    results = list(reconstruct_repetitions(frames, lines, **options))[1:]
    return [[one.mean for one in results], [one.std for one in results]], [
        one.diagnostics.reused_calibration for one in results
    ]


def _independence(images: np.ndarray, acceleration: int) -> list[object]:
    truth, lines = np.linalg.norm(images, axis=0), kept_lines(images.shape[1], acceleration)
    where, patch = inside(truth), resize(np.ones((_PATCH, _PATCH), bool), truth.shape)
    figures, reused = [], []
    for reuse in (True, False):
        runs, flags = zip(*(_run(images, lines, seed, reuse_calibration=reuse) for seed in range(_RUNS)), strict=True)
        means, stds = np.swapaxes(runs, 0, 1)
        errors, middle = (means - truth)[..., where], _REPETITIONS // 2 - 1
        # Without a correlation, the change to the next repetition is as large as that to one further on.
        near, far = (rms(errors[:, lag:] - errors[:, :-lag]) ** 2 for lag in (1, 3))
        changed = np.array(_run(images, lines, 0, 1 + _CHANGE * patch, reuse_calibration=reuse)[0][0])
        rises = (changed - means[0])[:, patch].mean(1) / (_CHANGE * truth[patch].mean())
        held = np.mean(np.abs(errors) < 1.645 * stds[..., where])
        figures.append([rms(errors), held, 1 - near / far, rises[middle], np.abs(np.delete(rises, middle)).max()])
        reused.append(np.mean(flags))
    (error, held, correlation, kept, leaked), apart = figures
    return [
        f"{reused[0]:.0%}", error / apart[0], f"{held - apart[1]:+.3f}", f"{correlation:+.3f}",
        f"{kept:.0%} / {apart[3]:.0%}", f"{leaked:.0%}",
    ]  # fmt: skip


def independence(report: Report, data: Path) -> None:
    rows = [[name, gap, *_independence(images, gap)] for name, images in _objects(data) for gap in (2, 4)]
    header = [
        "Object", "Acceleration", "Reused", "Error ÷ apart", "Coverage − apart", "Correlation",
        "2% change kept / apart", "In the others",
    ]  # fmt: skip
    report.table("Repetitions beside those that calibrate themselves", header, rows, digits=3)
