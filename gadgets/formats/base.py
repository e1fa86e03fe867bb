"""What a reader is given, and what it gives."""

from __future__ import annotations

import contextlib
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

START_BYTES = 2**14  #: of a file, from which its format is told; a Siemens protocol follows a table of 10 KiB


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


@contextlib.contextmanager
def refusing_unreadable(refusal: str = "cannot be read") -> Iterator[None]:
    """Turn the system's error into a refusal that ends with its cause."""
    try:
        yield
    except OSError as error:
        raise ReconError(f"{refusal}: {(error.strerror or str(error)).lower()}") from None


def require(module: str, package: str, what: str) -> None:
    """Refuse a file whose library is missing, and say what to install."""
    if importlib.util.find_spec(module) is None:
        raise ReconError(
            f"{what} needs the package {package}: install bayesrecon with its 'formats' extra, "
            "as in pip install '.[formats]'"
        )
