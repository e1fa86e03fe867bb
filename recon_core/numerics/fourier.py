"""Centred, orthonormal Fourier transforms for set-up work. The chains use those of `lane_fft`."""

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
    whole = [slice(None)] * (array.ndim - len(shape))
    resized[(*whole, *map(centred, common, shape))] = array[(*whole, *map(centred, common, old))]
    return resized


def resample_nearest(image: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """A mask or a smooth image on another grid over the same field of view, by the nearest pixel."""
    indices = [
        np.rint((np.arange(new) - new // 2) * old / new + old // 2).astype(int).clip(0, old - 1)
        for old, new in zip(image.shape, shape, strict=True)
    ]
    return image[np.ix_(*indices)]


def transform_matrix(size: int) -> np.ndarray:
    """`to_kspace` along one axis as a matrix (k, place), in single precision."""
    steps = np.arange(size) - size // 2
    return (np.exp(-2j * np.pi * np.arange(size) / size) / np.sqrt(size)).astype(np.complex64)[
        np.outer(steps, steps) % size
    ]
