"""Finds a receiver's limit from samples that have the very same largest value."""

from __future__ import annotations

import math

import numpy as np

_CHANCE = 1e-5  # of the ties, above which they prove nothing
_NEXT_VALUES = 16  # below the largest, which show how closely values lie there
_SPREAD, _ROUNDING = 4.0, 1e-5  # the other parts of tied samples must differ by these steps, and this share of the rail
_FEWEST_STEPS = 16  # of integers; with fewer, ties are the rule
_FLAT_TOP = 50.0  # in steps
_MANY, _PILE = 8, 2.0  # different ties; and all ties over the values just below them


def parts_of(samples: np.ndarray) -> np.ndarray:
    """The sizes of the real and the imaginary parts, on a new last axis."""
    return np.abs(np.ascontiguousarray(samples)[..., None].view(samples.real.dtype))


def steps_of(parts: np.ndarray) -> np.ndarray:
    """For each coil of (coil, line, sample, part): the least difference that its values can have near the largest."""
    gaps = np.diff(np.sort(parts[:, :: max(parts.shape[1] - 1, 1)].reshape(len(parts), -1)))
    tops = parts.max((1, 2, 3))
    whole = np.where(gaps > 0, gaps, np.inf).min(1, initial=np.inf)  # of integers, however they were scaled
    return np.maximum(np.where(whole <= tops, whole, 0), np.spacing(tops))


def has_rail(parts: np.ndarray, steps: np.ndarray) -> bool:
    """Whether one coil, or all together, stop at a limit."""
    tops = parts.max((1, 2, 3))
    is_tied = (parts >= (tops - 1.01 * steps)[:, None, None, None]).sum((1, 2, 3)) > 1
    if any(_is_rail(parts[coil], float(steps[coil])) for coil in np.flatnonzero(is_tied)):
        return True
    step = float(steps[tops.argmax()])
    highest = tops >= tops.max() - 1.01 * step
    return highest.sum() > 1 and _is_rail(parts[highest], step)


def _is_rail(parts: np.ndarray, step: float) -> bool:
    """Symmetry, repeats without noise and the flat top of the peak make ties too, but in the other part as well."""
    rail = float(parts.max())
    is_tied = parts >= rail - 1.01 * step
    others, below = np.unique(parts[..., ::-1][is_tied]), np.sort(parts[~is_tied])[-_NEXT_VALUES:]
    spread = float(np.ptp(others))
    if not len(below) or rail < _FEWEST_STEPS * step or spread <= max(_SPREAD * step, _ROUNDING * rail):
        return False
    if spread**2 < min(_FLAT_TOP * step, rail / 4) * rail and rail - below[-1] < _FLAT_TOP * step:
        return False
    if len(others) >= _MANY and is_tied.sum() > _PILE * (_MANY + np.sum(~is_tied & (parts >= rail - 3.01 * step))):
        return True  # in small integers, whose other parts have few values to take
    ranks = np.arange(len(below), 0, -1)
    expected, ties = 2 * step * float(np.max(ranks / (rail - below + 2 * step))), len(others) - 1
    return ties > expected and ties * math.log(expected) - math.lgamma(ties + 1) < math.log(_CHANCE)
