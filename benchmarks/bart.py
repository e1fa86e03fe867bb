"""BART's command line, on arrays."""

from __future__ import annotations

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np


def save_cfl(stem: Path, array: np.ndarray) -> None:
    """Write k-space (coil, ky, kx) or maps (set, coil, y, x) as BART's pair of files."""
    sizes = array.shape[::-1]
    Path(f"{stem}.hdr").write_text("# Dimensions\n" + " ".join(map(str, (*sizes[:2], 1, *sizes[2:]))) + "\n")
    Path(f"{stem}.cfl").write_bytes(array.astype(np.complex64).tobytes())


def run_bart(tool: str, *inputs: np.ndarray) -> np.ndarray:
    """The output of a tool such as "ecalib -m1", on one thread, with axes (set, coil, y, x)."""
    with tempfile.TemporaryDirectory() as folder:
        stems = [Path(folder, f"array{index}") for index in range(len(inputs) + 1)]
        for stem, array in zip(stems, inputs, strict=False):
            save_cfl(stem, array)
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        subprocess.run(["bart", *tool.split(), *stems], check=True, capture_output=True, env=environment)
        x, y, _, coils, sets = map(int, stems[-1].with_suffix(".hdr").read_text().splitlines()[1].split()[:5])
        return np.fromfile(stems[-1].with_suffix(".cfl"), np.complex64).reshape(sets, coils, y, x)
