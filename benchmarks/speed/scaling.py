"""Workers, chain length and the number of slices: time and peak memory of whole processes."""

from __future__ import annotations

import contextlib
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import Report
from benchmarks.speed.reference import PROTOCOL, read_series, recon_command
from gadgets.simulate import write_simulation

_FIXED_CHAIN = ("--precision", "0", "--max-steps", "60")  # the same work in every slice, and a short wait for 100


def _peak_megabytes(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _measure(scan: Path, result: Path, *options: str) -> tuple[float, float]:
    """Seconds, and the largest peak of resident megabytes among the command and its workers."""
    started, peak = time.perf_counter(), 0.0
    with psutil.Popen(recon_command(scan, result, *options), stderr=subprocess.DEVNULL) as command:
        while command.poll() is None:
            with contextlib.suppress(psutil.Error, OSError, IndexError):  # a process may end at any moment
                peak = max(peak, *map(_peak_megabytes, [command, *command.children()]))
            time.sleep(0.2)
    if command.returncode:
        raise subprocess.CalledProcessError(command.returncode, "bayesrecon recon")
    return time.perf_counter() - started, peak


def run(report: Report) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scans = {slices: folder / f"scan{slices}.h5" for slices in (1, 10, 50, 100)}
        for slices, scan in scans.items():
            write_simulation(scan, replace(PROTOCOL, slices=slices))
        result, other = folder / "result.h5", folder / "other.h5"

        one, two = _measure(scans[50], result, "--workers", "1"), _measure(scans[50], other, "--workers", "2")
        same = all(np.array_equal(read_series(result, index), read_series(other, index)) for index in (1, 2))
        header = ["One worker, s", "Two workers, s", "Throughput ratio", "Same pixels", "Peak of a worker, MB"]
        report.table(
            "Fifty slices", header, [[one[0], two[0], one[0] / two[0], "yes" if same else "NO", round(two[1])]]
        )

        rows: list[list[object]] = []
        for steps in (200, 3000):
            took, peak = _measure(scans[1], result, "--precision", "0", "--max-steps", str(steps))
            rows.append([1, steps, round(scans[1].stat().st_size / 1e6), took, took, round(peak)])
        for slices in (10, 100):
            took, peak = _measure(scans[slices], result, "--workers", "2", *_FIXED_CHAIN)
            rows.append([slices, 60, round(scans[slices].stat().st_size / 1e6), took, took / slices, round(peak)])
        report.table(
            "Chain length and slices", ["Slices", "Steps", "Raw data, MB", "Time, s", "A slice, s", "Peak, MB"], rows
        )
