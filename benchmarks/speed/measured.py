"""Measured scans beside BART and the last release: on arrays in a running process, and as a whole process."""

from __future__ import annotations

import tempfile
from pathlib import Path

import ismrmrd
import numpy as np

from benchmarks.bart import save_cfl
from benchmarks.common import ROOT, Report, available, load_kspace, measured_scan
from benchmarks.scoring import kept_lines, whitened
from benchmarks.speed.checkouts import RELEASE, Checkout
from benchmarks.speed.reference import bart_seconds, seconds
from gadgets.offline.simulate import Protocol, header_xml
from recon_core import reconstruct

_SCANS = ("brain_midas_7ch", "brain_espirit_8ch", "brain_cimax_16ch", "fruit_ge_8ch")
_TURNS = 5


def write_scan(path: Path, kspace: np.ndarray) -> None:
    coils, lines, samples = kspace.shape
    with ismrmrd.Dataset(str(path)) as dataset:
        dataset.write_xml_header(header_xml(Protocol(matrix=(lines, samples), coils=coils, oversampling=1)))
        for step in np.flatnonzero(kspace.any((0, 2))):
            line = ismrmrd.Acquisition.from_array(kspace[:, step].astype(np.complex64), center_sample=samples // 2)
            line.idx.kspace_encode_step_1 = step
            dataset.append_acquisition(line)


def _compare(kspace: np.ndarray, folder: Path) -> list[object]:
    write_scan(scan := folder / "scan.h5", kspace)
    save_cfl(folder / "kspace", kspace)
    sides, steps = (Checkout.current(), Checkout.at(RELEASE)), reconstruct(kspace).diagnostics.steps
    times = [
        (seconds(reconstruct, kspace), *(side.process_seconds(scan) for side in sides), *bart_seconds(folder))
        for _ in range(_TURNS)
    ]
    warm, process, released, bart, short = np.median(times, axis=0)
    against_short = f"{process / short:.2f} / {warm / short:.2f}"
    return [steps, process, process / released, bart, process / bart, warm / bart, against_short]


def run(report: Report, data: Path) -> None:
    rows = []
    for name in _SCANS:
        if not available(path := measured_scan(data, name), name):
            continue
        full = whitened(load_kspace(path))
        for mask in ("uniform", "random"):
            kspace = full * kept_lines(full.shape[1], 4, mask == "random")[:, None]
            with tempfile.TemporaryDirectory() as folder:
                rows.append([name, mask, *_compare(kspace, Path(folder))])
    header = [
        "Scan", "Mask", "Steps", "Whole process, s", f"÷ {RELEASE}", "BART, s", "Whole process ÷ BART",
        "Warm slice ÷ BART", "Both ÷ BART's 30 iterations",
    ]  # fmt: skip
    report.table("Measured scans", header, rows)


def compiling(report: Report, data: Path) -> None:
    """The demo's scan with an empty cache, less the same with the cache that this leaves; and then all kernels."""
    rows = []
    for name, side in ((RELEASE, Checkout.at(RELEASE)), ("This checkout", Checkout.current())):
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            cold, warm = (side.process_seconds(ROOT / "test_data" / "demo.h5", cache=first) for _ in range(2))
            rows.append([name, cold - warm, seconds(side.command, "warm", cache=second)])
    report.table("Compiling", ["Version", "For the demo's scan, s", "`bayesrecon warm`, s"], rows, digits=0)
