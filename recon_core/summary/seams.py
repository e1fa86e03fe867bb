"""Smooths the step in the map where two slabs meet, which each of them has widened by its own factor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from recon_core.result import Reconstruction

_NEAREST = 2  # planes on each side of a seam that are compared


def without_seams(planes: Sequence[Reconstruction], slabs: Sequence[range]) -> list[Reconstruction]:
    """The planes of a volume that was sampled in these slabs, with a spread that is continuous."""
    factors = _factors([plane.diagnostics.widening for plane in planes], slabs)
    return [plane if factor == 1 else _widened(plane, factor) for plane, factor in zip(planes, factors, strict=True)]


def _widened(plane: Reconstruction, factor: np.float32) -> Reconstruction:
    def about_mean(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else np.maximum(plane.mean + factor * (values - plane.mean), 0)

    complex_ones = plane.fit_samples
    return replace(
        plane,
        phase_std=None if plane.phase_std is None else np.minimum(factor * plane.phase_std, np.float32(np.pi)),
        fit_samples=None if complex_ones is None else complex_ones[0] + factor * (complex_ones - complex_ones[0]),
        std=factor * plane.std,
        lower=about_mean(plane.lower),
        upper=about_mean(plane.upper),
        samples=about_mean(plane.samples),
        diagnostics=replace(plane.diagnostics, widening=float(factor * plane.diagnostics.widening)),
    )


def _factors(widenings: Sequence[float], slabs: Sequence[range]) -> np.ndarray:
    """For each plane's spread. The narrower slab rises to meet the wider one, and no plane is made narrower."""
    logs, raised = np.log(widenings), np.zeros(len(widenings))
    for before, after in pairwise(map(np.array, slabs)):
        for own, other in ((before[::-1], after), (after, before[::-1])):  # both start at the seam
            step = logs[other[:_NEAREST]].mean() - logs[own[:_NEAREST]].mean()
            raised[own] += max(step, 0) * np.linspace(1, 0, len(own))
    return np.exp(raised).astype(np.float32)
