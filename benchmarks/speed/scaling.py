"""Workers, chain length and the number of slices: time and peak memory of whole processes."""

from __future__ import annotations

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import Report
from benchmarks.speed.reference import PROTOCOL, read_series, recon_command
from gadgets.offline.simulate import write_simulation


def _peak_megabytes(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def measure(scan: Path, result: Path, *options: str) -> tuple[float, float]:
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


@contextlib.contextmanager
def _scan_of(slices: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        write_simulation(Path(folder, "scan.h5"), replace(PROTOCOL, slices=slices))
        yield Path(folder, "scan.h5")


def workers(report: Report, data: Path) -> None:
    with _scan_of(50) as scan:
        results = [scan.with_name(f"result{count}.h5") for count in (1, 2)]
        one, two = (measure(scan, result, "--workers", str(count)) for count, result in enumerate(results, 1))
        same = all(np.array_equal(*(read_series(result, index) for result in results)) for index in (1, 2))
    header = ["One worker, s", "Two workers, s", "Throughput ratio", "Same pixels", "Peak of a worker, MB"]
    report.table("Fifty slices", header, [[one[0], two[0], one[0] / two[0], "yes" if same else "NO", round(two[1])]])


def growth(report: Report, data: Path) -> None:
    """Chains have a fixed length here, so that every slice is the same work."""
    rows = []
    for slices, steps in ((1, 200), (1, 3000), (10, 60), (100, 60)):
        options = ["--precision", "0", "--max-steps", str(steps), *(["--workers", "2"] if slices > 1 else [])]
        with _scan_of(slices) as scan:
            took, peak = measure(scan, scan.with_name("result.h5"), *options)
            rows.append([slices, steps, round(scan.stat().st_size / 1e6), took, took / slices, round(peak)])
    header = ["Slices", "Steps", "Raw data, MB", "Time, s", "A slice, s", "Peak, MB"]
    report.table("Chain length and slices", header, rows)


def volume(report: Report, data: Path) -> None:
    """A short chain reaches the same peak as a long one."""
    protocol = replace(PROTOCOL, object="brain", matrix=(192, 192), slices=96, volume=True, coils=16)
    with tempfile.TemporaryDirectory() as folder:
        write_simulation(scan := Path(folder, "scan.h5"), protocol)
        options = ["--workers", "1", "--max-steps", "24", "--burn-in", "12", "--precision", "0"]
        (_, peak), size = measure(scan, scan.with_name("result.h5"), *options), scan.stat().st_size / 1e6
    report.table("A volume", ["Raw data, MB", "Peak, MB", "÷ raw data"], [[round(size), round(peak), peak / size]])
