"""Whether a trajectory fills the image's matrix. If it does not, its units are probably not those assumed."""

from __future__ import annotations

import math

import numpy as np

from recon_core.findings import Finding

USUAL_REACH = (0.8, 1.2)  #: the shares of the matrix that a trajectory may span without a finding
UNIT_WORDS = {
    "normalised": "normalised to ±0.5",
    "radians": "in radians per pixel (±π)",
    "cycles-per-fov": "in cycles per field of view",
    "per-metre": "in 1/m",
    "plus-minus-one": "normalised to ±1",
    "radians-per-metre": "in rad/m",
}
PIXEL_UNITS = {"normalised": 1.0, "radians": 2 * math.pi, "plus-minus-one": 2.0}  #: with what the matrix spans in each
_SMOOTH = 0.9  # the least median cosine between successive steps of a readout; scattered points have less
#: The spacing of a readout's samples, in cycles per field of view. A spiral's neighbouring turns let it take fewer.
_SPOKE_SPACINGS, _WIDEST_SPIRAL_SPACING = (0.1, 1.2), 3.0


def distance_from_full(share: float) -> float:
    return round(abs(math.log(max(share, 1e-30))), 3)


def share_of_matrix(points: np.ndarray, matrix: np.ndarray) -> float:
    """How far points (..., 2) in cycles per field of view span a matrix (x, y), as a disc or as a square."""
    shares = points * (2 / matrix)
    return float(min(np.abs(shares).max(), np.linalg.norm(shares, axis=-1).max(), key=distance_from_full))


def share_by_spacing(points: np.ndarray, counts: np.ndarray) -> float:
    """The same where no matrix is given, or 1 if there is no telling.

    A readout takes a sample about once a cycle, so its samples count its pixels.
    """
    is_step = (counts[:, 1:] > 0) & (counts[:, :-1] > 0)
    steps = np.diff(points.astype(float), axis=1)
    lengths = np.linalg.norm(steps, axis=-1)
    is_turn = is_step[:, 1:] & is_step[:, :-1]
    if not is_turn.any():
        return 1.0
    cosines = (np.vecdot(steps[:, 1:], steps[:, :-1]) / np.maximum(lengths[:, 1:] * lengths[:, :-1], 1e-30))[is_turn]
    spacing = float(np.median(lengths[is_step]))
    if cosines.min() > 1 - 1e-4:
        return 1.0 if _SPOKE_SPACINGS[0] <= spacing <= _SPOKE_SPACINGS[1] else spacing
    return spacing if np.median(cosines) > _SMOOTH and spacing > _WIDEST_SPIRAL_SPACING else 1.0


def doubts_about_reach(share: float, units: str) -> list[Finding]:
    """For a trajectory that spans this share of the matrix, when taken to be in these units."""
    if USUAL_REACH[0] <= share <= USUAL_REACH[1]:
        return []
    text = (
        f"The trajectory, taken to be {UNIT_WORDS[units]}, spans {share:.0%} of the matrix. If those are not its "
        "units, the image has the wrong size."
    )
    return [Finding.of("trajectory-units", text)]
