"""An array of noise samples as noise lines."""

from __future__ import annotations

import math
from collections.abc import Iterator

import ismrmrd
import numpy as np

from gadgets.formats.arrays import bart, choice
from gadgets.formats.arrays.stored import Contents, StoredArray
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError

_LONGEST_LINE = 2**15
_SAMPLES_A_COIL = 2  # with fewer, the array may be a covariance, or have its axes the other way round


def noise_samples(array: StoredArray, contents: Contents, coils: int | None = None) -> np.ndarray:
    """Axes (line, coil, sample). The coils' axis is BART's, or is known by its length. Samples run fastest."""
    shape, count = array.shape, math.prod(array.shape)
    Limits().check_samples(count, is_volume=False)
    axes: list[int | None] = [axis for axis in array.long_axes if coils in (None, shape[axis])]
    if contents.format == bart.FORMAT and len(shape) > bart.DIMENSIONS["coil"]:
        axes = [bart.DIMENSIONS["coil"]]
    elif coils == 1 or len(array.long_axes) == 1 or (contents.format == bart.FORMAT and coils is None):
        axes = [None]
    elif coils is None and len(axes) == 2:
        axes = [min(array.long_axes, key=shape.__getitem__)]
    channels = shape[axes[0]] if axes and axes[0] is not None else 1
    if not array.is_complex or len(axes) != 1 or count < _SAMPLES_A_COIL * channels**2:
        wanted = "complex samples with axes (coil, sample)"
        raise ReconError(f"its noise is {array.dtype} of shape {shape}, and not {wanted}")
    values = array.whole("its noise").astype(np.complex64)
    values = values[None] if axes[0] is None else np.moveaxis(values, axes[0], 0)
    values = np.moveaxis(values.T, -1, 0) if contents.is_column_major else values
    length = next(size for size in values.shape[::-1] if size > 1)
    return values.reshape(channels, -1, length).swapaxes(0, 1)


def noise_in(contents: Contents, wanted: str | None) -> np.ndarray:
    """Of a file that is given as a noise scan."""
    named = [name for name in contents.arrays if choice.role_of(name) == "noise"]
    name = choice.checked(contents, named[0]) if named and wanted is None else choice.chosen(contents, wanted)
    if name and choice.role_of(name) == "kspace":
        raise ReconError(f"it holds k-space, and no array called 'noise': {choice.listed(contents, contents.arrays)}")
    return noise_samples(contents.arrays[name], contents)


def noise_lines(samples: np.ndarray) -> Iterator[ismrmrd.Acquisition]:
    for line in samples:
        for piece in np.array_split(line, -(-line.shape[1] // _LONGEST_LINE), axis=1):
            acquisition = ismrmrd.Acquisition.from_array(np.ascontiguousarray(piece))
            acquisition.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
            yield acquisition
