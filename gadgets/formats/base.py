"""What a reader is given, and what it gives."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from gadgets.formats.description import Description
from recon_core.errors import ReconError

if TYPE_CHECKING:
    import ismrmrd

    from gadgets.mrd.header import ScanHeader


@dataclass(frozen=True)
class Request:
    """A file to open, and how."""

    path: Path
    group: str | None = None  #: picks one of the file's scans or arrays
    description: Description = field(default_factory=Description)
    for_noise: bool = False  #: prefer a noise measurement to a scan
    with_survey: bool = False  #: also yield the lines of a survey of the coils from an earlier measurement in the file
    as_measured: bool = False  #: keep the order of time; otherwise a reader may finish one slice before the next


class Source(Protocol):
    """A scan that can be read more than once."""

    format: str  #: as `bayesrecon info` prints it
    header: ScanHeader
    companions: tuple[Path, ...]  #: the other files that it is read from

    def acquisitions(self) -> Iterator[ismrmrd.Acquisition]: ...


def require(module: str, package: str, what: str) -> None:
    """Refuse a file whose library is missing, and say what to install."""
    if importlib.util.find_spec(module) is None:
        raise ReconError(
            f"{what} needs the package {package}: install bayesrecon with its 'formats' extra, "
            "as in pip install '.[formats]'"
        )
