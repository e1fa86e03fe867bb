"""A whole exam: from a file beside BART, and streamed to warm workers at a scanner's pace."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import ismrmrd

from benchmarks.bart import run_bart
from benchmarks.common import Report
from benchmarks.speed.reference import kspace_of, seconds
from benchmarks.speed.scaling import measure
from gadgets.mrd.header import parse_header
from gadgets.offline import simulate
from gadgets.pipeline import reconstruct_scan
from gadgets.pipeline.workers import Workers
from recon_core import Settings
from recon_core.numerics.cores import usable_cores

_EXAM = simulate.Protocol(object="brain", matrix=(320, 320), coils=20, acceleration=3, slices=30)
_LINE_SECONDS = 0.015


def _bart_seconds() -> float:
    """One slice on each core at once, which is BART's quickest way, scaled to the exam."""
    kspace, cores = kspace_of(replace(_EXAM, slices=1)), usable_cores()

    def one_slice(_: int) -> None:
        run_bart("pics -S -i100 -R W:3:0:0.004", kspace, run_bart("ecalib -m1", kspace))

    with ThreadPoolExecutor(cores) as pool:
        return seconds(lambda: list(pool.map(one_slice, range(cores)))) * _EXAM.slices / cores


def _wait_after_the_last_line(lines: list[ismrmrd.Acquisition], workers: Workers) -> float:
    ended = []

    def paced() -> Iterator[ismrmrd.Acquisition]:
        started = time.perf_counter()
        for number, line in enumerate(lines):
            time.sleep(max(started + number * _LINE_SECONDS - time.perf_counter(), 0))
            yield line
        ended.append(time.perf_counter())

    for _ in reconstruct_scan(parse_header(simulate.header_xml(_EXAM)), paced(), Settings(), workers=workers):
        pass
    return time.perf_counter() - ended[0]


def run(report: Report, data: Path) -> None:
    figures = []
    for slices in (10, _EXAM.slices):
        with tempfile.TemporaryDirectory() as folder:
            simulate.write_simulation(Path(folder, "scan.h5"), replace(_EXAM, slices=slices))
            figures.append(measure(Path(folder, "scan.h5"), Path(folder, "result.h5")))
    (_, fewer_peak), (took, peak), bart = *figures, _bart_seconds()
    lines = list(simulate.acquisitions(_EXAM))
    with Workers(usable_cores(), warm=True) as workers:
        wait = _wait_after_the_last_line(lines, workers)
    header = [
        "Whole process, s",
        "BART, s",
        "÷ BART",
        "Peak, MB: 10 / 30 slices",
        "Scan, s",
        "Last image after last line, s",
    ]
    row = [took, bart, took / bart, f"{fewer_peak:.0f} / {peak:.0f}", round(len(lines) * _LINE_SECONDS), wait]
    report.table("An exam", header, [row])
