"""What kind of acquisition a result came from."""

from __future__ import annotations

from typing import NamedTuple

from gadgets.export.result import Result
from gadgets.images.meta import DIMENSIONS, SAMPLING
from gadgets.mrd.header import ScanHeader


class AcquisitionKind(NamedTuple):
    dimensions: str  #: "2D" or "3D"
    is_cartesian: bool  #: only then does the image have a phase-encoding direction

    @classmethod
    def of(cls, result: Result, header: ScanHeader) -> AcquisitionKind:
        """By the lines, as the images' meta records it. An older result has only its header to go by."""
        meta, space = result.mean.meta(0), header.encoding_space()
        depth = space.encoded.matrix[2]  # some converters count the slices here, and Pulseq's writes 2 for one slice
        is_volume = depth > 2 and (space.count("kspace_encoding_step_2") > 1 or space.count("slice") != depth)
        is_cartesian = meta[SAMPLING] == "cartesian" if SAMPLING in meta else not space.is_off_grid
        return cls(meta.get(DIMENSIONS, "3D" if is_volume else "2D"), is_cartesian)
