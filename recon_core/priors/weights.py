"""The file of a learned prior: a NumPy archive of float32 arrays, which docs/learned.md lists."""

from __future__ import annotations

import hashlib
import io
import zipfile
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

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
            return _parse(file.read(_LARGEST_BYTES))
    except OSError as error:
        raise SettingsError(f"the prior's file {path} cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, IndexError, zipfile.BadZipFile) as error:
        raise SettingsError(f"{path} is not a prior that `bayesrecon train` wrote: {error}") from None


@lru_cache(4)
def _parse(content: bytes) -> Weights:
    if not content.startswith(b"PK"):
        raise ValueError("it is not a NumPy archive")
    arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
    if (version := int(arrays.pop("format", 0))) != FORMAT:
        raise ValueError(f"its format is {version}, and this version reads {FORMAT}" if version else "it has no format")
    (groups, filters), (depth, width) = arrays["pooling"].shape, arrays["biases"].shape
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
        array = arrays[name]
        if array.shape != shape or not array.size or array.dtype.kind not in "fi" or not np.isfinite(array).all():
            raise ValueError(f"'{name}' must hold finite numbers in the shape {shape}")
    if any(size % 8 for size in (groups, width)) or filters % groups:
        raise ValueError("its layers must be multiples of 8 wide")
    if (
        arrays["pooling"].min() < 0
        or not 1 <= arrays["dilations"].min() <= arrays["dilations"].max() <= _LARGEST_DILATION
    ):
        raise ValueError(f"'pooling' must not be negative, and 'dilations' must be from 1 to {_LARGEST_DILATION}")
    return Weights({name: arrays[name] for name in shapes}, hashlib.sha256(content).hexdigest())
