"""The units of a trajectory, which ISMRMRD leaves open. They are found from how far it reaches."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gadgets.layouts.grid import Extent
from recon_core.errors import ReconError

#: Shares of the matrix that a trajectory may span: without a remark, and for its units to be believed at all.
_USUAL_REACH, _BELIEVED_REACH = (0.8, 1.2), (0.35, 1.6)
_WORDS = {
    "normalised": "normalised to ±0.5",
    "radians": "in radians per pixel (±π)",
    "cycles-per-fov": "in cycles per field of view",
    "per-metre": "in 1/m",
}


class Units(NamedTuple):
    factors: np.ndarray  #: that take (kx, ky) to cycles per field of view of the image
    description: str


def find_units(points: np.ndarray, x: Extent, y: Extent, chosen: str | None, warnings: list[str]) -> Units:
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
        """Spokes and spirals fill a disc, and lines a square."""
        shares = points * (2 * factors / acquired)
        return float(min(np.abs(shares).max(), np.linalg.norm(shares, axis=-1).max(), key=distance))

    def distance(share: float) -> float:
        return round(abs(math.log(max(share, 1e-30))), 3)

    allowed = [candidate for candidate in candidates if chosen in (None, candidate[0])]
    name, factors = min(allowed, key=lambda candidate: distance(reach(candidate[1])))
    share, peak = reach(factors), np.abs(points).max()
    if chosen is None and not _BELIEVED_REACH[0] <= share <= _BELIEVED_REACH[1]:
        raise ReconError(
            f"the trajectory reaches {peak:.4g}, which fits a matrix of {x.recon} in none of the usual units; "
            f"name them with the option 'trajectory-units' ({', '.join(_WORDS)})"
        )
    if not _USUAL_REACH[0] <= share <= _USUAL_REACH[1]:
        warnings.append(
            f"The trajectory, taken to be {_WORDS[name]}, spans {share:.0%} of the matrix. If those are not its "
            "units, the image has the wrong size."
        )
    return Units(factors, f"{_WORDS[name]}, " + ("as given" if chosen else f"assumed since it reaches {peak:.4g}"))
