"""A Cartesian volume is transformed along its readout, and each (kz, ky) plane is one measurement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.layouts.base import OnDemand, Plan
from gadgets.layouts.cartesian import CartesianLayout, Division, times
from gadgets.layouts.grid import as_planes
from gadgets.layouts.joining import join
from gadgets.layouts.placing import KSpace, spread
from gadgets.mrd.header import ScanHeader
from recon_core.errors import ReconError
from recon_core.model.labels import Labels
from recon_core.model.measurement import Measurement, unit_for
from recon_core.numerics.fourier import resize
from recon_core.result import Reconstruction


class VolumeLayout(CartesianLayout):
    def accepts(self, release: Release, header: ScanHeader) -> bool:
        return release.partitions > 1

    def divide(self, kspace: KSpace, covariance: np.ndarray | None, stream: tuple[int, ...]) -> Division:
        z, y, x = kspace.axes
        pattern = kspace.counts.max(-1)
        measured = np.count_nonzero(resize(kspace.counts, [x.interpolated]), axis=-1)[pattern > 0]
        if measured.min() < 0.5 * min(x.solved, x.interpolated):
            raise ReconError("a volume needs whole readouts, and some of these lack more than half of their samples")
        share = float(measured.mean()) / x.solved  # zeros in place of samples bring no noise
        noise = share * (kspace.noise_estimate() if covariance is None else covariance)
        planes, first_steps = as_planes(kspace.lines, x, may_overwrite=True), kspace.first_steps
        references = None if kspace.reference_lines is None else as_planes(kspace.reference_lines, x)
        in_reference = np.zeros(0, bool) if kspace.reference_counts is None else kspace.reference_counts.max(-1) > 0

        strengths = [np.linalg.norm(one) for one in planes]
        unit = unit_for(max(np.abs(one).max() for one in planes))  # of all planes, so that a slab need not copy them

        def plane(index: int) -> Measurement:
            measurement = Measurement.of(
                spread(planes[index], pattern > 0),
                pattern,
                reference=None if references is None else spread(references[index], in_reference),
                reference_mask=in_reference,
                noise_covariance=noise,
                output_shape=(z.interpolated, y.interpolated),
                stream=(*stream, index),
            ).in_unit(unit)
            return replace(
                measurement, rows=Labels("partition", first_steps[0]), columns=Labels("line", first_steps[1])
            )

        description = f"planes of {times(pattern.shape)} (partition, phase)"
        return Division(OnDemand(plane, len(planes)), pattern, description, share**0.5, int(np.argmax(strengths)))

    def join(self, plan: Plan, results: Sequence[Reconstruction]) -> Reconstruction:
        return join(plan, results, -1)
