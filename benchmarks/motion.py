"""`python -m benchmarks.motion`: measured brains that are made to move, false alarms on still scans, and the time."""

from __future__ import annotations

import shutil
import time
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage, optimize

from benchmarks.common import (
    Report,
    available,
    inside,
    measured_scan,
    on_every_core,
    parser_with_data,
    rms,
)
from benchmarks.scoring import head_and_coils, in_band, kept_lines
from recon_core import Reconstruction, reconstruct
from recon_core.numerics.fourier import to_kspace
from recon_core.simulation import (
    asymmetric_object,
    brain,
    coil_sensitivities,
    echo_trains,
    in_pose,
    moving_kspace,
    shepp_logan,
    simulate_kspace,
)
from recon_core.simulation.coils import noise_mixing
from recon_core.simulation.kspace import complex_noise

_SCANS = ("brain_espirit_8ch", "brain_cimax_16ch", "brain_midas_7ch")
_SIZE = 1.5  # pixels and degrees
_SEEDS, _STILL_SCANS = 2, 300


def _views(head: np.ndarray, motion: str, count: int, random: np.random.Generator) -> list[np.ndarray]:
    """The head in each of this many shots."""
    if motion == "Deformation":
        field = ndimage.gaussian_filter(random.normal(size=(2, *head.shape)), (0, 12, 12))
        other = ndimage.map_coordinates(head, np.indices(head.shape) + field * _SIZE / rms(field))
        return [other if shot in (1, 2) else head for shot in range(count)]
    if motion == "Jerks":
        steps = random.uniform(0.5, 1, (3, 3)) * random.choice([-_SIZE, _SIZE], (3, 3))
        poses = steps.cumsum(0)[3 * np.arange(count) // count]
    else:
        poses = random.normal(size=(count, 3)).cumsum(0)
        poses *= 2 * _SIZE / np.ptp(poses, axis=0)
    return [in_pose(head, pose) for pose in poses - np.median(poses, axis=0)]


def _figures(head: np.ndarray, result: Reconstruction) -> tuple[float, float]:
    """Error and coverage, against the head in the pose that is nearest to the result."""

    def errors(pose: np.ndarray) -> np.ndarray:
        truth = np.abs(in_pose(head, pose))
        return result.mean - truth * np.vdot(truth, result.mean) / np.vdot(truth, truth)

    pose = (
        optimize.least_squares(lambda moved: errors(moved - 10).ravel(), [10.0] * 3, diff_step=2e-3, xtol=1e-4).x - 10
    )
    error, where = errors(pose), inside(np.abs(in_pose(head, pose)))
    return rms(error[where]), float(np.mean((np.abs(error) < 1.645 * result.std)[where]))


def _outcome(path: Path, motion: str, order: str, acceleration: int, seed: int) -> tuple[float, float, float, str]:
    """The error over the still scan's and over that without the correction, the coverage, and the verdict."""
    (head, maps), random = head_and_coils(path), np.random.default_rng(seed)
    lines = kept_lines(len(head), acceleration)
    runs = shots = echo_trains(lines)
    if order == "Linear":
        shots = np.cumsum(lines) - 1
        runs = np.where(lines, shots // 12, -1)
    noise = complex_noise(maps.shape, 1, random)
    moved = moving_kspace(_views(head, motion, runs.max() + 1, random), maps, runs)

    def solved(kspace: np.ndarray, motion: str) -> Reconstruction:
        white = 2 * np.eye(len(maps))
        return reconstruct(kspace + noise, lines, shots=shots, noise_covariance=white, motion=motion, threads=1)

    result = solved(moved, "auto")
    (error, coverage), still = _figures(head, result), _figures(head, solved(to_kspace(maps * head), "auto"))[0]
    plain = _figures(head, solved(moved, "none"))[0] if result.diagnostics.poses else error
    return error / still, error / plain, coverage, result.diagnostics.verdict


def _still_scan(seed: int) -> list[str]:
    """The codes of the findings."""
    random = np.random.default_rng(seed)
    shape = tuple(int(size) for size in random.choice([64, 80, 96, 128, 160], 2))
    coils = int(random.choice([1, 2, 4, 8, 12, 16, 24]))
    image = (brain, asymmetric_object, shepp_logan)[seed % 3]([size - 2 * (size // 12) for size in shape])
    image = np.pad(image, [(size // 12,) * 2 for size in shape]) * 100 / image[inside(image)].mean()
    sigma = float(np.exp(random.uniform(np.log(0.3), np.log(20))))
    clean = simulate_kspace(image, coils, phase=random.uniform(0, 5), seed=seed).kspace
    mixing = noise_mixing(coils)
    kspace = clean + np.tensordot(mixing, complex_noise(clean.shape, sigma, random), 1)
    lines = kept_lines(shape[0], int(random.integers(1, min(coils, 4) + 1)), at_random=random.random() < 0.3)
    if random.random() < 0.2:
        lines[: shape[0] // 4] = False
    shots = echo_trains(lines, int(random.choice([4, 8, 12, 16]))) if seed % 4 else np.cumsum(lines) - 1
    covariance = 2 * sigma**2 * mixing @ mixing.conj().T if random.random() < 0.5 else None
    result = reconstruct(kspace, lines, shots=shots, noise_covariance=covariance, threads=1)
    return [finding.code for finding in result.diagnostics.findings]


def _times() -> list[list[object]]:
    """Of a warm 256×256 slice with 8 coils at R = 2, in turn with the still one."""
    head, maps = in_band(np.pad(brain((216, 200)), [(20, 20), (28, 28)])), coil_sensitivities((256, 256), 8)
    lines, random = kept_lines(256, 2), np.random.default_rng(0)
    shots, noise = echo_trains(lines), complex_noise(maps.shape, 3, random)
    scans = {"Still": to_kspace(maps * head)}
    scans |= {
        name: moving_kspace(_views(head, name, shots.max() + 1, random), maps, shots) for name in ("Jerks", "Drift")
    }

    def seconds(name: str) -> float:
        started = time.perf_counter()
        reconstruct(scans[name] + noise, lines, shots=shots)
        return time.perf_counter() - started

    still, *moving = np.median([[seconds(name) for name in scans] for _ in range(6)][1:], axis=0)
    return [[name, own, own / still] for name, own in zip(scans, (still, *moving), strict=True)]


def _moving_brains(paths: list[Path]) -> list[list[object]]:
    rows = []
    for order, motion in product(("Echo trains", "Linear"), ("Jerks", "Drift", "Deformation")):
        cases = product(paths, [motion], [order], (2, 3), range(_SEEDS))
        over_still, over_plain, coverages, verdicts = map(np.array, zip(*on_every_core(_outcome, cases), strict=True))
        trusted = coverages[verdicts != "doubtful"]
        counts = ", ".join(f"{count} {verdict}" for verdict, count in Counter(verdicts.tolist()).most_common())
        errors = np.median(over_still), over_still.max(), over_plain.max()
        rows.append([order, motion, *errors, counts, trusted.min() if len(trusted) else "–"])
    return rows


def main() -> None:
    data, report = parser_with_data(__doc__).parse_args().data, Report("motion")
    report.table("Time", ["Slice", "Seconds", "÷ still"], _times())
    found = on_every_core(_still_scan, [(seed,) for seed in range(_STILL_SCANS)])
    counts = Counter(code for codes in found for code in codes)
    rows = [["Still scans", len(found)], ["With a finding", sum(map(bool, found))], *counts.most_common()]
    report.table("False alarms", ["", "Count"], rows)
    paths = [path for name in _SCANS if available(path := measured_scan(data, name), name)]
    if not paths or shutil.which("bart") is None:
        print("Skipped the moving brains: they need the measured brains, and `bart` on PATH.\n")
        return
    header = ["Order", "Motion", "Error ÷ still, median", "Worst", "Worst ÷ uncorrected", "Verdicts"]
    report.table("Moving brains", [*header, "Least coverage unless doubtful"], _moving_brains(paths))


if __name__ == "__main__":
    main()
