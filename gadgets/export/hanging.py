"""How a plane is turned and flipped to hang as radiologists read it, and the words for the patient's directions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gadgets.export.geometry import Geometry

_LETTERS = ("RL", "AP", "FH")  # towards the negative and the positive end of each of the patient's axes
_OBLIQUE = 0.35  # the share of a direction above which an axis gets a letter
#: What should lie towards the right and towards the bottom of a sagittal, a coronal and an axial image.
_WANTED = np.array([[(0, 1, 0), (0, 0, -1)], [(1, 0, 0), (0, 0, -1)], [(1, 0, 0), (0, 1, 0)]])
_TURNS = np.array([np.diag((a, b))[::order] for order in (1, -1) for a in (1, -1) for b in (1, -1)])


class Hanging(NamedTuple):
    turn: tuple[int, ...]  #: the 2×2 matrix, by rows, that takes (column, row) to the screen's (right, down)
    spacing: tuple[float, ...]  #: between columns and between rows, in mm
    letters: tuple[str, ...] | None  #: at the left, the right, the top and the bottom, if the directions are known


def letters_of(direction: np.ndarray) -> str:
    """Such as "L", or "LP" for an oblique direction."""
    axes = [axis for axis in np.argsort(-np.abs(direction), kind="stable") if abs(direction[axis]) > _OBLIQUE]
    return "".join(_LETTERS[axis][int(direction[axis] > 0)] for axis in axes)


def hanging_of(geometry: Geometry) -> Hanging:
    """Of an image. Without an orientation it stays as it is stored."""
    return _hung(geometry.axes[:2], geometry.spacing[:2]) if geometry.is_oriented else _as_stored(geometry.spacing[:2])


def hanging_of_cut(geometry: Geometry, along: int, step: float) -> Hanging:
    """Of a cut through slices `step` mm apart: a row for each slice, which runs along the image's axis `along`."""
    spacing = np.array([geometry.spacing[along], step])
    return _hung(geometry.axes[[along, 2]], spacing) if geometry.is_oriented else _as_stored(spacing, down=-1)


def _as_stored(spacing: np.ndarray, down: int = 1) -> Hanging:
    return Hanging((1, 0, 0, down), tuple(spacing.tolist()), None)


def _hung(axes: np.ndarray, spacing: np.ndarray) -> Hanging:
    """An oblique plane hangs like the nearest of the three, by the quarter turn and flip that come closest."""
    wanted = _WANTED[np.argmax(np.abs(np.cross(*axes)))]
    turn = _TURNS[np.argmax((_TURNS @ axes * wanted).sum((1, 2)))]
    letters = tuple(letters_of(sign * direction) for direction in turn @ axes for sign in (-1, 1))
    return Hanging(tuple(turn.ravel().tolist()), tuple(spacing.tolist()), letters)


def location_of(geometry: Geometry) -> str:
    """The plane's distance from the isocentre and the side that it lies on, such as "H 12.0 mm"; or nothing."""
    if not geometry.known:
        return ""
    distance = round(abs(geometry.height), 1)
    return f"{letters_of(np.sign(geometry.height) * geometry.axes[2])[0]} {distance} mm" if distance else "0.0 mm"
