"""The k-space of a frame's reference, over the frame's own field of view."""

from __future__ import annotations

import numpy as np

from gadgets.frames.frame import stated_centre
from gadgets.frames.lines import Line
from gadgets.frames.reference import Reference
from gadgets.layouts import readout
from gadgets.layouts.grid import extent
from gadgets.layouts.header_checks import following_trajectory
from gadgets.layouts.placing import KSpace, cells_of, distinct, place_measured, steps_and_power
from gadgets.layouts.repeats import aligning_phases
from gadgets.mrd.header import EncodingSpace, ScanHeader
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError
from recon_core.numerics.fourier import resize
from recon_core.planes import Readouts

_REFERENCE_SIZE = 64  # coil maps need no more of k-space


def reference_lines(reference: Reference, header: ScanHeader) -> list[Line]:
    """Its lines in a fixed order, without those that are not finite: they cost only the frame that they belong to."""
    if "lines" not in reference.assembled:
        lines = [line for line in reference.lines if np.isfinite(line.kept).all()]
        if not lines:
            raise ReconError("the lines for the coil maps hold NaN or infinite samples")
        reference.assembled["lines"] = distinct(following_trajectory(lines, header.encoding_space(lines[0].space), []))
    return reference.assembled["lines"]


def assemble_reference(
    reference: Reference, kspace: KSpace, centre: tuple[int, int], length: int, header: ScanHeader, limits: Limits
) -> Readouts:
    """The centre of the calibration lines' k-space, over the field of view of `kspace`."""
    lines = reference_lines(reference, header)
    z, y, x = kspace.axes
    size = x.solved
    space = header.encoding_space(lines[0].space)
    windows = readout.find_windows(lines, space, [])
    if space != header.encoding_space(kspace.head.encoding_space_ref):
        length, size = _own_readout(windows, space, kspace)
    centre = reference_origin(reference, centre, header)
    shape = (min(z.solved, _REFERENCE_SIZE), min(y.solved, _REFERENCE_SIZE), length)
    limits.check_grid(lines[0].coils, shape)
    cells, phases = cells_of(lines, centre, shape), aligning_phases(lines, [])
    windows = readout.centre_windows(windows, length)
    values, counts, _ = place_measured(lines, windows, cells, shape, header.conjugate, phases, size, is_lenient=True)
    is_measured, size = (counts.max(-1) > 0), x.solved if kspace.is_volume else min(size, _REFERENCE_SIZE)
    counts = resize(counts, [size])
    return Readouts(resize(values, [size])[:, (counts.max(-1) > 0)[is_measured]], counts)


def reference_origin(reference: Reference, centre: tuple[int, int], header: ScanHeader) -> tuple[int, int]:
    """The steps (kz, ky) at its centre, given those of the image."""
    lines = reference_lines(reference, header)
    return _own_origin(lines, header.encoding_space(lines[0].space)) if reference.is_separate else centre


def _own_readout(windows: list[readout.Window], space: EncodingSpace, kspace: KSpace) -> tuple[int, int]:
    """For a reference with its own encoding space: its readout length, and the points that span the image's view."""
    length, view = readout.full_readout(windows, extent(space, 0, windows[0].stop - windows[0].start))
    z, y, x = (axis.spacing * axis.interpolated for axis in kspace.axes)
    _, own_y, own_z = space.encoded.field_of_view
    pairs = [(min(view, x), x), (own_y or y, y), *([(own_z or z, z)] if kspace.is_volume else [])]
    if any(abs(own / wanted - 1) > 0.03 for own, wanted in pairs):
        raise ReconError("the reference scan has another field of view than the image, so its coil maps would not fit")
    return length, min(round(length * x / view), length)


def _own_origin(lines: list[Line], space: EncodingSpace) -> tuple[int, int]:
    """A reference scan is numbered like the image or from zero: take whichever centre lies nearer its peak."""
    origin = []
    for axis, (steps, power) in enumerate(steps_and_power(lines)):
        candidates = [stated_centre(space, axis, steps), int(steps.min() + steps.max() + 1) // 2]
        origin.append(candidates[int(np.argmin(np.abs(np.subtract(candidates, np.argmax(power)))))])
    return origin[0], origin[1]
