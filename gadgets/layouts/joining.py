"""The results of a frame's measurements as one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gadgets.images.series import SERIES
from gadgets.layouts.base import Plan
from gadgets.layouts.seams import without_seams
from recon_core.numerics.fourier import resize
from recon_core.result import Diagnostics, Reconstruction

_TYPICAL = (
    "noise_std", "thermal_noise_std", "prior_weight", "prior_width", "widening", "median_contrast_recovery",
    "faintest_lesion",
)  # fmt: skip


def join(plan: Plan, results: Sequence[Reconstruction], axis: int) -> Reconstruction:
    """The results are the planes across this axis of (z, y, x), counted from the end."""
    if plan.settings.couples:
        results = without_seams(results)
    pixels, size = _stacked_pixels(results, axis, plan.shape), plan.settings.lesion_size
    if len(results) == 1:
        return Reconstruction(diagnostics=results[0].diagnostics, **pixels)
    diagnostics = _summary(results)
    if diagnostics.faintest_lesion is not None and not plan.settings.couples:
        # A cube spans several planes, whose errors are independent.
        diagnostics = replace(diagnostics, faintest_lesion=diagnostics.faintest_lesion / size**0.5)
        padding = [((size - 1) // 2, size // 2) if each == axis else (0, 0) for each in range(-3, 0)]
        padded = np.pad(pixels["contrast_recovery"], padding, "edge")
        pixels["contrast_recovery"] = sliding_window_view(padded, size, axis).mean(-1)
    if not plan.has_noise_scan and plan.settings.noise_std is None:  # the planes were handed one estimate
        diagnostics = replace(diagnostics, noise_source="data")
    return Reconstruction(diagnostics=diagnostics, **pixels)


def _stacked_pixels(results: Sequence[Reconstruction], axis: int, shape: Sequence[int]) -> dict[str, Any]:
    """Each series that the results have, by name: stacked along a new `axis`, and cropped to `shape`."""
    names = [*(series.name for series in SERIES), "zero_filled"]
    images = {name: [getattr(result, name) for result in results] for name in names}
    return {
        name: resize(np.stack(each, axis).astype(np.float32, copy=False), shape)
        for name, each in images.items()
        if each[0] is not None
    }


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
