"""The units of a trajectory, which ISMRMRD leaves open. They are found from how far it reaches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gadgets.layouts.grid import Extent
from recon_core.checks.reach import UNIT_WORDS, distance_from_full, doubts_about_reach, share_of_matrix
from recon_core.errors import ReconError
from recon_core.findings import Finding

_BELIEVED_REACH = (0.35, 1.6)  # shares of the matrix that a trajectory may span, for its units to be believed


class Units(NamedTuple):
    factors: np.ndarray  #: that take (kx, ky) to cycles per field of view of the image
    description: str


def find_units(points: np.ndarray, x: Extent, y: Extent, chosen: str | None, findings: list[Finding]) -> Units:
    """The units, or the `chosen` ones, in which these points (..., 2) come closest to filling the matrix."""
    views, matrix = np.array([x.recon_view, y.recon_view]), np.array([x.recon, y.recon])
    # The header's y may count shots, so only x tells whether the image is interpolated or the readout oversampled.
    acquired = matrix * min(x.encoded / x.encoded_view * x.recon_view / x.recon, 1)
    candidates = [
        ("cycles-per-fov", np.ones(2)),
        ("normalised", acquired),
        ("radians", acquired / (2 * np.pi)),
        ("per-metre", views / 1000),
        ("cycles-per-fov", np.full(2, x.recon_view / x.encoded_view)),  # of an oversampled readout
    ]

    def reach(factors: np.ndarray) -> float:
        return share_of_matrix(points * factors, acquired)

    allowed = [candidate for candidate in candidates if chosen in (None, candidate[0])]
    name, factors = min(allowed, key=lambda candidate: distance_from_full(reach(candidate[1])))
    share, peak = reach(factors), np.abs(points).max()
    if chosen is None and not _BELIEVED_REACH[0] <= share <= _BELIEVED_REACH[1]:
        raise ReconError(
            f"the trajectory reaches {peak:.4g}, which fits a matrix of {x.recon} in none of the usual units; "
            f"name them with the option 'trajectory-units' ({', '.join(UNIT_WORDS)})"
        )
    findings += doubts_about_reach(share, name)
    return Units(factors, f"{UNIT_WORDS[name]}, " + ("as given" if chosen else f"assumed since it reaches {peak:.4g}"))
