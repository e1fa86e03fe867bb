"""Samples whose place on the trajectory is not a number."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.model.labels import Labels

_MOST_LOST = 0.5  # of the samples


class Known(NamedTuple):
    points: np.ndarray  #: axes (shot, sample, 2); zero where they were lost
    counts: np.ndarray  #: and so are these
    findings: list[Finding]


def without_lost_points(points: np.ndarray, counts: np.ndarray, rows: Labels) -> Known:
    """Those samples count as not measured."""
    is_known = np.isfinite(points).all(-1)
    if is_known.all():
        return Known(points, counts, [])
    shots = np.nonzero(~is_known & (counts > 0))[0]
    if len(shots) > _MOST_LOST * np.count_nonzero(counts):
        raise ReconError("the trajectory holds NaN or infinite values")
    text = f"{len(shots)} of the samples, in {rows.name(shots)}, have no place on the trajectory and were left out"
    findings = [Finding.of("points-left-out", text, **rows.places(shots))] * bool(len(shots))
    return Known(np.where(is_known[..., None], points, 0), counts * is_known, findings)
