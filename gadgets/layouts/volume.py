"""A Cartesian volume is transformed along its readout, and each (kz, ky) plane is one measurement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gadgets.frames.buffer import Release
from gadgets.layouts.base import Plan
from gadgets.layouts.cartesian import CartesianLayout, Division, stacked_pixels, times
from gadgets.layouts.grid import Axis
from gadgets.layouts.placing import KSpace
from gadgets.mrd.header import ScanHeader
from recon_core.calibration.noise import estimate_noise_covariance
from recon_core.errors import ReconError
from recon_core.model.labels import Labels
from recon_core.model.measurement import Measurement
from recon_core.numerics.fourier import resize, to_image
from recon_core.result import Diagnostics, Reconstruction

_TYPICAL = (
    "noise_std", "thermal_noise_std", "prior_weight", "prior_width", "widening", "median_contrast_recovery",
    "faintest_lesion",
)  # fmt: skip


class VolumeLayout(CartesianLayout):
    def accepts(self, release: Release, header: ScanHeader) -> bool:
        return release.partitions > 1

    def divide(self, kspace: KSpace, covariance: np.ndarray | None, stream: tuple[int, ...]) -> Division:
        z, y, x = kspace.axes
        pattern = kspace.counts.max(-1)
        measured = np.count_nonzero(resize(kspace.counts, [x.interpolated]), axis=-1)[pattern > 0]
        if measured.min() < 0.5 * min(x.solved, x.interpolated):
            raise ReconError("a volume needs whole readouts, and some of these lack more than half of their samples")
        if covariance is None:
            covariance = estimate_noise_covariance(kspace.samples, kspace.counts)
        share = float(measured.mean()) / x.solved  # zeros in place of samples bring no noise
        planes = _along_readout(kspace.samples, x)
        references = [None] * len(planes) if kspace.reference is None else _along_readout(kspace.reference, x)
        shared: dict[str, Any] = {
            "reference_mask": None if kspace.reference_counts is None else kspace.reference_counts.max(-1) > 0,
            "noise_covariance": share * covariance,
            "output_shape": (z.interpolated, y.interpolated),
        }
        labels: dict[str, Any] = {
            "rows": Labels("partition", kspace.first_steps[0]),
            "columns": Labels("line", kspace.first_steps[1]),
        }
        measurements = (
            replace(Measurement.of(plane, pattern, reference=reference, stream=(*stream, index), **shared), **labels)
            for index, (plane, reference) in enumerate(zip(planes, references, strict=True))
        )
        description = f"planes of {times(pattern.shape)} (partition, phase)"
        return Division(measurements, len(planes), pattern, description, share**0.5)

    def join(self, plan: Plan, results: Sequence[Reconstruction]) -> Reconstruction:
        diagnostics = _summary(results)
        pixels, size = stacked_pixels(results, -1, plan.shape), plan.settings.lesion_size
        if diagnostics.faintest_lesion is not None:  # a cube spans several planes, whose errors are independent
            diagnostics = replace(diagnostics, faintest_lesion=diagnostics.faintest_lesion / size**0.5)
            padded = np.pad(pixels["contrast_recovery"], ((0, 0), (0, 0), ((size - 1) // 2, size // 2)), "edge")
            pixels["contrast_recovery"] = sliding_window_view(padded, size, -1).mean(-1)
        if not plan.has_noise_scan and plan.settings.noise_std is None:  # the planes were handed one estimate
            diagnostics = replace(diagnostics, noise_source="data")
        return Reconstruction(diagnostics=diagnostics, **pixels)


def _along_readout(samples: np.ndarray, x: Axis) -> np.ndarray:
    """The planes (x, coil, kz, ky) that the image keeps, at the intensity of the grid that was measured."""
    count = min(x.interpolated, x.kept)
    planes = np.empty((count, *samples.shape[:-1]), np.complex64)
    for coil, values in enumerate(samples):
        profile = resize(to_image(resize(values, [x.interpolated]), [-1]), [count])
        planes[:, coil] = np.moveaxis(profile, -1, 0) * np.sqrt(x.interpolated / x.solved)
    return planes


def _summary(results: Sequence[Reconstruction]) -> Diagnostics:
    """The diagnostics of a volume: the worst of the planes that cut the object, and their typical noise and prior."""
    brightness = np.array([result.mean.max() for result in results])
    planes = [
        result.diagnostics for result, peak in zip(results, brightness, strict=True) if peak >= 0.1 * brightness.max()
    ]
    worst = max(planes, key=lambda plane: (len(plane.warnings), plane.monte_carlo_error))
    warned = sum(bool(plane.warnings) for plane in planes)
    typical: dict[str, Any] = {
        name: float(np.median([getattr(plane, name) for plane in planes]))
        for name in _TYPICAL
        if getattr(worst, name) is not None
    }
    return replace(
        worst,
        converged=all(plane.converged for plane in planes),
        model_fits=all(plane.model_fits for plane in planes),
        effective_sample_size=min(plane.effective_sample_size for plane in planes),
        r_hat=max(plane.r_hat for plane in planes),
        monte_carlo_error=max(plane.monte_carlo_error for plane in planes),
        residual=max(plane.residual for plane in planes),
        map_sets=max(plane.map_sets for plane in planes),
        seconds=sum(result.diagnostics.seconds for result in results),
        warnings=(f"{warned} of {len(planes)} planes gave warnings, such as:", *worst.warnings) if warned else (),
        faulty_rows=tuple(sorted({row for plane in planes for row in plane.faulty_rows})),
        faulty_columns=tuple(sorted({column for plane in planes for column in plane.faulty_columns})),
        **typical,
    )
