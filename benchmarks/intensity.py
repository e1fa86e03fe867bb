"""How even intensity correction makes measured phantoms and a brain, and what it does to known anatomy."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.common import COLIN27, Report, available, colin27, parser_with_data
from gadgets import reconstruct_file
from recon_core import reconstruct
from recon_core.numerics.fourier import to_kspace
from recon_core.simulation import brain, coil_sensitivities, regular_lines_mask
from recon_core.simulation.kspace import complex_noise

_PHANTOMS = {"siemens/ve11_gre_2ch.dat": 0.5, "siemens/ve11_se_32ch.dat": 0.12, "mrd/siemens_r3.h5": 0.12}  # thresholds
_SHAPE = (192, 192)


def _image(path: Path, **options: object) -> np.ndarray:
    return reconstruct_file(path, **options)["mean"].values[0]  # type: ignore[arg-type]


def _object(image: np.ndarray, share: float) -> np.ndarray:
    return ndimage.binary_erosion(ndimage.gaussian_filter(image, 1) > share * np.percentile(image, 99), iterations=3)


def _variation(image: np.ndarray, reference: np.ndarray, where: np.ndarray) -> str:
    """Of the ratio of the two, each smoothed by 2 pixels within `where`."""
    above, below = (ndimage.gaussian_filter(one * where, 2)[where] for one in (image, reference))
    return f"{np.std(above / below) / np.mean(above / below):.1%}"


def _measured(data: Path) -> Iterator[list[str]]:
    for name, share in _PHANTOMS.items():
        if available(data / name, name):
            images = _image(data / name), _image(data / name, intensity_correction=True)
            yield [name, *(_variation(one, np.ones(one.shape), _object(images[0], share)) for one in images), ""]
    array, body = (data / f"siemens/xa61_brain_{name}.dat" for name in ("16ch", "bodycoil"))
    if available(array, "the brain") and available(body, "the brain"):
        reference, choices = _image(body), ({}, {"intensity_correction": True}, {"body_coil": body})
        yield [array.name, *(_variation(_image(array, **one), reference, _object(reference, 0.3)) for one in choices)]


def _simulated(name: str, truth: np.ndarray) -> Iterator[list[str]]:
    """At R = 3, with a lesion of 20 pixels across that is 30% brighter than its tissue."""
    y, x = np.indices(_SHAPE) / 96 - 1
    distance, tissue = 96 * np.hypot(y - 0.25, x + 0.3), truth > 0.15 * np.percentile(truth, 99)
    truth = truth * np.where(distance < 10, 1.3, 1) * 100 / truth[tissue].mean()
    is_bright = truth > np.median(truth[tissue])
    contrasts = (tissue & is_bright, tissue & ~is_bright), (distance < 10, (distance > 10) & (distance < 16))
    shadings = {"none": 1 + 0 * x, "ring": 0.6 + 0.9 * (x**2 + y**2), "one side": 3 / (1 + (y - 1.5) ** 2 + x**2)}
    for kind, shading in shadings.items():
        kspace = to_kspace(coil_sensitivities(_SHAPE, 8) * shading * truth)
        kspace += complex_noise(kspace.shape, 3, np.random.default_rng(0))
        left = shading * reconstruct(kspace, regular_lines_mask(_SHAPE, 3), intensity_correction=True).intensity_gain
        spreads = (f"{one[tissue].std() / one[tissue].mean():.1%}" for one in (shading, left))
        yield [name, kind, *spreads, *(f"{left[a].mean() / left[b].mean() - 1:+.1%}" for a, b in contrasts)]


def main() -> None:
    data, report = parser_with_data(__doc__).parse_args().data, Report("intensity")
    report.table("Variation", ["Scan", "Uncorrected", "From the image", "From the body coil"], _measured(data))
    brains = {"simulated": brain(_SHAPE)} | ({"Colin27": colin27(_SHAPE)} if available(COLIN27, "Colin27") else {})
    rows = (row for name, truth in brains.items() for row in _simulated(name, truth))
    report.table("Known shading", ["Brain", "Shading", "Before", "After", "Bright over dark", "Lesion"], rows)


if __name__ == "__main__":
    main()
