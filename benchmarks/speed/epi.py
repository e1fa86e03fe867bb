"""A warm EPI slice, from its raw lines, beside BART on the same lines on a grid and without ghosts."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks.common import Report
from benchmarks.epi.brains import Rescan, rescans
from benchmarks.epi.measured import slices_of
from benchmarks.speed.reference import seconds
from recon_core.numerics.cores import usable_cores

_TURNS = 7


def _compare(rescan: Rescan) -> list[object]:
    scan, (measured, references), cores = rescan.scan(), rescan.on_a_grid(), usable_cores()
    maps, steps = rescan.bart_maps(references), slices_of(*scan)[0].diagnostics.steps
    times = [
        (
            seconds(slices_of, *scan),
            seconds(rescan.bart_maps, references, cores),
            *(seconds(rescan.bart_images, measured, maps, "W:3:0:0.004", count, cores) for count in (100, 30)),
        )
        for _ in range(_TURNS)
    ]
    warm, ecalib, long, short = np.median(times, axis=0)
    size = "×".join(map(str, rescan.heads.shape[1:]))
    return [size, rescan.acceleration, steps, ecalib + long, warm / (ecalib + long), warm / (ecalib + short)]


def run(report: Report, data: Path) -> None:
    header = ["Scan", "Matrix", "Acceleration", "Steps", "BART, s", "Warm slice ÷ BART", "÷ BART's 30 iterations"]
    report.table("EPI and multiband", header, [[name, *_compare(rescan)] for name, rescan in rescans(data)])
