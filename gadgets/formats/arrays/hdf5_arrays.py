"""The datasets of a plain HDF5 file, and of MATLAB's version 7.3, which stores the axes in reverse."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from gadgets.formats.arrays.stored import Contents, StoredArray, as_complex
from gadgets.formats.hdf5_reading import is_hdf5, own_items, reading

_PARTS = (("r", "i"), ("real", "imag"), ("re", "im"))  # the fields of a complex number
_AXES_ATTRIBUTES = ("axes", "dims", "dimensions", "DIMENSION_LABELS")


def recognises(path: Path, start: bytes) -> bool:
    return is_hdf5(path)


def contents_of(path: Path, stack: contextlib.ExitStack) -> Contents:
    with reading():
        return contents_among(own_items(stack.enter_context(h5py.File(path, "r", locking=False))))


def contents_among(items: Mapping[str, h5py.HLObject]) -> Contents:
    """Without text, and without the groups whose names begin with #, which are MATLAB's own."""
    datasets = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset) and item.shape is not None}
    arrays = {name: _array(item) for name, item in datasets.items() if not (name.startswith("#") or _is_text(item))}
    is_matlab = any(map(_is_matlab, datasets.values()))
    return Contents("MATLAB 7.3 file" if is_matlab else "HDF5", arrays, is_column_major=is_matlab)


def _is_matlab(dataset: h5py.Dataset) -> bool:
    return "MATLAB_class" in dataset.attrs


def _is_text(dataset: h5py.Dataset) -> bool:
    return h5py.check_string_dtype(dataset.dtype) is not None or dataset.attrs.get("MATLAB_class") in (b"char", "char")


def _array(dataset: h5py.Dataset) -> StoredArray:
    fields, is_reversed = _complex_fields(dataset.dtype), _is_matlab(dataset)
    order = slice(None, None, -1 if is_reversed else 1)

    def part(index: Sequence[slice]) -> np.ndarray:
        with reading():
            values = np.asarray(dataset[tuple(index[order])])
        values = as_complex(values[fields[0]], values[fields[1]]) if fields else values
        return values.T if is_reversed else values

    dtype = np.result_type(dataset.dtype[fields[0]], np.complex64) if fields else dataset.dtype
    shape = (0, 0) if "MATLAB_empty" in dataset.attrs else dataset.shape[order]
    stored = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    return StoredArray(shape, dtype, part, stored, None if is_reversed else _labels(dataset))


def _complex_fields(dtype: np.dtype) -> tuple[str, ...]:
    """The names of the real and the imaginary part, if the type is a compound of those."""
    names = {name.lower(): name for name in dtype.names or ()}
    pair = next((pair for pair in _PARTS if set(pair) == set(names)), ())
    return tuple(names[part] for part in pair) if all(dtype[name].kind in "iuf" for name in names.values()) else ()


def _labels(dataset: h5py.Dataset) -> str | None:
    for name in _AXES_ATTRIBUTES:
        words = np.ravel(dataset.attrs.get(name, [])).tolist()
        words = [word.decode(errors="replace") if isinstance(word, bytes) else word for word in words]
        if words and all(word and isinstance(word, str) for word in words):
            return ",".join(words)
    return None
