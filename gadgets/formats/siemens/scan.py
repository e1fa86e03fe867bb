"""One way to read a measurement's lines."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import ismrmrd
from ismrmrd import xsd

from recon_core.findings import Finding


class Scan(NamedTuple):
    encoding: xsd.encodingType
    acquisitions: Callable[[bool], Iterator[ismrmrd.Acquisition]]  #: is told whether to go slice by slice
    contrast: xsd.sequenceParametersType | None = None  #: None where the file's times are false
    remark: str = ""  #: for the name of the format
    findings: Sequence[Finding] = ()
    companions: tuple[Path, ...] = ()
    knows_dwell_time: bool = True
