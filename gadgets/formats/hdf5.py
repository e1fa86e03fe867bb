"""Opens an HDF5 file, and finds out what kind of raw data it holds."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py

from gadgets.formats.arrays.choice import role_of
from gadgets.formats.arrays.hdf5_arrays import contents_among
from gadgets.formats.base import Request, Source
from gadgets.formats.fastmri import FastMriFile, has_fastmri_layout
from gadgets.formats.hdf5_reading import is_hdf5, own_items, reading, text_of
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
    items = own_items(file)
    groups = {name: item for name, item in items.items() if isinstance(item, h5py.Group)}
    if scans := {name: group for name, group in groups.items() if holds_acquisitions(group.get("data"))}:
        return chosen_scan(scans, request)

    from gadgets.formats.arrays.scan import source_of  # slow to import

    contents = contents_among(items)
    if has_fastmri_layout(file, contents, request):
        return FastMriFile(file, text_of(file["ismrmrd_header"]) if "ismrmrd_header" in file else None)
    if not (contents.is_column_major or request.group or any(role_of(name) == "kspace" for name in contents.arrays)):
        if any(holds_images(group) for group in groups.values()):
            raise ReconError("it holds images, and no raw data")
        is_described = request.description.axes is not None
        if not (is_described or any(array.is_complex for array in contents.arrays.values())):
            if any("xml" in group for group in groups.values()):
                raise ReconError("it holds a header, and no acquisitions")
            raise ReconError("it is HDF5, but not ISMRMRD or fastMRI raw data, and it holds no complex array")
    return source_of(contents, request)


def holds_images(group: h5py.Group) -> bool:
    """Whether it is a series of ISMRMRD images."""
    return {"header", "data", "attributes"} <= set(group)
