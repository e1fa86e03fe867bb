"""An array whose axes have names, read in one order whatever the order in which it is stored."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.formats.arrays.axes import Names
from gadgets.formats.arrays.stored import StoredArray, as_complex

FRAME = ("slice", "repetition", "phase", "set", "contrast")  #: what tells one image from another, slowest first
OUTER = (*FRAME, "average", "kz")
ORDER = (*OUTER, "coil", "ky", "kx")  #: along a trajectory, ky counts the shots and kx their samples
_BLOCK_BYTES = 2**22

Place = tuple[int, ...]  #: along the `OUTER` axes


@dataclass(frozen=True)
class NamedArray:
    stored: StoredArray
    names: Names

    def size(self, name: str) -> int:
        return self.stored.shape[self.names.index(name)] if name in self.names else 1

    def block(self, ranges: Mapping[str, slice]) -> np.ndarray:
        """With axes `ORDER`. One that has no range, or only one element, is taken whole."""
        pairs = zip(self.names, self.stored.shape, strict=True)
        values = self.stored.part(
            [ranges[name] if name and name in ranges and size > 1 else slice(0, size) for name, size in pairs]
        )
        names = [name for name in self.names if name != "ri"]
        if "ri" in self.names:
            values = as_complex(*np.moveaxis(values, self.names.index("ri"), 0))
        order = sorted(range(len(names)), key=lambda axis: ORDER.index(names[axis] or "kx"))
        shape = [values.shape[names.index(name)] if name in names else 1 for name in ORDER]
        return values.transpose(order).reshape(shape)

    def planes(self, mask: NamedArray | None = None) -> Iterator[tuple[Place, np.ndarray]]:
        """Each (coil, ky, kx) in single precision, with zeros where the mask has them."""
        for ranges in self._blocks():
            with np.errstate(over="ignore"):  # what becomes infinite is refused with its frame
                values = self.block(ranges).astype(np.complex64, copy=False)
            if mask is not None:
                np.copyto(values, 0, where=mask.block(ranges) == 0)
            starts = [ranges[name].start if name in ranges else 0 for name in OUTER]
            for index in np.ndindex(values.shape[: len(OUTER)]):
                yield tuple(map(sum, zip(starts, index, strict=True))), np.array(values[index], order="C")

    def _blocks(self) -> Iterator[dict[str, slice]]:
        """As many planes at once as fit in a block, since a file that has them interleaved is read whole for each."""
        sizes = [self.size(name) for name in ORDER]
        counts = [_BLOCK_BYTES // (8 * math.prod(sizes[axis + 1 :])) for axis in range(len(OUTER))]
        steps = [max(count, 1) for count in counts]
        for starts in itertools.product(*map(range, itertools.repeat(0), sizes, steps)):
            each = zip(OUTER, starts, steps, sizes, strict=False)
            yield {name: slice(start, min(start + step, size)) for name, start, step, size in each}


def matching_axes(sizes: Sequence[int], kspace: NamedArray) -> list[tuple[str, ...]]:
    """The ways to find axes of these sizes, in this order, among those of the k-space that are not its coils."""
    names = [name for name in kspace.names if name and name not in ("coil", "ri") and kspace.size(name) > 1]
    return [some for some in itertools.combinations(names, len(sizes)) if [*map(kspace.size, some)] == list(sizes)]
