"""What each further repetition of a small slice costs: in time, in memory, and in cores on a scanner."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.bart import run_bart
from benchmarks.common import Report
from benchmarks.speed.checkouts import RELEASE, Checkout
from benchmarks.speed.reference import kspace_of, seconds
from benchmarks.speed.scaling import measure
from gadgets.offline.simulate import Protocol, write_simulation

SMALL = Protocol(matrix=(96, 96), coils=8, acceleration=2)
_FURTHER, _TURNS = 32, 3
_SLICES, _VOLUME_SECONDS = 48, 1.5  # of the multiband run


def _runs(protocol: Protocol, counts: Sequence[int], folder: Path) -> list[Path]:
    """A file for each of these numbers of repetitions."""
    paths = [folder / f"{count}.h5" for count in counts]
    for path, count in zip(paths, counts, strict=True):
        write_simulation(path, replace(protocol, repetitions=count), overwrite=True)
    return paths


def _bart_seconds(protocol: Protocol) -> float:
    """For an image with maps that are at hand, on one core."""
    kspace = kspace_of(protocol)
    maps = run_bart("ecalib -m1", kspace)
    return float(np.median([seconds(run_bart, "pics -S -i100 -R W:3:0:0.004", kspace, maps) for _ in range(_TURNS)]))


def times(report: Report, data: Path) -> None:
    rows, sides = [], (Checkout.current(), Checkout.at(RELEASE))
    with tempfile.TemporaryDirectory() as folder, sides[0].running(1) as current, sides[1].running(1) as released:
        for name, acceleration in (("shepp-logan", 2), ("brain", 2), ("brain", 4)):
            protocol = replace(SMALL, object=name, acceleration=acceleration)
            one, many, more = _runs(protocol, (1, 1 + _FURTHER, 1 + 2 * _FURTHER), Path(folder))
            current(one), released(one)
            turns = [
                [side(many) - side(one) for side in (current, released)]
                + [side.process_seconds(more) - side.process_seconds(many) for side in sides]  # both start workers
                for _ in range(_TURNS)
            ]
            now, before, whole_now, whole_before = np.median(turns, axis=0) / _FURTHER
            ratios = now / before, whole_now / whole_before, now / _bart_seconds(protocol)
            rows.append([name, acceleration, round(1000 * now), *ratios])
    header = ["Object", "Acceleration", "One core, ms", f"÷ {RELEASE}", f"The command, ÷ {RELEASE}", "÷ BART"]
    report.table("Each further repetition", header, rows)


def long_run(report: Report, data: Path) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (30, 300):
            scan = Path(folder, "scan.h5")
            write_simulation(scan, replace(SMALL, object="brain", repetitions=count), overwrite=True)
            took, peak = measure(scan, scan.with_name("result.h5"), "--workers", "1")
            rows.append([count, round(scan.stat().st_size / 1e6), took, round(peak)])
    report.table("A long run", ["Repetitions", "Raw data, MB", "Time, s", "Peak, MB"], rows, digits=1)


def multiband(report: Report, data: Path) -> None:
    """Excitations are independent, so the cores that keep up are one core's time for a volume over the scanner's."""
    rows, further = [], 4
    with tempfile.TemporaryDirectory() as folder, Checkout.current().running(1) as current:
        for coils, bands, acceleration in ((16, 2, 2), (32, 2, 2), (32, 4, 1)):
            protocol = replace(SMALL, object="brain", trajectory="epi", coils=coils, acceleration=acceleration)
            one, many = _runs(replace(protocol, multiband=bands, slices=bands), (1, 1 + further), Path(folder))
            first = min(current(one), current(one))
            each = (current(many) - first) / further
            cores = math.ceil(each * _SLICES / bands / _VOLUME_SECONDS)
            rows.append([coils, bands, acceleration, first, each, cores])
    header = ["Coils", "Bands", "Acceleration", "First excitation, s", "Each later one, s", "Cores that keep up"]
    report.table(f"Multiband EPI: {_SLICES} slices every {_VOLUME_SECONDS} s", header, rows)
