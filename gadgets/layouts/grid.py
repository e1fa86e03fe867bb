"""From the header's matrices and fields of view, and the lines that really came, to the grids of a reconstruction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gadgets.mrd.header import EncodingSpace
from recon_core.numerics.filters import despiked

LARGEST_SHIFT = 2  #: a stated centre that is off by no more is taken for a rounding; the shift only tilts the phase
_ROUNDING = 0.004  # fields of view that differ by less than this share have the same pixels
_CLEAR_PEAK = 4.0  # over the power at the stated centre


class Extent(NamedTuple):
    """One axis as the header states it, with what is missing filled in. Fields of view are in mm."""

    encoded: int
    encoded_view: float
    recon: int
    recon_view: float


class Axis(NamedTuple):
    """One axis of a reconstruction. The first two sizes span the same field of view."""

    solved: int  #: points of the grid that is sampled on
    interpolated: int  #: points that each sample is interpolated to
    kept: int  #: of those, the central ones that make the image
    spacing: float  #: mm between them


def extent(space: EncodingSpace, axis: int, received: int) -> Extent:
    """Axis 0, 1 or 2 (x, y, z) of the header. `received` stands in for a matrix that it does not give."""
    encoded, recon = space.encoded.matrix[axis], space.recon.matrix[axis]
    encoded_view, recon_view = space.encoded.field_of_view[axis], space.recon.field_of_view[axis]
    if encoded <= 1:
        encoded = recon if recon > 1 else received
    if recon <= 1:
        recon, recon_view = encoded, encoded_view
    if not (encoded_view and recon_view):  # a larger encoded matrix is then oversampling, a smaller one low resolution
        ratio = max(encoded / recon, 1)
        recon_view = recon_view or encoded_view / ratio or float(recon)
        encoded_view = recon_view * ratio
    return Extent(encoded, encoded_view, recon, recon_view)


def plan_axis(solved: int, view: float, stated: Extent) -> Axis:
    """The axis for `solved` points over `view` mm. The fields of view decide what is cropped, not the matrices."""
    exact = stated.recon * view / stated.recon_view
    interpolated = solved if abs(exact - solved) < max(0.75, _ROUNDING * solved) else max(round(exact), 1)
    return Axis(solved, interpolated, stated.recon, view / interpolated)


def plan_phase_axis(steps: np.ndarray, centre: int, stated: Extent) -> tuple[Axis, int]:
    """A phase-encoding axis, and the step at its centre. It widens for outlying steps that the image can resolve."""
    size, first, last = stated.encoded, int(steps.min()), int(steps.max())
    if last - first < size:
        fitting = min(max(centre, last - (size - 1) // 2), first + size // 2)
        centre = fitting if abs(fitting - centre) <= LARGEST_SHIFT else centre
    needed = max(2 * (centre - first), 2 * (last - centre) + 1)
    resolved = plan_axis(size, stated.encoded_view, stated).interpolated
    if needed > size:
        size = max(size, min(needed + needed % 2, resolved))
    return plan_axis(size, stated.encoded_view, stated), centre


def true_centre(power: np.ndarray, stated: int) -> int:
    """The stated centre of k-space, unless the power along the axis has a clear peak elsewhere.

    Steps that were not measured have no power. A lone spike is no peak, and nor is the edge of a gap at the centre.
    """
    steps = np.flatnonzero(power)
    if len(steps) < 3:
        return stated
    values = power[steps]
    coarse = int(np.argmax(despiked(values)))
    peak = max(steps[max(coarse - 1, 0) : coarse + 2].tolist(), key=lambda step: power[step])
    between = steps[(np.abs(steps - stated) < abs(peak - stated)) & ((steps - stated) * (peak - stated) >= 0)]
    if abs(peak - stated) <= LARGEST_SHIFT + 1 or not len(between):
        return stated
    distances = np.abs(steps - stated)
    near = values[distances <= max(distances.min(), LARGEST_SHIFT)].max()
    return peak if power[peak] > _CLEAR_PEAK * near else stated
