"""Makes a still image beat like a heart."""

import numpy as np

_RADIUS = 0.14  # of the part that moves, as a share of the longer side
_CONTRACTION, _BRIGHTENING = 0.3, 0.1
_SYSTOLE = 0.4  # the share of the cycle that the contraction takes


def beating(image: np.ndarray, phases: int) -> np.ndarray:
    """One cycle (phase, ..., y, x) in which the middle of images (..., y, x) contracts quickly and relaxes slowly."""
    from scipy.ndimage import map_coordinates

    shape = image.shape[-2:]
    offsets = np.mgrid[: shape[0], : shape[1]] - np.array(shape)[:, None, None] // 2
    moving = np.exp(-np.square(offsets / (_RADIUS * max(shape))).sum(0) / 2)
    levels = np.sin(np.pi * np.interp(np.arange(phases) / phases, [0, _SYSTOLE, 1], [0, 0.5, 1])) ** 2
    frames = np.empty((phases, *image.shape), np.float32)
    for frame, level in zip(frames, levels, strict=True):
        sources = offsets * (1 + _CONTRACTION * level * moving) + np.array(shape)[:, None, None] // 2
        for index in np.ndindex(image.shape[:-2]):
            frame[index] = map_coordinates(image[index], sources) * (1 + _BRIGHTENING * level * moving)
    return np.maximum(frames, 0)
