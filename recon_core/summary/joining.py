"""The results of a volume's planes as one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon_core.findings import VERDICTS, Finding
from recon_core.model.coupling import Coupling
from recon_core.numerics.fourier import resize
from recon_core.result import Diagnostics, Reconstruction
from recon_core.settings import Settings
from recon_core.summary.seams import without_seams

_TYPICAL = (
    "noise_std", "thermal_noise_std", "prior_weight", "prior_width", "widening", "median_contrast_recovery",
    "faintest_lesion",
)  # fmt: skip


def joined_planes(
    results: Sequence[Reconstruction],
    coupling: Coupling,
    settings: Settings,
    axis: int,
    shape: Sequence[int],
    has_noise_scan: bool,
) -> Reconstruction:
    """The results are the planes across this axis of (z, y, x), counted from the end. `shape` is what is kept."""
    if len(results) == 1:
        return Reconstruction(diagnostics=results[0].diagnostics, **_stacked_pixels(results, axis, shape))
    if coupling.is_spatial:
        results = without_seams(results, sorted((slab.kept for slab in coupling.pieces(len(results))), key=min))
    pixels, diagnostics, size = _stacked_pixels(results, axis, shape), _summary(results), settings.lesion_size
    if diagnostics.faintest_lesion is not None and not coupling.is_spatial:
        # A cube spans several planes, whose errors are independent.
        diagnostics = replace(diagnostics, faintest_lesion=diagnostics.faintest_lesion / size**0.5)
        padding = [((size - 1) // 2, size // 2) if each == axis else (0, 0) for each in range(-3, 0)]
        padded = np.pad(pixels["contrast_recovery"], padding, "edge")
        pixels["contrast_recovery"] = sliding_window_view(padded, size, axis).mean(-1)
    if not has_noise_scan and settings.noise_std is None:  # the planes were handed one estimate
        diagnostics = replace(diagnostics, noise_source="data")
    return Reconstruction(diagnostics=diagnostics, **pixels)


def _stacked_pixels(results: Sequence[Reconstruction], axis: int, shape: Sequence[int]) -> dict[str, Any]:
    """Each array that the results have, by name: stacked along a new `axis`, and cropped to `shape`."""

    def stacked(planes: list[np.ndarray]) -> np.ndarray:
        most = max(map(len, planes))  # a plane may have fewer sets of maps than another
        filled = [np.concatenate([one, 0 * one]) if len(one) < most else one for one in planes]
        return resize(np.stack(filled, axis), shape)

    return {name: stacked([getattr(result, name) for result in results]) for name in results[0].arrays()}


def _summary(results: Sequence[Reconstruction]) -> Diagnostics:
    """The diagnostics of a volume: the worst of the planes that cut the object, and their typical noise and prior."""
    brightness = np.array([result.mean.max() for result in results])
    planes = [
        result.diagnostics for result, peak in zip(results, brightness, strict=True) if peak >= 0.1 * brightness.max()
    ]
    planes.sort(key=lambda plane: (-VERDICTS.index(plane.verdict), -len(plane.findings), -plane.monte_carlo_error))
    typical: dict[str, Any] = {
        name: float(np.median([getattr(plane, name) for plane in planes]))
        for name in _TYPICAL
        if getattr(planes[0], name) is not None
    }
    return replace(
        planes[0],
        converged=all(plane.converged for plane in planes),
        model_fits=all(plane.model_fits for plane in planes),
        effective_sample_size=min(plane.effective_sample_size for plane in planes),
        r_hat=max(plane.r_hat for plane in planes),
        monte_carlo_error=max(plane.monte_carlo_error for plane in planes),
        residual=max(plane.residual for plane in planes),
        map_sets=max(plane.map_sets for plane in planes),
        seconds=sum(result.diagnostics.seconds for result in results),
        faulty_rows=tuple(sorted({row for plane in planes for row in plane.faulty_rows})),
        faulty_columns=tuple(sorted({column for plane in planes for column in plane.faulty_columns})),
        **typical,
    ).with_findings(_examples(planes))


def _examples(planes: Sequence[Diagnostics]) -> list[Finding]:
    """One finding of each code, from the first plane that has it. The first of all says how many planes have any."""
    examples: dict[str, Finding] = {}
    for finding in (finding for plane in planes for finding in plane.findings):
        examples.setdefault(finding.code, finding)
    count = f"{sum(bool(plane.findings) for plane in planes)} of {len(planes)} planes gave warnings, such as: "
    return [replace(one, text=count * (index == 0) + one.text) for index, one in enumerate(examples.values())]
