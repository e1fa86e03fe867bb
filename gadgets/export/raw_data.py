"""Recognises raw data by content, so that no output ever replaces a scan."""

from __future__ import annotations

import zipfile
from pathlib import Path

from recon_core.errors import ReconError

_SIEMENS_PROTOCOL = b"<XProtocol>"
_START_BYTES = 2**14  # a Siemens file's protocol follows a table of 10 KiB


def raw_data_in(path: Path) -> Path | None:
    """The file at `path`, or the first one in that folder, that holds raw data or is too damaged to rule it out."""
    files = path.rglob("*") if path.is_dir() else [path]
    return next((file for file in files if file.is_file() and _may_hold_raw_data(file)), None)


def _may_hold_raw_data(path: Path) -> bool:
    from gadgets.formats.hdf5_reading import is_hdf5
    from gadgets.formats.sources import MRD_2

    try:
        if is_hdf5(path):
            return _is_hdf5_scan(path)
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
        if start.startswith(MRD_2) or (_SIEMENS_PROTOCOL in start and b"\0" in start[:8]):
            return True
        return _is_numpy_scan(path) or _is_stream_scan(path)
    except (OSError, RuntimeError, KeyError, ValueError, zipfile.BadZipFile):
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


def _is_numpy_scan(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "kspace.npy" in archive.namelist()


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
