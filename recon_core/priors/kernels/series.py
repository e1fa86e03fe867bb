"""The compiled loops of the prior across frames. Series have axes (frame, part, x, y)."""

import numpy as np

from recon_core.numerics.compiled import kernel

BLOCK = 8  #: pixels along each side of a block


@kernel
def cut_into_blocks(series: np.ndarray, mean: np.ndarray, shift: int, blocks: np.ndarray) -> None:
    """Fill blocks (x, y, frame, part, BLOCK, BLOCK) with the series less its mean. The first starts at −shift.

    What lies outside the image is not written.
    """
    for frame, part, x in np.ndindex(series.shape[:3]):
        values, means, (across, column) = series[frame, part, x], mean[part, x], divmod(x + shift, BLOCK)
        for down in range(blocks.shape[1]):
            first, target = down * BLOCK - shift, blocks[across, down, frame, part, column]
            if 0 <= first <= len(values) - BLOCK:  # a constant length compiles to one vector
                own, own_means = values[first:], means[first:]
                for row in range(BLOCK):
                    target[row] = own[row] - own_means[row]
            else:
                for row in range(max(-first, 0), min(BLOCK, len(values) - first)):
                    target[row] = values[first + row] - means[first + row]


@kernel
def add_blocks(blocks: np.ndarray, shift: int, out: np.ndarray) -> None:
    """Add blocks to the series that they were cut from."""
    for frame, part, x in np.ndindex(out.shape[:3]):
        values, (across, column) = out[frame, part, x], divmod(x + shift, BLOCK)
        for down in range(blocks.shape[1]):
            first, source = down * BLOCK - shift, blocks[across, down, frame, part, column]
            if 0 <= first <= len(values) - BLOCK:
                own = values[first:]
                for row in range(BLOCK):
                    own[row] += source[row]
            else:
                for row in range(max(-first, 0), min(BLOCK, len(values) - first)):
                    values[first + row] += source[row]


@kernel
def bend(before: np.ndarray, frame: np.ndarray, after: np.ndarray, bends: np.ndarray, power: np.ndarray) -> None:
    """The second difference of three frames (part, pixel), and its mean square over the parts."""
    power[:] = 0
    share = np.float32(1 / len(frame))
    for part in range(len(frame)):
        first, second, third, out = before[part], frame[part], after[part], bends[part]
        for pixel in range(len(power)):
            out[pixel] = first[pixel] + third[pixel] - np.float32(2) * second[pixel]
            power[pixel] += share * out[pixel] * out[pixel]


@kernel
def add_bend(bends: np.ndarray, stiffness: np.ndarray, factor: np.float32, out: np.ndarray) -> None:
    """out (part, pixel) += factor · stiffness (pixel,) · bends."""
    for part in range(len(out)):
        values, target = bends[part], out[part]
        for pixel in range(len(stiffness)):
            target[pixel] += factor * stiffness[pixel] * values[pixel]
