"""Where the benchmarks find their data, and how they report."""

from __future__ import annotations

import argparse
import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from recon_core import Reconstruction
from recon_core.numerics.cores import usable_cores
from recon_core.numerics.fourier import resize
from recon_core.regions import reach

ROOT = Path(__file__).resolve().parents[1]
OUTPUT = ROOT / "out" / "benchmarks"
COLIN27 = Path("/usr/share/mricron/templates/ch2.nii.gz")


def parser_with_data(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data", type=Path, default=ROOT / "data", metavar="FOLDER",
        help="the public scans, laid out as docs/method/benchmarks.md says (default: data/ in the checkout)",
    )  # fmt: skip
    return parser


def measured_scan(data: Path, name: str) -> Path:
    return data / "kspace" / f"{name}.npz"


def load_kspace(path: Path) -> np.ndarray:
    """Axes (coil, ky, kx); of several slices or repeats, the middle one."""
    kspace = np.load(path)["kspace"]
    return kspace[len(kspace) // 2] if kspace.ndim == 4 else kspace


def available(path: Path, what: str) -> bool:
    """Whether the data is there; if not, say what is skipped."""
    if not path.exists():
        print(f"Skipped {what}: {path} is absent.\n")
    return path.exists()


@cache
def colin27(shape: tuple[int, int], level: int = 90) -> np.ndarray:
    """An axial slice of the nearly noise-free Colin27 brain (Holmes et al., 1998), with a mean of 100 in the head."""
    import nibabel

    volume: Any = nibabel.load(COLIN27)
    image = resize(np.asarray(volume.dataobj[:, :, level], np.float32).T[::-1], shape)
    return image * (100 / image[inside(image)].mean())


def inside(truth: np.ndarray) -> np.ndarray:
    """The object, with the dark parts that it encloses."""
    from scipy import ndimage

    return ndimage.binary_fill_holes(ndimage.binary_closing(truth > 0.1 * np.percentile(truth, 99), iterations=2))


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def squares_held(
    result: Reconstruction, truth: np.ndarray, where: np.ndarray, size: int, less: tuple[int, int] | None = None
) -> np.ndarray:
    """For each square of this size that lies wholly in `where`: whether the 90% interval of `roi` holds its true mean.

    With `less`, the same for its difference from the square at that offset (y, x).
    """
    from scipy import ndimage

    means = ndimage.uniform_filter(np.concatenate([truth[None], result.samples]) - result.mean, (1, size, size))
    within = ndimage.binary_erosion(where, np.ones((size, size)))
    if less:
        means, within = means - np.roll(means, less, (1, 2)), within & np.roll(within, less, (0, 1))
    deviation = np.maximum(means[1:].std(0, ddof=1), np.abs(means[1:].mean(0)))
    return (np.abs(means[0]) < reach(0.9, len(means) - 1) * deviation)[within]


def on_every_core(function: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> list[Any]:
    """`function(*case)` for each case, in order."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))


class Report:
    """Markdown tables, printed and kept in out/benchmarks/NAME.md."""

    def __init__(self, name: str) -> None:
        OUTPUT.mkdir(parents=True, exist_ok=True)
        self._path = OUTPUT / f"{name}.md"
        self._path.write_text("")

    def table(self, title: str, header: Sequence[object], rows: Iterable[Sequence[object]], digits: int = 2) -> None:
        def line(cells: Sequence[object]) -> str:
            texts = (f"{cell:.{digits}f}" if isinstance(cell, float | np.floating) else str(cell) for cell in cells)
            return f"| {' | '.join(texts)} |"

        text = "\n".join([f"### {title}", "", line(header), "|" + "---|" * len(header), *map(line, rows), "", ""])
        print(text, end="", flush=True)
        with self._path.open("a") as file:
            file.write(text)


def figure(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Any, np.ndarray]:
    """A figure that needs no screen, and its axes (row, column)."""
    from matplotlib.figure import Figure

    canvas = Figure(size, layout="constrained")
    return canvas, canvas.subplots(rows, columns, squeeze=False, **options)
