"""`python -m benchmarks.plan`: whether the lesion that `plan` names is found as often as promised, and what it costs.

Fresh scans get lesions of the named contrast, are reconstructed with no help from the plan, and are read by the rule
of docs/method/plan.md. Lesions, places and the reader are written again here from that page, and share no code with
`plan`.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from scipy import ndimage

from benchmarks.common import Report, available, load_kspace, measured_scan, on_every_core, parser_with_data, rms
from gadgets import plan_file, reconstruct_file
from recon_core import Forecast, Outcome, plan_scan, reconstruct
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import brain, simulate_kspace
from recon_core.simulation.kspace import complex_noise

_DIAMETER, _NOISE = 4.0, 3.0
_SIMULATED = "simulated brain"
#: The arrays do not record their pixel sizes, so these (in mm) are assumed from the size of the head.
_PIXELS = {_SIMULATED: 240 / 256, "brain_espirit_8ch": 1.0, "brain_midas_7ch": 1.0, "brain_cimax_16ch": 1.8}
_SETTINGS = ((2, "uniform"), (4, "uniform"), (4, "random"), (6, "uniform"))
_SCANS, _LESIONS, _HEALTHY = 10, 16, 3  # fresh scans with lesions, lesions in each, and fresh scans without
_TIMED = (2, 4, 6)


@dataclass(frozen=True)
class _Subject:
    """The full scan that is planned on, and what fresh scans are made from."""

    kspace: np.ndarray
    coil_images: np.ndarray  #: without noise for the simulated brain; a measured one keeps its own
    noise: float  #: that each fresh scan adds
    truth: np.ndarray | None

    @classmethod
    def of(cls, path: Path | None) -> _Subject:
        """A measured scan serves as the object. Every scan of it, the planned one too, gets as much noise again."""
        truth = None if path else brain((256, 256))
        kspace = load_kspace(path) if path else simulate_kspace(truth).kspace
        noise = reconstruct(kspace, threads=1).diagnostics.thermal_noise_std if path else _NOISE
        return cls(
            kspace + complex_noise(kspace.shape, noise, np.random.default_rng(0)), to_image(kspace), noise, truth
        )

    def scanned(self, factor: np.ndarray | float, lines: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        kspace = to_kspace(self.coil_images * factor)
        return reconstruct(kspace + complex_noise(kspace.shape, self.noise, generator), lines, threads=1).mean


def _circle(diameter: float, pixel: float) -> np.ndarray:
    y, x = pixel * (np.indices((21, 21)) - 10)
    return np.hypot(y, x) <= diameter / 2


def _mean(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    return ndimage.convolve(image.astype(float), pixels / pixels.sum())


def _scores(image: np.ndarray, pixel: float) -> np.ndarray:
    disc, whole = _circle(_DIAMETER, pixel), _circle(2 * _DIAMETER, pixel)
    return 100 * (1 - _mean(image, disc) / np.maximum(_mean(image, whole & ~disc), 1e-30))


def _places(forecast: Forecast, pixel: float) -> np.ndarray:
    image, whole = forecast.full.mean.astype(float), _circle(2 * _DIAMETER, pixel)
    inside, mean = image > 0.1 * np.percentile(image, 99), _mean(image, whole)
    tissue = ndimage.binary_erosion(inside, whole) & (mean >= np.median(image[inside]) / 2)
    deviation = np.sqrt(np.abs(_mean(image**2, whole) - mean**2))
    relative = np.where(tissue, deviation / np.maximum(mean, 1e-30), np.nan)
    return tissue & ((relative <= np.nanquantile(relative, 1 / 3)) | (deviation <= forecast.noise_std))


def _apart(places: np.ndarray, pixel: float, generator: np.random.Generator) -> np.ndarray:
    """A few places at random, three diameters or more from each other."""
    chosen: list[np.ndarray] = []
    for place in generator.permutation(np.argwhere(places)):
        if all(pixel * np.hypot(*(place - other)) >= 3 * _DIAMETER for other in chosen):
            chosen.append(place)
        if len(chosen) == _LESIONS:
            break
    return np.array(chosen)


def _covered(shape: tuple[int, ...], centres: np.ndarray, pixel: float) -> np.ndarray:
    """The share of each pixel that lies in a lesion, from a grid that is nine times as fine."""
    y, x = ((np.arange(9 * size) - 4) / 9 for size in shape)
    fine = np.zeros((len(y), len(x)), bool)
    for row, column in centres:
        near = np.abs(y - row) * pixel <= _DIAMETER
        fine[near] |= pixel * np.hypot(y[near, None] - row, x - column) <= _DIAMETER / 2
    return fine.reshape(shape[0], 9, shape[1], 9).mean((1, 3))


def _fresh(subject: _Subject, outcome: Outcome, places: np.ndarray, pixel: float) -> tuple[float, float]:
    """The percentage of the named lesions that is found, and the false spots in a slice without any."""
    generator, found, false = np.random.default_rng([1, outcome.acceleration, len(outcome.mask)]), [], []
    for _ in range(_SCANS):
        centres = _apart(places, pixel, generator)
        factor = 1 - outcome.contrast / 100 * _covered(places.shape, centres, pixel)
        scores = _scores(subject.scanned(factor, outcome.lines, generator), pixel)
        found += [scores[y, x] >= outcome.threshold for y, x in centres]
    for _ in range(_HEALTHY):
        scores = np.where(places, _scores(subject.scanned(1.0, outcome.lines, generator), pixel), -np.inf)
        highest = ndimage.maximum_filter(scores, footprint=_circle(2 * _DIAMETER, pixel))
        false.append(np.sum((scores == highest) & (scores >= outcome.threshold)))
    return 100 * float(np.mean(found)), float(np.mean(false))


def _against_truth(outcome: Outcome, truth: np.ndarray) -> list[object]:
    """Error and coverage as `plan` gives them, and against the object itself."""
    inside = truth > 0.1 * np.percentile(truth, 99)
    error = (outcome.result.mean - truth)[inside]
    held = np.mean(np.abs(error) <= 1.645 * outcome.result.std[inside])
    figures = outcome.nrmse, rms(error) / rms(truth[inside]), outcome.coverage, float(held)
    return [outcome.acceleration, outcome.mask, *figures]


def _case(name: str, path: Path | None, acceleration: int, mask: str) -> tuple[list[object], list[object] | None]:
    subject, pixel = _Subject.of(path), _PIXELS[name]
    forecast = plan_scan(subject.kspace, pixel, accelerations=[acceleration], masks=[mask], threads=1)
    (outcome,) = forecast.outcomes
    row: list[object] = [name, acceleration, mask, "none", "", ""]
    if outcome.contrast:
        found, false = _fresh(subject, outcome, _places(forecast, pixel), pixel)
        row[3:] = "{:.1f} ({:.1f} to {:.1f})".format(outcome.contrast, *outcome.contrast_interval), round(found), false
    return row, None if subject.truth is None else _against_truth(outcome, subject.truth)


def _promise(report: Report, data: Path) -> None:
    paths = {name: None if name == _SIMULATED else measured_scan(data, name) for name in _PIXELS}
    scans = [(name, path) for name, path in paths.items() if path is None or available(path, name)]
    rows, errors = zip(*on_every_core(_case, [(*one, *setting) for one in scans for setting in _SETTINGS]), strict=True)
    header = ["Scan", "R", "Mask", "Named contrast, %", f"Found of {_SCANS * _LESIONS}, %", "False spots"]
    report.table("The named lesion in fresh scans: 80% and 4 false spots are promised", header, rows, 1)
    header = ["R", "Mask", "NRMSE: plan", "Against the truth", "Coverage: plan", "Of the truth"]
    report.table("What the shared noise does on the simulated brain", header, filter(None, errors), 3)


def _seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return median(times)


def _command(*words: object) -> None:
    subprocess.run([sys.executable, "-m", "gadgets.cli", *map(str, words)], check=True, capture_output=True)


def _cost(report: Report) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for acceleration in (1, 4):
            scan = ("--object", "brain", "--matrix", 256, 256, "--acceleration", acceleration)
            _command("simulate", "-o", folder / f"r{acceleration}.h5", *scan)
        full, scans = folder / "r1.h5", (folder / "r4.h5", folder / "r1.h5")
        reconstruct_file(full)
        warm = [partial(plan_file, full, accelerations=_TIMED, output=folder / "plan", overwrite=True)]
        warm += [partial(reconstruct_file, scan) for scan in scans]
        whole = [partial(_command, "plan", full, "--accelerations", *_TIMED, "-o", folder / "plan", "--overwrite")]
        whole += [partial(_command, "recon", scan, "-o", folder / "result.h5", "--overwrite") for scan in scans]
        rows = []
        for label, (planning, *others) in (("In a warm process", warm), ("As whole commands", whole)):
            seconds = _seconds(planning, 1)
            rows.append([label, seconds, *(seconds / _seconds(other, 3) for other in others)])
    header = ["", "Seconds", "÷ one reconstruction at R = 4", "÷ one of the full scan"]
    report.table(f"Planning accelerations {_TIMED} of a 256×256 slice, with its page and CSV", header, rows, 1)


def main() -> None:
    data, report = parser_with_data(__doc__).parse_args().data, Report("plan")
    _cost(report)
    _promise(report, data)


if __name__ == "__main__":
    main()
