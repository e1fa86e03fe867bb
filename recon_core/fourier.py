"""Centred, orthonormal Fourier transforms for set-up work. The chains use the planned ones in `encoding`."""

from collections.abc import Sequence

import numpy as np


def to_image(kspace: np.ndarray, axes: Sequence[int] = (-2, -1)) -> np.ndarray:
    """The inverse transform; index n // 2 is the origin on both sides."""
    return np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes)


def to_kspace(image: np.ndarray, axes: Sequence[int] = (-2, -1)) -> np.ndarray:
    """The forward transform; index n // 2 is the origin on both sides."""
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def centred(size: int, within: int) -> slice:
    """The `size` indices about the origin of an axis of length `within`."""
    start = within // 2 - size // 2
    return slice(start, start + size)


def resize(array: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Crop or zero-pad the last axes to `shape`, about their origins."""
    old = array.shape[array.ndim - len(shape) :]
    common = [min(pair) for pair in zip(old, shape, strict=True)]
    resized = np.zeros((*array.shape[: array.ndim - len(shape)], *shape), array.dtype)
    resized[(..., *map(centred, common, shape))] = array[(..., *map(centred, common, old))]
    return resized
