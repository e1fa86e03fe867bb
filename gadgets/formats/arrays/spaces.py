"""The matrices and fields of view of an array, from its shape, its trajectory and what is said of it."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gadgets.formats.arrays.named import NamedArray
from gadgets.formats.arrays.points import Points
from gadgets.formats.arrays.stored import StoredArray
from gadgets.formats.description import Description
from gadgets.mrd.header import Dimensions
from recon_core.checks.reach import share_by_spacing
from recon_core.errors import ReconError

_SQUARE = 0.7  # a trajectory that reaches this share as far along one axis as along the other is taken as square
_LEAST_REACH = 4  # in cycles per field of view


def spaces_of(
    kspace: NamedArray,
    points: Points | None,
    is_in_cycles: bool,
    stored_matrix: StoredArray | None,
    description: Description,
    record: Mapping[str, Any],
) -> tuple[Dimensions, Dimensions]:
    """The encoded space and the image's. What is typed goes before what the file holds; pixels are 1 mm otherwise."""
    depth = max(kspace.size("kz"), points.depth if points else 1)
    recorded = _recorded(record)
    if recorded and description.matrix is None and description.field_of_view is None:
        return recorded
    matrix = _typed_matrix(description.matrix) or (recorded[1].matrix if recorded else ())
    matrix = matrix or _stored_matrix(stored_matrix, kspace, points)
    if points is None:
        encoded: tuple[int, ...] = (kspace.size("kx"), kspace.size("ky"), depth)
    else:
        encoded = (*(_spanned(points, is_in_cycles) if is_in_cycles or not matrix else matrix[:2]), depth)
    if matrix[2:] > (1,) and depth == 1:
        raise ReconError(f"the matrix has {matrix[2]} partitions, and the array has no axis kz")
    matrix = (*matrix, *encoded[len(matrix) :])
    view = _view(description.field_of_view, matrix) or (recorded[1].field_of_view if recorded else matrix)
    shares = [max(own / size, 1) for own, size in zip(encoded, matrix, strict=True)]  # more samples are oversampling
    shares[:2] = shares[:2] if points is None else (1, 1)
    if recorded:
        shares = [wide / own for wide, own in zip(*(one.field_of_view for one in recorded), strict=True)]
    return Dimensions(encoded, tuple(np.multiply(view, shares).tolist())), Dimensions(matrix, view)


def _recorded(record: Mapping[str, Any]) -> tuple[Dimensions, Dimensions] | None:
    if "encoded" not in record:
        return None
    try:
        sizes = np.array([record["encoded"], record["recon"]], float).reshape(2, 2, 3)
        if not np.all(np.isfinite(sizes) & (sizes > 0)):
            raise ValueError
    except (KeyError, TypeError, ValueError):
        raise ReconError("the section '# bayesrecon' of its header is damaged") from None
    encoded, recon = (Dimensions(tuple(map(math.ceil, matrix)), tuple(view)) for matrix, view in sizes.tolist())
    return encoded, recon


def _numbers(text: object, flag: str, example: str) -> list[float]:
    """A notebook may give a number or a tuple."""
    words = [word for word in re.split(r"[\sx×*,;()\[\]'\"]+|mm|by", str(text).lower()) if word]
    if not 0 < len(words) <= 3 or not all(re.fullmatch(r"\d{1,9}\.?\d*|\.\d+", word) and float(word) for word in words):
        raise ReconError(f"--{flag} must be one to three positive numbers, such as {example}, not {text!r}")
    return [*map(float, words)]


def _typed_matrix(text: str | None) -> tuple[int, ...]:
    if text is None:
        return ()
    sizes = _numbers(text, "matrix", "256 or 256x192")
    if not all(size.is_integer() for size in sizes) or min(sizes[:2]) < 2:
        raise ReconError(f"--matrix must be whole numbers of pixels, such as 256 or 256x192, not {text!r}")
    return tuple(map(int, sizes * 2 if len(sizes) == 1 else sizes))


def _view(text: str | None, matrix: Sequence[int]) -> tuple[float, ...]:
    """One number is the width, of an image with square pixels."""
    if text is None:
        return ()
    if re.search(r"\d,\d(?!\d)", str(text)) and not re.fullmatch(r"[(\[]?[\d.]+,[\d.]+,[\d.]+[)\]]?", str(text)):
        raise ReconError(f"--field-of-view {text!r} is ambiguous; write decimals with a point, as in 220x165x2.5")
    given = _numbers(text, "field-of-view", "220 or 220x165x5, in mm")
    if max(given[:2]) < 1:
        raise ReconError(f"--field-of-view is in mm, and {text!r} seems to be in metres")
    return (*given, *(size * given[0] / matrix[0] for size in matrix[len(given) :]))


def _stored_matrix(array: StoredArray | None, kspace: NamedArray, points: Points | None) -> tuple[int, ...]:
    """(x, y). No convention fixes the order of the two, so the samples must show it."""
    if array is None or math.prod(array.shape) > 3:
        return ()
    values = array.whole("its matrix").ravel()
    if array.is_complex or not np.all(np.isfinite(values) & (values >= 1)) or np.any(values % 1):
        raise ReconError(f"its matrix {values.tolist()} is not whole numbers of pixels; give it with --matrix")
    sizes = [int(size) for size in values]
    if len(sizes) == 3 and (depth := max(kspace.size("kz"), points.depth if points else 1)) in sizes[::2]:
        sizes = sizes[:2] if sizes[2] == depth else sizes[1:]
    orders = [(sizes[0], sizes[-1]), (sizes[-1], sizes[0])] if len(sizes) < 3 else []
    if len(set(sizes)) > 1 and points is None:
        orders = [order for order in orders if order[1] == kspace.size("ky")]
    elif len(set(sizes)) > 1 and points is not None:
        x, y = _reach(points)
        orders = [order for order in orders if abs(order[0] * y - order[1] * x) < 0.05 * order[0] * y]
    if len(set(orders)) != 1:
        raise ReconError(f"it is not clear which of its matrix {values.tolist()} is x; give it with --matrix XxY")
    return orders[0]


def _reach(points: Points) -> list[float]:
    return np.nan_to_num(np.abs(points.shots), posinf=0).max((0, 1)).tolist()


def _spanned(points: Points, is_in_cycles: bool) -> tuple[int, ...]:
    """The matrix (x, y) that a trajectory fills, if it is in cycles per field of view."""
    reach, first = _reach(points), points.at((0,) * (points.values.ndim - 3))[..., :2]
    spacing = share_by_spacing(np.nan_to_num(first, posinf=0, neginf=0), np.isfinite(first).all(-1))
    if max(reach) < _LEAST_REACH or not (is_in_cycles or spacing == 1):
        raise ReconError(
            f"the trajectory reaches {max(reach):.4g}, and is not in cycles per field of view; give the --matrix"
        )
    reach = [max(reach)] * 2 if min(reach) > _SQUARE * max(reach) else reach
    return tuple(2 * math.ceil(max(own, _LEAST_REACH) - 0.25) for own in reach)


def is_normalised(points: Points) -> bool:
    return max(_reach(points)) < _LEAST_REACH
