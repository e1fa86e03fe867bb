"""The units of a trajectory, which ISMRMRD leaves open. They are found from how far it reaches."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gadgets.layouts.grid import Extent
from gadgets.layouts.matrix import Matrices
from recon_core.checks.reach import (
    PIXEL_UNITS,
    UNIT_WORDS,
    USUAL_REACH,
    distance_from_full,
    doubts_about_reach,
    share_of_matrix,
)
from recon_core.errors import ReconError
from recon_core.findings import Finding

_BELIEVED_REACH = (0.35, 1.6)  # shares of the matrix that a trajectory may span, for its units to be believed


class Units(NamedTuple):
    factors: np.ndarray  #: that take (kx, ky) to cycles per field of view of the image
    description: str
    shape: tuple[int, int]  #: (y, x) over that field of view: the matrix that the trajectory was planned to fill


def find_units(
    points: np.ndarray,
    x: Extent,
    y: Extent,
    matrices: Matrices,
    chosen: str | None,
    by_data: Callable[[np.ndarray], float],
    findings: list[Finding],
) -> Units:
    """The units, or the `chosen` ones, in which these points (..., 2) come closest to filling the matrix.

    Units of a pixel fill any matrix. `by_data` then picks one, given the factors under the usual one.
    """
    views, shape = np.array([x.recon_view, y.recon_view]), np.array([1, y.recon / x.recon])
    usual, peak = shape * matrices.usual, np.abs(points).max()
    candidates = [
        ("cycles-per-fov", np.ones(2)),
        *((name, usual / span) for name, span in PIXEL_UNITS.items()),
        ("per-metre", views / 1000),
        ("radians-per-metre", views / (2000 * np.pi)),
        ("cycles-per-fov", np.full(2, x.recon_view / x.encoded_view)),  # of an oversampled readout
    ]
    allowed = [candidate for candidate in candidates if chosen in (None, candidate[0])]
    fits = [(share_of_matrix(points * factors, usual), name, factors, usual) for name, factors in allowed]
    if not any(USUAL_REACH[0] <= fit[0] <= USUAL_REACH[1] for fit in fits):
        others = [
            (share_of_matrix(points * factors, size * shape), name, factors, size * shape)
            for size in matrices.stated
            for name, factors in allowed
            if name not in PIXEL_UNITS
        ]
        fits += [fit for fit in others if USUAL_REACH[0] <= fit[0] <= USUAL_REACH[1]]
    share, name, factors, matrix = min(fits, key=lambda fit: distance_from_full(fit[0]))
    if chosen is None and not _BELIEVED_REACH[0] <= share <= _BELIEVED_REACH[1]:
        raise ReconError(
            f"the trajectory reaches {peak:.4g}, which fits a matrix of {x.recon} in none of the usual units; "
            f"name them with the option 'trajectory-units' ({', '.join(UNIT_WORDS)})"
        )
    findings += doubts_about_reach(share, name)
    if name in PIXEL_UNITS:
        matrix = shape * by_data(factors)
        factors = matrix / PIXEL_UNITS[name]
    description = f"{UNIT_WORDS[name]}, " + ("as given" if chosen else f"assumed since it reaches {peak:.4g}")
    columns, rows = (max(round(size), 1) for size in matrix)
    return Units(factors, description + f", for a matrix of {columns}" * (columns != x.recon), (rows, columns))
