"""A Cartesian volume is the planes across its readout."""

from __future__ import annotations

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.layouts.cartesian import CartesianLayout, Division, times
from gadgets.layouts.placing import KSpace
from gadgets.mrd.header import ScanHeader
from recon_core.planes import Planes


class VolumeLayout(CartesianLayout):
    axis = -1

    def accepts(self, release: Release, header: ScanHeader) -> bool:
        return release.partitions > 1

    def divide(self, kspace: KSpace, covariance: np.ndarray | None, stream: tuple[int, ...]) -> Division:
        planes = Planes.of(
            kspace.readouts,
            [axis.interpolated for axis in kspace.axes],
            kept=kspace.axes[2].kept,
            reference=kspace.reference_readouts,
            covariance=covariance,
            stream=stream,
            first_steps=kspace.first_steps,
            timing=kspace.timing._replace(dwell=0.0),
        )
        pattern = planes.sampling.counts
        description = f"planes of {times(pattern.shape)} (partition, phase)"
        return Division(planes, pattern, description, planes.noise_factor, planes.strongest)
