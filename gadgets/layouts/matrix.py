"""The matrix whose pixels a normalised trajectory refers to. The header may offer several, or the wrong one.

Siemens' converter gives the interpolated columns as the encoded x. Others put the samples of a shot there, and the
shots in y. And the image may be coarser than what was measured.
"""

from __future__ import annotations

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from gadgets.layouts.grid import Extent
from recon_core.calibration.centre import sampled_radius
from recon_core.calibration.outline import outline_along, spacing_of_spokes
from recon_core.findings import Finding

_ALIKE, _FARTHEST = 0.08, 4.5  # the logarithm of two sizes that count as one; and the ratio of two that may be rivals
_NEAR = (0.82, 1.22)  # a y that is this close to another matrix is no sign of interpolation, and counts something else
_USUAL_WIDTH = (0.6, 1.15)  # of an object's blurred outline, in fields of view
_USUAL_SPACING, _WIDEST_SPACING = 0.5, 1.2  # along a spoke, in cycles per field of view
_LEAST_RADIUS = 6  # up to which a spiral usually has no gaps


class Matrices(NamedTuple):
    """Each is given by its columns over the image's field of view."""

    usual: float  #: the encoded matrix, or the image's if that is coarser
    stated: list[float]  #: by the encoded matrix, along those axes that do not count samples or shots

    @classmethod
    def of(cls, x: Extent, y: Extent, samples: int, shots: Container[int]) -> Matrices:
        """`shots` are the counts that y may stand for."""
        by_x, by_y = (axis.encoded / axis.encoded_view * axis.recon_view / axis.recon * x.recon for axis in (x, y))
        is_oversampled = x.encoded_view > (1 + _ALIKE) * x.recon_view
        usual = by_x if is_oversampled and by_x < _FARTHEST * x.recon else min(by_x, x.recon)
        stated = [by_x] * (is_oversampled or by_x <= x.recon or x.encoded != samples)
        is_odd = any(_NEAR[0] < by_y / size < _NEAR[1] and not _is_among(by_y, [size]) for size in [usual, *stated])
        stated += [by_y] * (y.encoded not in shots and not is_odd)
        return cls(usual, [size for size in stated if 1 / _FARTHEST < size / usual < _FARTHEST])


def _is_among(size: float, sizes: list[float]) -> bool:
    return any(abs(np.log(size / other)) < _ALIKE for other in sizes)


def find_matrix(
    matrices: Matrices, samples: np.ndarray, counts: np.ndarray, points: np.ndarray, findings: list[Finding]
) -> float:
    """The one with the fewest objections, given the points in cycles per field of view under the usual one."""
    usual, stated, spacing = *matrices, spacing_of_spokes(points, counts)

    def against_samples(size: float) -> int:
        if spacing is None:
            return int(sampled_radius(points * (size / usual), counts) < _LEAST_RADIUS)
        step = spacing * size / usual
        return (not _is_among(step, [_USUAL_SPACING])) + (step > _WIDEST_SPACING)

    def against(size: float) -> int:
        """That the header lacks it; that the samples would lie oddly; that the object would be too small or large."""
        width = outline_along(samples, counts, points * (size / usual)).width.max()
        fits = _USUAL_WIDTH[0] < width < _USUAL_WIDTH[1]
        return (not _is_among(size, stated or [usual])) + against_samples(size) + (not fits)

    sizes = [usual]
    for size in stated:
        sizes += [size] * (not _is_among(size, sizes))
    # The header may hold nothing but an interpolated matrix. The data can then raise a doubt, but not name the size.
    unstated = usual * (max(_USUAL_SPACING / spacing, 0.5) if spacing else 0.5)
    is_possible = unstated < usual and not _is_among(unstated, sizes) and against_samples(usual) > 0
    if len(sizes) == 1 and not is_possible:
        return usual
    counted = {size: against(size) for size in sizes}
    taken, *rivals = sorted(sizes, key=lambda size: counted[size])
    is_plain = taken > usual and not counted[taken] and all(_is_among(size, [taken]) for size in stated)
    doubts = [
        size
        for size in rivals
        if counted[size] == counted[taken] or (size == usual and counted[size] == counted[taken] + 1 and not is_plain)
    ]
    doubts += [unstated] * (is_possible and against(unstated) < counted[taken])
    if not doubts:
        return taken
    text = (
        f"The trajectory is normalised, and was taken to span a matrix of {taken:.0f}. The data would also suit one of "
        f"{doubts[0]:.0f}; if that is right, the image has the wrong size."
    )
    findings.append(Finding.of("trajectory-units", text))
    return taken
