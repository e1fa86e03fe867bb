"""The file of a learned prior: a NumPy archive of float32 arrays, which docs/method/learned.md lists."""

from __future__ import annotations

import hashlib
import io
import textwrap
import zipfile
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.lib.format import read_array

from recon_core.errors import SettingsError

SHIPPED = Path(__file__).with_name("learned.npz")
FORMAT = 1
_LARGEST_BYTES, _LARGEST_DILATION = 2**24, 8


@dataclass(frozen=True, eq=False)
class Weights:
    arrays: dict[str, np.ndarray]
    digest: str  #: SHA-256 of the file


def write_weights(path: Path, arrays: dict[str, np.ndarray]) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, format=FORMAT, **arrays)


def read_weights(path: Path) -> Weights:
    """The checked contents of a file. The kernels test no bounds, so every shape is tested here."""
    try:
        with path.open("rb") as file:
            return _parse(file.read(_LARGEST_BYTES + 1))
    except OSError as error:
        raise SettingsError(f"the prior's file {path} cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise SettingsError(f"{path} is not a prior that `bayesrecon train` wrote: {error}") from None


def _unpack(content: bytes) -> dict[str, np.ndarray]:
    """Each member is read to its end before it is parsed, since only then is its checksum tested."""
    if not content.startswith(b"PK"):
        raise ValueError("it is not a NumPy archive")
    if len(content) <= _LARGEST_BYTES:
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
                if sum(member.file_size for member in members) <= _LARGEST_BYTES:
                    return {
                        member.filename.removesuffix(".npy"): read_array(io.BytesIO(archive.read(member)))
                        for member in members
                    }
        except Exception as error:  # each decompressor, and NumPy's parser of headers, has errors of its own
            cause = textwrap.shorten(str(error), 120) or type(error).__name__
            raise ValueError(f"it is damaged ({cause})") from None
    raise ValueError(f"it holds more than {_LARGEST_BYTES // 2**20} MB")


def _check_format(version: np.ndarray) -> None:
    if version.shape or version.dtype.kind not in "fiu":
        raise ValueError("its 'format' must be one number")
    if version != FORMAT:
        raise ValueError(f"its format is {version}, and this version reads {FORMAT}" if version else "it has no format")


def _matrix_shape(arrays: dict[str, np.ndarray], name: str) -> tuple[int, ...]:
    if name not in arrays or arrays[name].ndim != 2:
        raise ValueError(f"it has no matrix '{name}'")
    return arrays[name].shape


def _is_finite(array: np.ndarray) -> bool:
    """In single precision, as the kernels take it."""
    return array.dtype.kind in "fi" and bool((np.abs(array) <= np.finfo(np.float32).max).all())


@lru_cache(4)
def _parse(content: bytes) -> Weights:
    arrays = _unpack(content)
    _check_format(arrays.get("format", np.array(0)))
    (groups, filters), (depth, width) = _matrix_shape(arrays, "pooling"), _matrix_shape(arrays, "biases")
    shapes = {
        "filters": (filters, 2, 5, 5),
        "pooling": (groups, filters),
        "tails": (groups,),
        "entry": (width, filters + groups),
        "hidden": (depth - 1, width, width, 3, 3),
        "biases": (depth, width),
        "readouts": (depth, width),
        "dilations": (depth - 1,),
    }
    for name, shape in shapes.items():
        if name not in arrays:
            raise ValueError(f"it has no array '{name}'")
        if arrays[name].shape != shape or not arrays[name].size or not _is_finite(arrays[name]):
            raise ValueError(f"'{name}' must hold finite numbers in the shape {shape}")
    if any(size % 8 for size in (groups, width)) or filters % groups:
        raise ValueError("its layers must be multiples of 8 wide")
    if (
        arrays["pooling"].min() < 0
        or not 1 <= arrays["dilations"].min() <= arrays["dilations"].max() <= _LARGEST_DILATION
    ):
        raise ValueError(f"'pooling' must not be negative, and 'dilations' must be from 1 to {_LARGEST_DILATION}")
    if (arrays["dilations"] % 1).any():
        raise ValueError("'dilations' must be whole numbers")
    return Weights({name: arrays[name] for name in shapes}, hashlib.sha256(content).hexdigest())
