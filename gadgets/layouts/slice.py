"""A Cartesian 2-D slice is one measurement."""

from __future__ import annotations

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.layouts.cartesian import CartesianLayout, Division, times
from gadgets.layouts.placing import KSpace
from gadgets.layouts.timing import along_rows
from gadgets.mrd.header import ScanHeader
from recon_core.inputs import checked_counts, measurement_of
from recon_core.model.labels import Labels
from recon_core.samplings.grid import Grid


class SliceLayout(CartesianLayout):
    def accepts(self, release: Release, header: ScanHeader) -> bool:
        return release.partitions == 1

    def divide(self, kspace: KSpace, covariance: np.ndarray | None, stream: tuple[int, ...]) -> Division:
        _, y, x = kspace.axes
        reference = kspace.reference
        measurement = measurement_of(
            kspace.samples[:, 0],
            grid_of(kspace),
            reference=None if reference is None else reference[:, 0],
            reference_mask=None if kspace.reference_readouts is None else kspace.reference_readouts.counts[0] > 0,
            noise_covariance=covariance,
            output_shape=(y.interpolated, x.interpolated),
            stream=stream,
        )
        return Division([measurement], kspace.counts[0], f"{times([y.solved, x.solved])} (phase, readout)")


def grid_of(kspace: KSpace) -> Grid:
    """The sampling of a slice."""
    down, across = (axis.spacing * axis.interpolated / axis.solved for axis in kspace.axes[1:])
    counts, rows = checked_counts(kspace.counts[0], "k-space"), Labels("line", kspace.first_steps[1])
    return Grid(counts=counts, rows=rows, timing=along_rows(kspace.timing), pixel_size=(down, across))
