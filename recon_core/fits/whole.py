"""The map of a slice or a volume, plane by plane, with what there is to say about it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from recon_core.findings import Finding
from recon_core.fits.plane import Plane, fit_plane
from recon_core.model.fit import Fit
from recon_core.model.parameter_map import ParameterMap
from recon_core.result import Diagnostics

_MOST_MISFIT, _LEAST_FITTED = 0.2, 0.5  # of the pixels with signal
_FEWEST_JUMPS = 6  # pairs of neighbours; the edge of one pixel has four
_JUMP_STD = 0.05  # of the period; a wider deviation could give a jump by chance

JOINT = Finding.of(
    "map-joint",
    "The frames of the map shared one posterior, which biases it and makes its intervals too narrow. "
    "Leave the option 'joint' out.",
)


def fit_planes(
    fit: Fit, planes: Iterable[np.ndarray], frames: Sequence[Diagnostics], findings: Sequence[Finding] = ()
) -> ParameterMap:
    """Each plane holds the frames' `fit_samples`, axes (frame, sample, y, x). The map has axes (z, y, x)."""
    are_independent = JOINT not in findings
    each = [fit_plane(fit, samples, are_independent) for samples in planes]
    whole = Plane(*(np.stack(arrays, -3) for arrays in zip(*each, strict=True)))
    examples = {one.code: one for own in reversed(frames) for one in own.findings}  # many frames would fill a comment
    found = [*findings, *_gaps(fit, whole), *_wraps(fit, whole), *examples.values()]
    samples, diagnostics = whole.samples if len(whole.samples) else None, frames[0].with_findings(found)
    return ParameterMap(whole.mean, whole.std, samples, whole.has_signal, whole.is_misfit, fit, diagnostics)


def shares_of(whole: Plane | ParameterMap) -> tuple[float, float]:
    """Of the pixels with signal: those that have a number, and those that the model does not describe."""
    count = max(int(whole.has_signal.sum()), 1)
    return int(np.isfinite(whole.mean).sum()) / count, int(whole.is_misfit.sum()) / count


def _gaps(fit: Fit, whole: Plane) -> list[Finding]:
    fitted, misfit = shares_of(whole)
    text = (
        f"The {fit.title} map has a number in {fitted:.0%} of the pixels with signal, and its model does not describe "
        f"{misfit:.0%}. The others may be biased too."
    )
    is_poor = whole.has_signal.any() and (misfit > _MOST_MISFIT or fitted < _LEAST_FITTED)
    return [Finding.of("map-misfit", text)] if is_poor else []


def _wraps(fit: Fit, whole: Plane) -> list[Finding]:
    """Neighbours that lie over half a period apart, although each is well determined."""
    low, high = fit.bounds
    if not fit.is_cyclic:
        return []
    sure = np.where(whole.std < _JUMP_STD * (high - low), whole.mean, np.nan)
    if sum(int(np.sum(np.abs(np.diff(sure, axis=axis)) > (high - low) / 2)) for axis in (-2, -1)) < _FEWEST_JUMPS:
        return []
    text = (
        f"The {fit.title} map wraps around at ±{high:.4g} {fit.unit}, so the values on one side of its jumps are "
        f"wrong by {high - low:.4g} {fit.unit}."
    )
    return [Finding.of("map-wraps", text)]
