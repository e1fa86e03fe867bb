"""The sampling mask that is stored beside k-space."""

from __future__ import annotations

import numpy as np

from gadgets.formats.arrays.axes import Names, fitted
from gadgets.formats.arrays.named import ORDER, NamedArray, matching_axes
from gadgets.formats.arrays.stored import StoredArray
from recon_core.errors import ReconError

_ENCODED = ("ky", "kz", "kx")  # in the order in which they are likely to be undersampled
_RUNS_OF_A_SHAPE, _WIDTHS_OF_A_SHAPE = 2.0, 5  # the most runs in a mean row, and the fewest widths of its rows


def named_mask(mask: StoredArray, kspace: NamedArray, is_column_major: bool) -> NamedArray:
    """It is spread over the k-space as the file's own language would, or else its axes are found by their lengths."""
    names = _broadcast(mask, kspace, is_column_major) or _by_length(mask, kspace)
    if names is None:
        raise ReconError(f"its mask of shape {mask.shape} does not fit k-space of shape {kspace.stored.shape}")
    mask.check_stored("its mask")
    return NamedArray(mask, names)


def _broadcast(mask: StoredArray, kspace: NamedArray, is_column_major: bool) -> Names | None:
    rank = len(mask.shape)
    own = kspace.names if rank == len(kspace.names) else tuple(name for name in kspace.names if name != "ri")
    names = own[:rank] if is_column_major else own[-rank:]
    if not 1 < rank == len(names):
        return None
    long = [(names[axis], mask.shape[axis]) for axis in mask.long_axes]
    fits = all(name and kspace.size(name) == size for name, size in long) and any(name in _ENCODED for name, _ in long)
    return tuple(name if size > 1 else None for name, size in zip(names, mask.shape, strict=True)) if fits else None


def _by_length(mask: StoredArray, kspace: NamedArray) -> Names | None:
    ways = matching_axes([mask.shape[axis] for axis in mask.long_axes], kspace)
    best = max(ways, key=lambda names: [name in names for name in _ENCODED], default=None)
    return None if best is None else fitted(best, mask, is_column_major=False)


def is_an_outline(mask: NamedArray) -> bool:
    """Whether it is one solid shape, as the mask of an object in its image is."""
    first = {name: slice(0, 1) for name in ORDER[:-2]} | {"kz": slice(middle := mask.size("kz") // 2, middle + 1)}
    plane = mask.block(first).reshape(mask.size("ky"), mask.size("kx")) != 0
    rows = plane[plane.any(1)]
    runs = np.count_nonzero(np.diff(rows.astype(np.int8), prepend=0) > 0)
    return len(set(rows.sum(1))) >= _WIDTHS_OF_A_SHAPE and int(runs) <= _RUNS_OF_A_SHAPE * len(rows)
