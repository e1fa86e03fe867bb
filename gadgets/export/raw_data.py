"""Recognises raw data by content, so that no output ever replaces a scan."""

from __future__ import annotations

import contextlib
from collections.abc import Container
from pathlib import Path

from recon_core.errors import ReconError

_SIEMENS_PROTOCOL = b"<XProtocol>"


def raw_data_in(path: Path) -> Path | None:
    """The file at `path`, or the first one in that folder, that holds raw data or is too damaged to rule it out."""
    files = path.rglob("*") if path.is_dir() else [path]
    return next((file for file in files if file.is_file() and _may_hold_raw_data(file)), None)


def _may_hold_raw_data(path: Path) -> bool:
    from gadgets.formats import siemens
    from gadgets.formats.arrays import bart, files
    from gadgets.formats.base import START_BYTES
    from gadgets.formats.hdf5_reading import is_hdf5
    from gadgets.formats.mrd2 import file as mrd2

    try:
        with path.open("rb") as file:
            start = file.read(START_BYTES)
        if bart.recognises(path, start):  # only the header tells our images from k-space
            return bool(start) and "series" not in bart.record_of(path)
        if is_hdf5(path):
            return _is_hdf5_scan(path) or _is_array_scan(path)
        if files.recognises(path, start):
            return _is_array_scan(path)
        is_siemens = siemens.recognises(path, start) or (_SIEMENS_PROTOCOL in start and b"\0" in start[:8])
        if is_siemens or mrd2.recognises(path, start):
            return True
        return _is_stream_scan(path)
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, SystemError):
        return True


def _is_hdf5_scan(path: Path) -> bool:
    """ISMRMRD acquisitions in any group, a fastMRI array, or a GE ScanArchive."""
    import h5py

    from gadgets.formats.ismrmrd_file import holds_acquisitions

    def is_raw(name: str, item: object) -> bool | None:
        leaf = name.rpartition("/")[2]
        return holds_acquisitions(item) or leaf == "kspace" or leaf.startswith("ScanData_") or None

    with h5py.File(path, "r", locking=False) as file:
        return bool(file.visititems(is_raw))


def _is_array_scan(path: Path) -> bool:
    """An array that is complex, pickled, or named as k-space or a trajectory; or a lone one of both parts."""
    from gadgets.formats.arrays.choice import candidates, role_of
    from gadgets.formats.arrays.containers import contents_of

    with contextlib.ExitStack() as stack:
        if (contents := contents_of(path, stack)) is None:
            return False
    arrays = {name: array for name, array in contents.arrays.items() if not _is_image_series(name, contents.arrays)}
    likely = [arrays[name] for name in candidates(contents) if name in arrays]
    is_named = any(name and role_of(name) in ("kspace", "trajectory") for name in arrays)
    has_parts = len(likely) == 1 and 2 in likely[0].shape and len(likely[0].long_axes) > 2
    is_pickled = contents.format.startswith("NumPy") and any(array.dtype.hasobject for array in arrays.values())
    return is_named or has_parts or is_pickled or any(array.is_complex for array in arrays.values())


def _is_image_series(name: str, names: Container[str]) -> bool:
    """Whether it is part of a result: ISMRMRD's images, or what bayesrecon stores beside them."""
    return name.startswith("bayesrecon/") or f"{name.rpartition('/')[0]}/attributes" in names


def _is_stream_scan(path: Path) -> bool:
    """An MRD stream with raw data. One that breaks off after its header counts too."""
    from gadgets.mrd.stream import RAW_DATA, MessageId, read_messages

    has_header = False
    with path.open("rb") as file:
        try:
            while file.peek(1):  # a file may hold several connections
                for message in read_messages(file.read):
                    if message.id in RAW_DATA:
                        return True
                    has_header |= message.id is MessageId.HEADER
        except ReconError:
            return has_header
    return False
