"""Sorts the images of a series into stacks: parallel, evenly spaced slices that have the same number of frames."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gadgets.export.geometry import Geometry

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_TOLERANCE_MM = 0.01

#: Rows of a series, axes (slice, frame).
Stack = list[list[int]]


def stacks_of(geometries: list[Geometry]) -> list[Stack]:
    return [stack for group in _parallel_groups(geometries) for stack in _even_stacks(group, geometries)]


def _parallel_groups(geometries: list[Geometry]) -> list[Stack]:
    """Images by orientation, then by place along the normal. Those in one place are its frames."""
    groups: list[Stack] = []
    for row, geometry in enumerate(geometries):
        group = next((group for group in groups if geometry.is_parallel_to(geometries[group[0][0]])), [])
        if not group:
            groups.append(group)
        frames = next((frames for frames in group if is_near(geometries[frames[0]].origin, geometry.origin)), [])
        if not frames:
            group.append(frames)
        frames.append(row)
    return [sorted(group, key=lambda frames: geometries[frames[0]].height) for group in groups]


def _even_stacks(group: Stack, geometries: list[Geometry]) -> Iterator[Stack]:
    """Cut parallel slices into runs that have one spacing and one number of frames."""
    stack = group[:1]
    for frames in group[1:]:
        first, last, new = (geometries[rows[0]] for rows in (stack[0], stack[-1], frames))
        in_step = is_near(first.origin + (new.origin - first.origin) * (len(stack) - 1) / len(stack), last.origin)
        if in_step and new.height - last.height > _TOLERANCE_MM and len(frames) == len(stack[0]):
            stack.append(frames)
        else:
            yield stack
            stack = [frames]
    yield stack


def is_near(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.linalg.norm(first - second) <= _TOLERANCE_MM)
