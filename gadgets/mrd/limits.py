"""Bounds on what one scan may ask for. They lie well above real use, and are checked before memory is taken."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from recon_core.errors import ReconError


class LimitError(ReconError):
    """The scan asks for more than a stated limit allows."""


@dataclass(frozen=True)
class Limits:
    """The limits of one scan."""

    matrix: int = 4096  #: points along any axis, oversampling included
    coils: int = 256
    slice_bytes: int = 2**31  #: k-space of one 2-D slice on its full grid
    buffered_bytes: int = 2**33  #: raw data held at once, and the grid of one volume
    images: int = 65535  #: in one series; the image header counts in 16 bits

    def check_matrix(self, matrix: Sequence[int]) -> None:
        if max(matrix) > self.matrix:
            raise LimitError(f"the matrix {_product(matrix)} exceeds the limit of {self.matrix} along an axis")

    def check_coils(self, coils: int) -> None:
        if coils > self.coils:
            raise LimitError(f"{coils} coils exceed the limit of {self.coils}")

    def check_grid(self, coils: int, shape: Sequence[int]) -> None:
        """Refuse a complex array of axes (coil, z, y, x) that would be too large."""
        self.check_matrix(shape)
        allowed = self.buffered_bytes if shape[0] > 1 else min(self.slice_bytes, self.buffered_bytes)
        if 8 * coils * math.prod(shape) > allowed:
            raise LimitError(f"{coils} coils on a matrix of {_product(shape)} exceed the limit of {_mib(allowed)}")

    def check_buffered(self, size: int) -> None:
        if size > self.buffered_bytes:
            raise LimitError(f"unfinished slices exceed the limit of {_mib(self.buffered_bytes)} on buffered data")

    def check_images(self, count: int) -> None:
        if count > self.images:
            raise LimitError(f"the scan exceeds the limit of {self.images} images in a series")


def _product(sizes: Sequence[int]) -> str:
    return "×".join(map(str, sizes))


def _mib(size: int) -> str:
    return f"{size / 2**20:.6g} MiB"
