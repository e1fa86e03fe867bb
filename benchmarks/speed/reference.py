"""The reference case: 256×256, 8 coils, every fourth line and 24 calibration lines, σ = 3."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import COLIN27, available, colin27
from gadgets.offline import simulate
from gadgets.offline.protocol import OBJECTS
from recon_core.numerics.fourier import resize, to_image, to_kspace

PROTOCOL = simulate.Protocol(matrix=(256, 256), coils=8, acceleration=4, calibration=24, noise_scan=True)
COMMAND = Path(sys.executable).with_name("bayesrecon")


def protocols() -> dict[str, simulate.Protocol]:
    """The reference case with each object that is at hand."""
    cases = {"Shepp-Logan": PROTOCOL}
    if available(COLIN27, "the brain"):
        OBJECTS["colin27"] = colin27
        cases["Colin27 brain"] = replace(PROTOCOL, object="colin27")
    return cases


def kspace_of(protocol: simulate.Protocol) -> np.ndarray:
    """The samples of the scan's file, as an array (coil, ky, kx) without readout oversampling."""
    import ismrmrd

    kspace = np.zeros((protocol.coils, protocol.matrix[0], protocol.samples), np.complex64)
    for line in simulate.acquisitions(protocol):
        if not line.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT):
            kspace[:, line.idx.kspace_encode_step_1] = line.data
    return to_kspace(resize(to_image(kspace, (-1,)), protocol.matrix[1:]), (-1,))


def seconds(action: Callable[..., object], *arguments: object, **options: object) -> float:
    started = time.perf_counter()
    action(*arguments, **options)
    return time.perf_counter() - started


def recon_command(scan: Path, result: Path, *options: str) -> list[str]:
    return [str(COMMAND), "recon", str(scan), "-o", str(result), "--overwrite", "--quiet", *options]


def run_quietly(command: list[str], folder: Path | None = None) -> None:
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def read_series(result: Path, index: int) -> np.ndarray:
    import h5py

    with h5py.File(result) as file:
        return np.squeeze(file[f"dataset/image_{index}/data"][:])


def bart_seconds(folder: Path, sets: int = 1) -> tuple[float, float]:
    """For maps and an image from the file `kspace`, on every core: with 100 iterations, and with BART's default 30."""
    maps = seconds(run_quietly, ["bart", "ecalib", f"-m{sets}", "kspace", "maps"], folder)
    image = ["-S", "-R", "W:3:0:0.004", "kspace", "maps", "image"]
    long, short = (seconds(run_quietly, ["bart", "pics", f"-i{count}", *image], folder) for count in (100, 30))
    return maps + long, maps + short
