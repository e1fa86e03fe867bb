"""Bounds on what one scan may ask for. They lie well above real use, and are checked before memory is taken."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from recon_core.errors import ReconError

# Work that a scan may ask for beyond its data. Up to the small sizes, in points, there is no such limit.
_SMALL_GRID, _ACCELERATION = 2**17, 64  # a volume may have four times that
_LARGE_SLICE, _HUGE_SLICE_ACCELERATION = 2**21, 16
_SMALL_STACK, _SPARSEST_STACK = 16, 4  # partitions; and those of the matrix for each that is measured
_SMALL_IMAGE, _INTERPOLATION = 2**20, 32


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
    slices: int = 4096  #: values of the slice counter
    voxels: int = 2**30  #: of a matrix that the header states
    acquisitions: int = 2**26  #: in a file
    empty_lines: int = 2**16  #: lines that are empty or all zero, beyond 16 for each other line

    def check_matrix(self, matrix: Sequence[int]) -> None:
        if max(matrix) > self.matrix:
            raise LimitError(f"the matrix {_product(matrix)} exceeds the limit of {self.matrix} along an axis")
        if math.prod(matrix) > self.voxels:
            raise LimitError(f"the matrix {_product(matrix)} exceeds the limit of {self.voxels} points in all")

    def check_coils(self, coils: int) -> None:
        if coils > self.coils:
            raise LimitError(f"{coils} coils exceed the limit of {self.coils}")

    def check_grid(self, coils: int, shape: Sequence[int]) -> None:
        """Refuse a complex array of axes (coil, z, y, x) that would be too large."""
        self.check_matrix(shape)
        allowed = self.buffered_bytes if shape[0] > 1 else min(self.slice_bytes, self.buffered_bytes)
        if 8 * coils * math.prod(shape) > allowed:
            raise LimitError(f"{coils} coils on a matrix of {_product(shape)} exceed the limit of {_mib(allowed)}")

    def check_samples(self, count: int, is_volume: bool) -> None:
        """Refuse a frame's shots that, padded to one length, would take too much."""
        allowed = self.buffered_bytes if is_volume else min(self.slice_bytes, self.buffered_bytes)
        if 8 * count > allowed:
            raise LimitError(f"the shots of one frame exceed the limit of {_mib(allowed)}")

    def check_undersampling(self, shape: Sequence[int], samples: int) -> None:
        """Refuse a grid (z, y, x) that is out of all proportion to the samples that each coil has on it.

        That costs only its own frame, which may be the last phase of a cine, with a line or two.
        """
        points = math.prod(shape)
        is_huge_slice = shape[0] == 1 and points > _LARGE_SLICE
        allowed = _HUGE_SLICE_ACCELERATION if is_huge_slice else _ACCELERATION * (1 if shape[0] == 1 else 4)
        if points > max(_SMALL_GRID, allowed * samples):
            raise ReconError(
                f"{samples} samples on a matrix of {_product(shape)} exceed the limit of {allowed}-fold undersampling"
            )

    def check_partitions(self, measured: int, stated: int) -> None:
        """Refuse a stack of spokes or spirals that lacks more than partial Fourier and a low resolution explain."""
        if stated > max(_SMALL_STACK, _SPARSEST_STACK * measured):
            raise ReconError(
                f"the stack holds {measured} of the {stated} partitions that its header states; the limit is one in "
                f"{_SPARSEST_STACK}"
            )

    def check_interpolation(self, shape: Sequence[int], output: Sequence[int]) -> None:
        """Refuse images (z, y, x) that are out of all proportion to the grid they are solved on."""
        self.check_grid(1, output)
        if math.prod(output) > max(_SMALL_IMAGE, _INTERPOLATION * math.prod(shape)):
            raise LimitError(
                f"images of {_product(output)} from a matrix of {_product(shape)} exceed the limit of "
                f"{_INTERPOLATION}-fold interpolation"
            )

    def check_slices(self, count: int) -> None:
        if count > self.slices:
            raise LimitError(f"the scan exceeds the limit of {self.slices} slices")

    def check_acquisitions(self, count: int) -> None:
        if count > self.acquisitions:
            raise LimitError(f"{count} acquisitions exceed the limit of {self.acquisitions}")

    def check_empty_lines(self, empty: int, others: int) -> None:
        if empty > self.empty_lines + 16 * others:
            raise LimitError(
                f"the scan exceeds the limit of {self.empty_lines} lines that hold no samples, or only zeros"
            )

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
