"""`python -m benchmarks.lesion`: at what acceleration a small lesion is lost, and whether the map warns of it.

A brain is reconstructed with and without 3×3-pixel lesions in its white matter, under the same noise.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from benchmarks.common import COLIN27, OUTPUT, Report, available, colin27, figure, on_every_core
from benchmarks.coverage import SHAPE
from recon_core import Reconstruction, reconstruct
from recon_core.simulation import regular_lines_mask, simulate_kspace

_ACCELERATIONS, _CONTRASTS = (1, 2, 3, 4, 6, 8, 12), (20, 50)
_NOISE, _LESIONS, _SLICE = 4, 8, 100


def _lesions(brain: np.ndarray) -> np.ndarray:
    """True on lesions at the deepest points of bright, flat tissue, well apart."""
    white_matter = (brain > 120) & (ndimage.gaussian_gradient_magnitude(brain, 1) < 3)
    depth, lesions = ndimage.distance_transform_edt(white_matter), np.zeros(brain.shape, bool)
    for _ in range(_LESIONS):
        y, x = np.unravel_index(depth.argmax(), depth.shape)
        lesions[y - 1 : y + 2, x - 1 : x + 2] = True
        depth[max(y - 20, 0) : y + 20, max(x - 20, 0) : x + 20] = 0
    return lesions


def _reconstruct(acceleration: int, contrast: int) -> Reconstruction:
    brain = colin27(SHAPE, _SLICE)
    kspace = simulate_kspace(brain - contrast * _lesions(brain), 8, _NOISE).kspace
    return reconstruct(kspace, regular_lines_mask(SHAPE, acceleration), threads=1, precision=0.04)


def main() -> None:
    if not available(COLIN27, "the lesion (Debian's mricron-data)"):
        return
    brain = colin27(SHAPE, _SLICE)
    where = _lesions(brain)
    cases = [(acceleration, contrast) for contrast in (0, *_CONTRASTS) for acceleration in _ACCELERATIONS]
    results = dict(zip(cases, on_every_core(_reconstruct, cases), strict=True))
    canvas, axes = figure(1 + len(_CONTRASTS) * 2, len(_ACCELERATIONS), (14, 11))
    rows = []
    for acceleration, contrast in cases[len(_ACCELERATIONS) :]:
        sick, healthy = results[acceleration, contrast], results[acceleration, 0]
        seen, std = (healthy.mean - sick.mean)[where].mean(), sick.std[where].mean()
        held = np.mean((np.abs(sick.mean - (brain - contrast)) < 1.645 * sick.std)[where])
        rise = std / healthy.std[where].mean() - 1
        rows.append([contrast, acceleration, f"{seen / contrast:.0%}", seen / std, f"{rise:+.0%}", f"{held:.0%}"])
        column, row = axes[:, _ACCELERATIONS.index(acceleration)], 1 + 2 * _CONTRASTS.index(contrast)
        column[0].set_title(f"R = {acceleration}")
        for axis, image in ((column[0], healthy.mean), (column[row], sick.mean)):
            axis.imshow(image, cmap="gray", vmin=40, vmax=170)
        column[row + 1].imshow(sick.std, vmin=0, vmax=15)
    for axis in axes.flat:
        axis.set_axis_off()
    header = ["Contrast", "R", "Contrast kept", "÷ standard deviation", "Map at the lesion", "90% intervals hold"]
    Report("lesion").table("Dark 3×3 lesions", header, rows, digits=1)
    canvas.savefig(OUTPUT / "lesion.png", dpi=100)


if __name__ == "__main__":
    main()
