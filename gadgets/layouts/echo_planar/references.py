"""The reference scan of an echo-planar or multiband frame, which may be echo-planar itself or an ordinary scan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gadgets.frames.reference import Reference
from gadgets.layouts.base import ScanContext
from gadgets.layouts.echo_planar.trains import Trains
from gadgets.layouts.placing import KSpace
from gadgets.layouts.reference_assembly import assemble_reference, reference_lines, reference_origin
from gadgets.mrd.header import ScanHeader
from recon_core.corrections.line_phases import with_phases_of_reference
from recon_core.inputs import checked_counts, measurement_of
from recon_core.model.measurement import Measurement
from recon_core.planes import among_zeros
from recon_core.samplings.grid import Grid


def reference_measurement(
    reference: Reference,
    kspace: KSpace,
    like: Measurement,
    trains: Trains | None,
    header: ScanHeader,
    scan: ScanContext,
) -> Measurement:
    """With its own phases estimated, once for all the frames that use it.

    `kspace`, `like` and `trains` are the frame's, and `header` is that of its lines on their grid.
    """
    key = "phased", kspace.axes, kspace.first_steps, kspace.head.encoding_space_ref, like.noise_covariance is None
    if key not in reference.assembled:
        own = _trains_of(reference, kspace, trains, scan)
        source = reference if own is None else replace(reference, lines=own.lines, assembled={})
        centre = (0, kspace.first_steps[1] + kspace.axes[1].solved // 2)
        length = round(kspace.axes[2].solved * kspace.oversampling)
        values, counts = assemble_reference(source, kspace, centre, length, header, scan.limits)
        sampling, rows = Grid(counts=checked_counts(counts[0] > 0, "the reference")), counts.shape[1]
        if own is not None:
            first = reference_origin(source, centre, header)[1] - rows // 2
            sampling = own.sampling(
                sampling, lambda line: row if 0 <= (row := line.position[1] - first) < rows else None
            )
        covariance = None if like.noise_covariance is None else like.noise_covariance * like.unit**2
        measurement = measurement_of(
            among_zeros(values, np.asarray(counts.any(-1)))[:, 0], sampling, noise_covariance=covariance
        )
        reference.assembled[key] = with_phases_of_reference(measurement)
    return reference.assembled[key]


def _trains_of(reference: Reference, kspace: KSpace, trains: Trains | None, scan: ScanContext) -> Trains | None:
    """None for ordinary lines that the header describes as they are."""
    usable = {id(line.acquisition) for line in reference_lines(reference, scan.header)}
    lines = [line for line in reference.lines if id(line.acquisition) in usable]
    space, frames = (scan.header.encoding_space(index) for index in (lines[0].space, kspace.head.encoding_space_ref))
    alternates = len({line.is_reversed for line in lines}) == 2
    if trains is None or not (space is frames or (alternates and space.is_echo_planar)):
        return None
    has_ramps = alternates or len(set(trains.polarities)) == 1
    return Trains.of(lines, scan.header, kspace.axes[2].solved, [], has_ramps)
