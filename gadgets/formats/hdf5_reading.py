"""What every reader of an HDF5 file needs."""

from __future__ import annotations

import contextlib
import posixpath
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from recon_core.errors import ReconError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_READ_BY_NAME = ("data", "xml", "kspace", "ismrmrd_header", "mask", "noise", "trajectory", "matrix")


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE or h5py.is_hdf5(path)


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Turn the library's errors about a damaged file into one line."""
    try:
        yield
    except ReconError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError, SystemError) as error:
        state = "truncated" if "truncated" in str(error) else "damaged or unreadable"
        raise ReconError(f"the HDF5 file is {state}: {' '.join(str(error).split())}") from None


def own_items(file: h5py.File) -> dict[str, h5py.HLObject]:
    """The groups and datasets that lie in the file itself, by their paths. Links to other files are never followed."""
    links: dict[str, object] = {}
    file.visititems_links(links.__setitem__)
    hard = {name: file[name] for name, link in links.items() if isinstance(link, h5py.HardLink)}
    items = {"/": file} | {name: item for name, item in hard.items() if not _lies_elsewhere(item)}
    aliases = {name: items.get(_target(name, link)) for name, link in links.items() if isinstance(link, h5py.SoftLink)}
    items |= {name: item for name, item in aliases.items() if isinstance(item, h5py.Dataset)}
    foreign = [name for name in links if name not in items and aliases.get(name) is None]
    is_bare = not any(isinstance(item, h5py.Dataset) for item in items.values())
    if needed := [name for name in foreign if is_bare or posixpath.basename(name).lower() in _READ_BY_NAME]:
        raise ReconError(f"its {needed[0]!r} is a link to data elsewhere, which is not followed; open that file itself")
    return items


def _target(name: str, link: h5py.SoftLink) -> str:
    return posixpath.normpath(posixpath.join("/", posixpath.dirname(name), link.path)).lstrip("/") or "/"


def _lies_elsewhere(item: h5py.HLObject) -> bool:
    return isinstance(item, h5py.Dataset) and bool(item.is_virtual or item.external)


def text_of(dataset: h5py.Dataset) -> bytes:
    """The one string of a dataset, whether scalar or an array, of fixed or variable length."""
    value = np.ravel(dataset[()])
    return value.tobytes() if value.dtype.kind in "iu" else bytes(value[0])
