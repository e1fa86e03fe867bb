"""Raw data in a file or on standard input, recognised by its content."""

from __future__ import annotations

import contextlib
import importlib
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gadgets.formats.arrays.bart import file_named
from gadgets.formats.base import START_BYTES, Request, Source, refusing_unreadable
from gadgets.formats.description import Description
from recon_core.errors import ReconError

STANDARD_INPUT = "-"

#: Modules of this package, in the order in which they are asked. Each has `recognises(path, start)`, and the context
#: manager `opened(request)`, which gives a `Source`. Arrays come first, since a .cfl may begin with any bytes.
FORMATS = ("arrays.files", "hdf5", "siemens", "mrd2.file", "stream_file")


@contextlib.contextmanager
def open_source(
    path: Path | str,
    group: str | None = None,
    description: Description | None = None,
    *,
    for_noise: bool = False,
    with_survey: bool = False,
    as_measured: bool = False,
) -> Iterator[Source]:
    """A file in any of the `FORMATS`. The arguments are those of a `Request`."""
    with contextlib.ExitStack() as stack:
        with refusing_unreadable():
            file = stack.enter_context(rereadable(path))
            with file_named(file).open("rb") as content:
                start = content.read(START_BYTES)
        if not start:
            raise ReconError("it is empty")
        request = Request(file, group, description or Description(), for_noise, with_survey, as_measured)
        for name in FORMATS:
            reader = importlib.import_module(f"gadgets.formats.{name}")
            if reader.recognises(file, start):
                yield stack.enter_context(reader.opened(request))
                return
        raise ReconError(
            "it is not ISMRMRD raw data: neither HDF5 nor an MRD stream. Nor is it Siemens raw data, MRD 2, or an "
            "array of BART, NumPy or MATLAB" + "; for a Pulseq scan, name its .dat file" * (b"[VERSION]" in start)
        )


def name_of(path: Path | str) -> str:
    return "standard input" if str(path) == STANDARD_INPUT else str(path)


@contextlib.contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the input's name before the cause of a refusal."""
    try:
        yield
    except ReconError as error:
        raise ReconError(f"{name_of(path)}: {error}") from error


@contextlib.contextmanager
def rereadable(path: Path | str) -> Iterator[Path]:
    """The file itself, or a temporary copy of what a pipe gives."""
    is_standard_input = str(path) == STANDARD_INPUT
    if not is_standard_input and not Path(path).is_fifo():
        yield Path(path)
        return
    if is_standard_input and (sys.stdin is None or sys.stdin.isatty()):
        raise ReconError("nothing is piped in")
    with tempfile.NamedTemporaryFile(prefix="bayesrecon-") as copy:
        with contextlib.nullcontext(sys.stdin.buffer) if is_standard_input else Path(path).open("rb") as pipe:
            shutil.copyfileobj(pipe, copy)
        copy.flush()
        yield Path(copy.name)
