"""Frames and planes that share a posterior, against the same data solved one by one."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks.bart import call_bart, run_bart
from benchmarks.common import COLIN27, OUTPUT, Report, available, figure, inside, on_every_core, parser_with_data, rms
from benchmarks.speed.reference import read_series
from gadgets.offline import simulate
from gadgets.offline.replay import replay_file
from recon_core import Reconstruction, Settings, reconstruct_frames
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.simulation import beating, coil_sensitivities, regular_lines_mask
from recon_core.simulation.kspace import complex_noise

_SHAPE, _COILS, _NOISE, _PHASES = (128, 128), 8, 2.0, 16
_HEARTS = (40, 150, 230)
_PENALTIES = ("-R T:1024:0:0.005 -R W:3:0:0.001", "-R T:1024:0:0.015 -R W:3:0:0.001", "-R L:3:3:0.003 -b8")
_CHANGES = (4, 10, 30)  # in σ


def _shrunk(images: np.ndarray, shape: Sequence[int], peak: float) -> np.ndarray:
    axes = range(-len(shape), 0)
    small = np.abs(to_image(resize(to_kspace(images.astype(float), axes), shape), axes))
    return small * (peak / np.percentile(small, 99))


def _cine(data: Path, heart: int | None) -> np.ndarray:
    if heart is None:
        return _shrunk(np.load(data / "images/cine_rat_8frames.npz")["images"], _SHAPE, 120)
    return beating(_shrunk(np.load(data / "images/sunnybrook.npz")["images"][heart], _SHAPE, 120), _PHASES)


def _measured(frames: np.ndarray, acceleration: int = 8) -> tuple[np.ndarray, np.ndarray]:
    masks = np.array([regular_lines_mask(_SHAPE, acceleration, centre=8, offset=3 * n) for n in range(len(frames))])
    kspace = to_kspace(frames[:, None] * coil_sensitivities(_SHAPE, _COILS))
    return (kspace + complex_noise(kspace.shape, _NOISE, np.random.default_rng(0))) * masks[:, None], masks


def _stacked(results: list[Reconstruction], name: str = "mean") -> np.ndarray:
    return np.array([getattr(result, name) for result in results])


def _scored(data: Path, heart: int | None) -> list[object]:
    truth = _cine(data, heart)
    (kspace, masks), where = _measured(truth), truth.mean(0) > 12
    change = ndimage.gaussian_filter(truth.std(0), 2)
    moving = where & (change > np.quantile(change[where], 0.85))

    def nrmse(images: np.ndarray) -> float:
        found, wanted = images[:, where].astype(float), truth[:, where]
        return rms(found * np.vdot(found, wanted) / np.vdot(found, found) - wanted) / rms(wanted)

    joint, alone = (reconstruct_frames(kspace, masks, joint=name, threads=1) for name in ("phase", "none"))
    maps = run_bart("ecalib -m1", kspace.sum(0) / np.maximum(masks.sum(0), 1))[0, :, None]
    in_time = kspace.reshape(len(kspace), *[1] * 6, _COILS, 1, *_SHAPE)
    bart = min(
        nrmse(np.abs(call_bart(f"pics -S -i100 {one}", in_time, maps)).reshape(truth.shape)) for one in _PENALTIES
    )
    error, held = nrmse(_stacked(joint)), np.abs(_stacked(joint) - truth) < 1.645 * _stacked(joint, "std")
    return [
        "Rat" if heart is None else f"Sunnybrook {heart}", f"{error:.4f}", error / nrmse(_stacked(alone)), error / bart,
        held[:, where].mean(), held[:, moving].mean(), joint[0].diagnostics.frame_weight,
    ]  # fmt: skip


def _kept_of_one_frame(data: Path, acceleration: int, joint: str) -> list[object]:
    """Bright 3×3 spots in one frame: the share of their contrast in that frame, and in the next."""
    truth, spots = _cine(data, _HEARTS[0]), np.zeros(_SHAPE, bool)
    spots[5::23, 5::17] = True
    spots = ndimage.binary_dilation(spots & (truth.min(0) > 12), np.ones((3, 3)))
    options: dict[str, Any] = {"joint": joint, "threads": 1, "precision": 0.1}
    plain = reconstruct_frames(*_measured(truth, acceleration), contrast_recovery=True, **options)
    cells: list[object] = [acceleration, joint, float(_stacked(plain, "contrast_recovery")[5, spots].mean())]
    for change in _CHANGES:
        marked = truth.copy()
        marked[5, spots] += change * _NOISE
        kept = (_stacked(reconstruct_frames(*_measured(marked, acceleration), **options)) - _stacked(plain))[
            :, spots
        ].mean(1)
        cells.append(" / ".join(f"{share:.2f}" for share in kept[5:7] / (change * _NOISE)))
    return cells


def _volume(shape: tuple[int, int, int]) -> list[object]:
    import nibabel

    volume: Any = nibabel.load(COLIN27)
    truth = _shrunk(np.asarray(volume.dataobj).T, shape, 200).astype(np.float32)
    protocol = simulate.Protocol(
        matrix=shape[1:], slices=shape[0], volume=True, mask="random", acceleration=6, calibration=16
    )
    rows, where, (canvas, axes) = [], inside(truth), figure(2, 3, (10, 8))
    with tempfile.TemporaryDirectory() as folder:
        simulate.write_simulation(Path(folder, "scan.h5"), protocol, image=truth[None])
        for name, panels in zip(("none", "auto"), axes, strict=True):
            replay_file(Path(folder, "scan.h5"), Path(folder, f"{name}.h5"), Settings(joint=name), workers=None)
            mean, std = (read_series(Path(folder, f"{name}.h5"), index) for index in (1, 2))
            error = (mean - truth)[where]
            rows.append([rms(error) / rms(truth[where]), np.mean(np.abs(error) < 1.645 * std[where])])
            for axis, image, most in zip(panels, (mean, np.abs(mean - truth), std), (220, 20, 12), strict=True):
                axis.imshow(image[shape[0] // 2], cmap="gray" if most > 100 else "inferno", vmin=0, vmax=most)
    canvas.savefig(OUTPUT / "volume.png", dpi=90)
    (alone, held_alone), (joint, held) = rows
    return ["×".join(map(str, shape)), f"{joint:.4f}", joint / alone, held, held_alone]


def main() -> None:
    data, report = parser_with_data(__doc__).parse_args().data, Report("joint")
    if all(available(data / "images" / name, "the cines") for name in ("cine_rat_8frames.npz", "sunnybrook.npz")):
        header = ["Cine", "NRMSE", "÷ frame by frame", "÷ BART's best", "90% coverage", "In what moves", "λ"]
        report.table("Cines", header, on_every_core(_scored, [(data, heart) for heart in (*_HEARTS, None)]))
        cases = [(data, acceleration, joint) for joint in ("phase", "none") for acceleration in (3, 8)]
        header = ["R", "`joint`", "Predicted", *(f"{change}σ" for change in _CHANGES)]
        report.table(
            "A change that lasts one frame: kept / in the next", header, on_every_core(_kept_of_one_frame, cases)
        )
    if available(COLIN27, "the volume"):
        header = ["Matrix", "NRMSE", "÷ plane by plane", "90% coverage", "The same, plane by plane"]
        report.table("A volume at R = 6", header, [_volume(shape) for shape in ((72, 96, 80), (128, 144, 128))])


if __name__ == "__main__":
    main()
