"""Opens an HDF5 file, and finds out what kind of raw data it holds."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py

from gadgets.formats.base import Request, Source
from gadgets.formats.fastmri import FastMriFile
from gadgets.formats.hdf5_reading import is_hdf5, reading, text_of
from gadgets.formats.ismrmrd_file import chosen_scan, holds_acquisitions
from recon_core.errors import ReconError
from recon_core.findings import Finding

_IN_USE = "the file is in use by another program, which has it open for writing"


def recognises(path: Path, start: bytes) -> bool:
    return is_hdf5(path)


@contextlib.contextmanager
def opened(request: Request) -> Iterator[Source]:
    path = request.path
    with contextlib.ExitStack() as stack:
        with reading():
            try:
                file, is_in_use = h5py.File(path, "r", locking="best-effort"), False
            except BlockingIOError:
                file, is_in_use = _open_despite_lock(path), True
            stack.enter_context(file)
            source = _find_scan(file, request)
        if is_in_use:
            source.header = source.header.noting(
                Finding.of("file-in-use", f"{_IN_USE.capitalize()}. Any lines that it has not saved yet are missing.")
            )
        yield source


def _open_despite_lock(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        raise ReconError(f"{_IN_USE}; close it there first") from None


def _find_scan(file: h5py.File, request: Request) -> Source:
    groups = {"/": file}
    file.visititems(lambda name, item: groups.update({name: item} if isinstance(item, h5py.Group) else {}))
    scans = {name: group for name, group in groups.items() if holds_acquisitions(group.get("data"))}
    if not scans:
        if isinstance(file.get("kspace"), h5py.Dataset):
            return FastMriFile(file, text_of(file["ismrmrd_header"]) if "ismrmrd_header" in file else None)
        if any("header" in group and "data" in group for group in groups.values()):
            raise ReconError("it holds images, and no raw data")
        if any("xml" in group for group in groups.values()):
            raise ReconError("it holds a header, and no acquisitions")
        raise ReconError("it is HDF5, but not ISMRMRD or fastMRI raw data")
    return chosen_scan(scans, request)
