"""A Cartesian 2-D slice is one measurement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.layouts.base import Plan
from gadgets.layouts.cartesian import CartesianLayout, Division, times
from gadgets.layouts.joining import join
from gadgets.layouts.placing import KSpace
from gadgets.mrd.header import ScanHeader
from recon_core.model.labels import Labels
from recon_core.model.measurement import Measurement
from recon_core.result import Reconstruction


class SliceLayout(CartesianLayout):
    def accepts(self, release: Release, header: ScanHeader) -> bool:
        return release.partitions == 1

    def divide(self, kspace: KSpace, covariance: np.ndarray | None, stream: tuple[int, ...]) -> Division:
        _, y, x = kspace.axes
        reference = kspace.reference
        measurement = Measurement.of(
            kspace.samples[:, 0],
            kspace.counts[0],
            reference=None if reference is None else reference[:, 0],
            reference_mask=None if kspace.reference_counts is None else kspace.reference_counts[0] > 0,
            noise_covariance=covariance,
            output_shape=(y.interpolated, x.interpolated),
            stream=stream,
        )
        measurement = replace(measurement, rows=Labels("line", kspace.first_steps[1]))
        return Division([measurement], kspace.counts[0], f"{times([y.solved, x.solved])} (phase, readout)")

    def join(self, plan: Plan, results: Sequence[Reconstruction]) -> Reconstruction:
        return join(plan, results, -3)
