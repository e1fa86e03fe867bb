"""A warm slice of a large array, beside the last release and BART. The sides take turns, and the median is reported."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.bart import run_bart
from benchmarks.common import Report, available
from benchmarks.epi.brains import TWO_SLICES
from benchmarks.scoring import kept_lines, whitened
from benchmarks.speed.checkouts import RELEASE, Checkout
from benchmarks.speed.measured import write_scan
from benchmarks.speed.reference import PROTOCOL, kspace_of, protocols, seconds
from gadgets.offline.simulate import write_simulation
from recon_core.numerics.cores import usable_cores
from recon_core.numerics.fourier import resize
from recon_core.simulation.kspace import complex_noise

_TURNS = 5


def _scans(data: Path, scan: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Each is written to `scan` before it is yielded."""
    for name, protocol in protocols().items():
        for coils in (32, 64):
            write_simulation(scan, own := replace(protocol, coils=coils), overwrite=True)
            yield name, kspace_of(own)
    if available(data / TWO_SLICES, "the measured array"):
        measured = whitened(np.load(data / TWO_SLICES)["kspace"][0])
        kspace = resize(measured, PROTOCOL.matrix)
        kspace += (kspace == 0) * complex_noise(kspace.shape, 1, np.random.default_rng(0))
        kspace *= kept_lines(PROTOCOL.matrix[0], 4)[:, None]
        scan.unlink()
        write_scan(scan, kspace)
        yield "Measured head", kspace


def _bart_image(kspace: np.ndarray) -> None:
    maps = run_bart("ecalib -m1", kspace, threads=usable_cores())
    run_bart("pics -S -i100 -R W:3:0:0.004", kspace, maps, threads=usable_cores())


def run(report: Report, data: Path) -> None:
    rows = []
    with (
        tempfile.TemporaryDirectory() as name,
        Checkout.current().running() as current,
        Checkout.at(RELEASE).running() as released,
    ):
        folder = Path(name)
        array, file = folder / "kspace.npy", folder / "scan.h5"
        for title, kspace in _scans(data, file):
            np.save(array, kspace)
            turns = [
                [side(scan, seed=seed) for scan in (array, file) for side in (current, released)]
                for seed in range(1 + _TURNS)
            ]
            now, before, file_now, file_before = np.median(turns[1:], axis=0)
            bart = seconds(_bart_image, kspace)
            rows.append([title, len(kspace), now, now / before, file_now / file_before, bart, now / bart])
    header = ["Object", "Coils", "Warm, s", f"÷ {RELEASE}", f"From a file, ÷ {RELEASE}", "BART, s", "÷ BART"]
    report.table("Large arrays", header, rows)
