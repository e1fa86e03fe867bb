"""BART's command line, on arrays."""

from __future__ import annotations

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from recon_core.numerics.fourier import to_kspace


def save_array(stem: Path, array: np.ndarray) -> None:
    """Write BART's pair of files. Its dimensions are the array's axes in reverse."""
    Path(f"{stem}.hdr").write_text("# Dimensions\n" + " ".join(map(str, array.shape[::-1])) + "\n")
    Path(f"{stem}.cfl").write_bytes(array.astype(np.complex64).tobytes())


def save_cfl(stem: Path, array: np.ndarray) -> None:
    """Write k-space (coil, ky, kx) or maps (set, coil, y, x)."""
    save_array(stem, array[..., None, :, :])


def call_bart(tool: str, *inputs: np.ndarray, threads: int = 1) -> np.ndarray:
    """The output of a tool. Arrays have BART's dimensions in reverse; leading ones of length 1 are left out."""
    with tempfile.TemporaryDirectory() as folder:
        stems = [Path(folder, f"array{index}") for index in range(len(inputs) + 1)]
        for stem, array in zip(stems, inputs, strict=False):
            save_array(stem, array)
        environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
        subprocess.run(["bart", *tool.split(), *stems], check=True, capture_output=True, env=environment)
        sizes = np.array(stems[-1].with_suffix(".hdr").read_text().splitlines()[1].split(), int)
        return np.fromfile(stems[-1].with_suffix(".cfl"), np.complex64).reshape(
            sizes[np.flatnonzero(sizes > 1)[-1] :: -1]
        )


def run_bart(tool: str, *inputs: np.ndarray, threads: int = 1) -> np.ndarray:
    """The output of a tool such as "ecalib -m1" on Cartesian slices, with axes (set, coil, y, x)."""
    output = call_bart(tool, *(array[..., None, :, :] for array in inputs), threads=threads)
    return output.reshape((1,) * (5 - output.ndim) + output.shape)[:, :, 0]


class AlongTrajectory:
    """BART's maps and images for samples (coil, shot, sample) at points (shot, sample, 2), on a square matrix."""

    def __init__(self, samples: np.ndarray, points: np.ndarray, size: int, threads: int = 1) -> None:
        self._given, self._threads = (np.pad(points, ((0, 0), (0, 0), (0, 1))), samples[..., None]), threads
        coils = call_bart(f"nufft -i -d{size}:{size}:1", *self._given, threads=threads)
        self._maps = (
            call_bart("ecalib -m1", to_kspace(coils), threads=threads) if len(samples) > 1 else np.ones_like(coils)
        )

    def image(self, penalty: str) -> np.ndarray:
        return np.abs(call_bart(f"pics -S -e -i100 -R {penalty} -t", *self._given, self._maps, threads=self._threads))
