"""Fills rejected samples near the centre of k-space from their neighbours, so that the coil maps can still be found.

The filled values serve the calibration only. They are never data.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

_REACH = 2  # rows and columns
_CENTRAL_ROWS = 20  # on each side of the centre
_RIDGE = 1e-6


def with_holes_filled(kspace: np.ndarray, kept: np.ndarray, rejected: np.ndarray) -> np.ndarray:
    """k-space (coil, ky, kx) with each `rejected` sample predicted from those `kept` or, far from the centre, zero."""
    kspace = kspace * ~rejected
    middle = kspace.shape[1] // 2
    rows = slice(max(middle - _CENTRAL_ROWS, 0), middle + _CENTRAL_ROWS)
    good, holes = kept[rows], rejected[rows]
    steps = range(-_REACH, _REACH + 1)
    offsets = [(down, right) for down in steps for right in steps if down or right]
    usable = np.array([np.roll(good, (-down, -right), (0, 1)) for down, right in offsets])
    by_pattern = defaultdict(list)
    for y, x in np.argwhere(holes):
        by_pattern[tuple(np.flatnonzero(usable[:, y, x]))].append((y, x))
    for pattern, places in by_pattern.items():
        examples = np.argwhere(good & usable[list(pattern)].all(0))
        if pattern and len(examples):
            _predict(kspace[:, rows], np.array(offsets)[list(pattern)], examples, np.array(places))
    return kspace


def _predict(kspace: np.ndarray, offsets: np.ndarray, examples: np.ndarray, places: np.ndarray) -> None:
    """Set the samples at `places` by the linear rule, over all coils and these offsets, that best fits the examples."""

    def neighbours(points: np.ndarray) -> np.ndarray:
        y, x = np.moveaxis((points[:, None] + offsets) % kspace.shape[1:], -1, 0)
        return kspace[:, y, x].transpose(1, 0, 2).reshape(len(points), -1).astype(complex)

    known = neighbours(examples)
    normal = known.conj().T @ known
    normal += np.eye(len(normal)) * (_RIDGE * np.trace(normal).real / len(normal) + 1e-30)
    rule = np.linalg.solve(normal, known.conj().T @ kspace[:, examples[:, 0], examples[:, 1]].T)
    kspace[:, places[:, 0], places[:, 1]] = (neighbours(places) @ rule).T
