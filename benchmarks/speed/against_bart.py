"""The whole posterior against one BART image. The two sides take turns, and the median is reported."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.bart import save_cfl
from benchmarks.common import Report, inside, rms
from benchmarks.speed.reference import (
    bart_seconds,
    kspace_of,
    protocols,
    read_series,
    recon_command,
    run_quietly,
    seconds,
)
from gadgets.offline.replay import replay_file
from gadgets.offline.simulate import Protocol, truth, write_simulation
from recon_core import Settings

_TURNS = 11


def _compare(protocol: Protocol, folder: Path) -> list[object]:
    scan, kspace = folder / "scan.h5", kspace_of(protocol)
    write_simulation(scan, protocol)
    save_cfl(folder / "kspace", kspace)
    times, maps = [], []
    for seed in range(_TURNS):
        bart, short = bart_seconds(folder)
        process = seconds(run_quietly, recon_command(scan, folder / "result.h5", "--seed", str(seed)))
        warm = [
            seconds(replay_file, scan, folder / f"warm{seed}_{index}.h5", Settings(seed=seed, **options))
            for index, options in enumerate(({}, {"contrast_recovery": True}, {"prior": "learned"}))
        ]
        times.append((bart, short, process, *warm))
        maps.append(read_series(folder / "result.h5", 2)[inside(truth(protocol)[0, 0])])
    bart, short, process, running, with_recovery, learned = np.median(times, axis=0)
    between_seeds = max(rms(other - maps[0]) / rms(maps[0]) for other in maps[1:])
    return [
        bart,
        process / bart,
        running / bart,
        f"{process / short:.2f} / {running / short:.2f}",
        learned / bart,
        f"{with_recovery / running - 1:+.0%}",
        f"{between_seeds:.1%}",
    ]


def run(report: Report, data: Path) -> None:
    rows = []
    for name, protocol in protocols().items():
        with tempfile.TemporaryDirectory() as folder:
            rows.append([name, *_compare(protocol, Path(folder))])
    header = [
        "Object", "BART, s", "Whole process ÷ BART", "Warm slice ÷ BART", "Both ÷ BART's 30 iterations",
        "Warm, learned ÷ BART",
        "Contrast recovery adds", "Map, seed to seed",
    ]  # fmt: skip
    report.table("Against BART", header, rows)
