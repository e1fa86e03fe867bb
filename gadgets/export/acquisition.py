"""What kind of acquisition a result came from."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from gadgets.export.result import Result
from gadgets.images.meta import DIMENSIONS, SAMPLING
from gadgets.mrd.header import ScanHeader

_FIGURES = "echo_train_length", "echo_stride", "echo_spacing", "effective_echo_spacing", "total_readout_time", "bands"


class AcquisitionKind(NamedTuple):
    dimensions: str  #: "2D" or "3D"
    is_cartesian: bool  #: only then does the image have a phase-encoding direction
    #: The figures of an echo train and of multiband that the images record, by their names in the meta.
    figures: Mapping[str, float] = MappingProxyType({})

    @classmethod
    def of(cls, result: Result, header: ScanHeader) -> AcquisitionKind:
        """By the lines, as the images' meta records it. An older result has only its header to go by."""
        meta, space = result.mean.meta(0), header.encoding_space()
        depth = space.encoded.matrix[2]  # some converters count the slices here, and Pulseq's writes 2 for one slice
        is_volume = depth > 2 and (space.count("kspace_encoding_step_2") > 1 or space.count("slice") != depth)
        is_cartesian = meta[SAMPLING] == "cartesian" if SAMPLING in meta else not space.is_off_grid
        figures = {name: float(meta[key]) for name in _FIGURES if (key := f"bayesrecon_{name}") in meta}
        return cls(meta.get(DIMENSIONS, "3D" if is_volume else "2D"), is_cartesian, figures)

    @property
    def is_echo_planar(self) -> bool:
        return "echo_train_length" in self.figures

    @property
    def readout_remark(self) -> str:
        """For DICOM, whose MR image has no field for these times."""
        text = "Effective echo spacing {effective_echo_spacing:g} ms, total readout time {total_readout_time:g} ms."
        return text.format_map(self.figures) if "total_readout_time" in self.figures else ""
