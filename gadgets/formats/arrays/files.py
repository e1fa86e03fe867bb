"""Opens the files of BART, NumPy and MATLAB. Those that are HDF5 are opened with all other HDF5 files."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

from gadgets.formats.arrays.containers import WITHOUT_HDF5, contents_of
from gadgets.formats.base import Request, Source


def recognises(path: Path, start: bytes) -> bool:
    return any(container.recognises(path, start) for container in WITHOUT_HDF5)


@contextlib.contextmanager
def opened(request: Request) -> Iterator[Source]:
    from gadgets.formats.arrays.scan import source_of  # slow to import, and every file is shown to this module

    with contextlib.ExitStack() as stack:
        contents = contents_of(request.path, stack)
        assert contents is not None
        yield source_of(contents, request)
