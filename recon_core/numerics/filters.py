"""Small filters, without the import time of SciPy's."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def running_median(values: np.ndarray, reach: int) -> np.ndarray:
    """The median of each value and its `reach` neighbours on each side. The series is mirrored at its ends."""
    return np.median(sliding_window_view(np.pad(values, reach, "reflect"), 2 * reach + 1), axis=1)


def despiked(power: np.ndarray) -> np.ndarray:
    """The median of each value and its two neighbours, so that a spike cannot pass for the centre of k-space."""
    padded = np.concatenate([power[:1], power, power[-1:]])
    before, after = padded[:-2], padded[2:]
    return np.maximum(np.minimum(before, after), np.minimum(np.maximum(before, after), power))
