"""`python -m benchmarks.maps`: error and coverage of parameter maps on measured brains, and maps of measured echoes."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks.common import (
    OUTPUT,
    Report,
    available,
    figure,
    inside,
    measured_scan,
    on_every_core,
    parser_with_data,
    rms,
)
from benchmarks.scoring import head_and_coils, kept_lines
from recon_core import ParameterMap, box, fit_map, measure_regions, reconstruct_frames, reconstruct_map
from recon_core.numerics.fourier import to_kspace
from recon_core.simulation.kspace import complex_noise

_BRAINS = ("brain_cimax_16ch", "brain_espirit_8ch", "brain_midas_7ch")
_SNR, _ACCELERATION, _REPEATS, _SIDES = 35, 3, 10, (3, 7, 15)
_STEPS: dict[str, dict[str, Any]] = {
    "t2": {"echo_times": np.arange(12.0, 140, 24)},
    "t2star": {"echo_times": np.arange(4.0, 45, 8)},
    "t1": {"inversion_times": np.array([100.0, 400, 800, 1600, 3200])},
    "adc": {"b_values": np.array([0.0, 500, 1000])},
    "fieldmap": {"echo_times": np.array([4.0, 6.5])},
    "velocity": {"venc": 100.0},
}


@dataclass(frozen=True)
class Rescan:
    """A measured brain and its coils, with a known quantity that is higher where the tissue is darker."""

    head: np.ndarray
    coils: np.ndarray
    fit: str

    @property
    def scored(self) -> np.ndarray:
        return ndimage.binary_erosion(inside(np.abs(self.head)), iterations=2) & (np.abs(self.head) > _SNR / 2)

    def _wave(self, seed: int) -> np.ndarray:
        field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=self.head.shape), len(self.head) / 10)
        return field / field.std()

    @property
    def truth(self) -> np.ndarray:
        tissue, smooth = inside(np.abs(self.head)), ndimage.median_filter(np.abs(self.head), 3)
        around = ndimage.gaussian_filter(smooth * tissue, 8) / (ndimage.gaussian_filter(1.0 * tissue, 8) + 1e-9)
        level = np.clip(2 - smooth / (around + 1e-9), 0.6, 2)
        jets = 70 * np.clip(np.abs(self._wave(1)) - 1, 0, 1) * np.sign(self._wave(1))
        others = {"fieldmap": 25 * self._wave(0) + 8 * level, "velocity": jets}
        return others.get(self.fit, level * {"t2": 85, "t2star": 40, "t1": 1000}.get(self.fit, 0.8))

    def kspace(self, seed: int = 0) -> np.ndarray:
        steps, truth = np.reshape([*_STEPS[self.fit].values()], (-1, 1, 1)), self.truth
        factors = {
            "t2": lambda: np.exp(-steps / truth),
            "t2star": lambda: np.exp(-steps / truth + 2e-3j * np.pi * steps * 10 * self._wave(0)),
            "t1": lambda: 1 - 1.9 * np.exp(-steps / truth),
            "adc": lambda: np.exp(-1e-3 * steps * truth + 1j * np.array([0 * truth, self._wave(1), self._wave(2)])),
            "fieldmap": lambda: np.exp(2e-3j * np.pi * steps * truth),
            "velocity": lambda: np.exp([0j * truth, 1j * np.pi * truth / steps.item()]),
        }[self.fit]()
        clean = to_kspace(self.coils * (self.head * factors)[:, None]).astype(np.complex64)
        return (clean + complex_noise(clean.shape, 1, np.random.default_rng(seed))) * self.lines[:, None]

    @property
    def lines(self) -> np.ndarray:
        return kept_lines(len(self.head), _ACCELERATION)

    def map(self, seed: int = 0, **options: Any) -> ParameterMap:
        return reconstruct_map(self.kspace(seed), self.lines, fit=self.fit, threads=1, **_STEPS[self.fit], **options)

    def figures(self, found: ParameterMap) -> list[float]:
        """The RMS error, the coverage, and how many of the scored pixels have no fit."""
        error, std = (found.mean - self.truth)[self.scored], found.std[self.scored]
        has_fit = np.isfinite(error)
        return [rms(error[has_fit]), float(np.mean(np.abs(error) < 1.645 * std)), int(np.sum(~has_fit))]

    def held(self, found: ParameterMap, side: int) -> float:
        """The share of the squares of a tiling whose true mean the 90% interval of `roi` holds."""
        shape, truth, scored = self.head.shape, self.truth, self.scored
        corners = ((x, y) for x in range(0, shape[1] - side, side) for y in range(0, shape[0] - side, side))
        squares = {f"{x},{y}": box(shape, x, y, x + side - 1, y + side - 1) for x, y in corners}
        squares = {name: own for name, own in squares.items() if scored[own].all()}
        estimates = measure_regions(found, squares, differences=[])
        return float(np.mean([one.lower < truth[squares[one.name]].mean() < one.upper for one in estimates]))


@cache
def _rescan(path: Path, fit: str) -> Rescan:
    head, coils = head_and_coils(path)
    return Rescan(head * _SNR / np.median(np.abs(head)[inside(np.abs(head))]), coils, fit)


def _accuracy(path: Path, fit: str) -> list[float]:
    scan = _rescan(path, fit)
    return scan.figures(scan.map())


def _regions(path: Path, seed: int) -> list[float]:
    scan = _rescan(path, "t2")
    found = scan.map(seed, posterior_samples=64)
    return [scan.held(found, side) for side in _SIDES]


def _joint(path: Path) -> list[object]:
    scan = _rescan(path, "t2")
    kspace = scan.kspace()
    options = {"joint": "contrast", "fit_samples": True, "posterior_samples": 64, "threads": 1}
    found = fit_map(reconstruct_frames(kspace, [scan.lines] * len(kspace), **options), "t2", **_STEPS["t2"])
    error, coverage, _ = scan.figures(found)
    return [error / _accuracy(path, "t2")[0], coverage, scan.held(found, 7)]


def _brains(report: Report, paths: list[Path]) -> None:
    rows = []
    for fit in _STEPS:
        columns = zip(*on_every_core(_accuracy, [(path, fit) for path in paths]), strict=True)
        forms = ("{:.3g}", "{:.2f}", "{}")
        rows.append([fit, *(" / ".join(map(form.format, own)) for form, own in zip(forms, columns, strict=True))])
    title = f"Maps of {', '.join(path.stem for path in paths)}"
    report.table(title, ["Fit", "RMS error", "90% coverage", "Pixels without a fit"], rows)
    rows = [
        [path.stem, *np.mean(on_every_core(_regions, [(path, seed) for seed in range(_REPEATS)]), 0), *joint]
        for path, joint in zip(paths, on_every_core(_joint, [(path,) for path in paths]), strict=True)
    ]
    header = ["Scan", *(f"{side}×{side}" for side in _SIDES), "Joint: error ÷ apart", "Joint: pixels", "Joint: 7×7"]
    report.table(f"Regions of a T2 map in {_REPEATS} scans, and echoes that share a posterior", header, rows)


def _echoes(report: Report, folder: Path) -> None:
    phantom = np.load(folder / "fbirn_T2_magnitude.npz")
    found = {"fbirn t2": reconstruct_map(to_kspace(phantom["images"] + 0j), fit="t2", echo_times=phantom["te_ms"])}
    for name in ("heart_darkblood_8echo", "phantom_16echo_bipolar"):
        data = np.load(folder / f"{name}.npz")
        frames = reconstruct_map(data["kspace"], fit="t2star", echo_times=1e3 * data["te_s"]).frames
        found |= {
            f"{name} {fit}": fit_map(frames, fit, echo_times=1e3 * data["te_s"]) for fit in ("t2star", "fieldmap")
        }
    canvas, axes = figure(2, len(found), (4 * len(found), 7))
    for (name, one), (above, below) in zip(found.items(), axes.T, strict=True):
        above.set_title(f"{name} ({one.unit})", size=9)
        for axis, image in ((above, one.mean), (below, one.std)):
            canvas.colorbar(axis.imshow(image, vmin=np.nanpercentile(image, 2), vmax=np.nanpercentile(image, 95)))
    canvas.savefig(OUTPUT / "maps.png")
    rows = [
        [
            name,
            float(np.nanmedian(one.mean)),
            float(np.nanmedian(one.std)),
            f"{one.is_misfit.sum() / one.has_signal.sum():.0%}",
            one.verdict,
        ]
        for name, one in found.items()
    ]
    report.table("Measured echoes", ["Scan and fit", "Median", "Median deviation", "Not described", "Verdict"], rows)


def main() -> None:
    data, report = parser_with_data(__doc__).parse_args().data, Report("maps")
    paths = [measured_scan(data, name) for name in _BRAINS if available(measured_scan(data, name), name)]
    if shutil.which("bart") is None:
        print("Skipped the brains: `bart` is not on PATH.\n")
    elif paths:
        _brains(report, paths)
    if available(data / "echoes", "the measured echoes"):
        _echoes(report, data / "echoes")


if __name__ == "__main__":
    main()
