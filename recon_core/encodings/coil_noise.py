"""Normal noise whose covariance is a circular convolution, made in the strips of `convolution`'s loops.

The noise is white noise under the convolution whose spectrum is the root of the gain. Along an axis that is transformed
at its own length, white noise is white in k-space too, so it is drawn there. Along one that is padded to a quicker
length the gain has negative values and no root: the noise is drawn in the image, padded with zeros, and transformed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from recon_core.numerics.compiled import kernel
from recon_core.numerics.draws import PER_WORD, Reserved, fill
from recon_core.numerics.lane_fft import POINT, FftStages, forward
from recon_core.numerics.lanes import LANES, load, repeated, store


class CoilNoise(NamedTuple):
    """The noise of one chain. Its draws have axes (coil, y, part, x), so no pixel depends on the number of lanes."""

    deviation: np.ndarray  #: flat, in the order of the convolution's gain; empty for no noise
    rows: int  #: of the image
    columns: int
    strips: np.ndarray  #: scratch space, axes (strip, float)
    turned: np.ndarray  #: scratch space


def draw_count(noise: CoilNoise, coils: int) -> int:
    """The draws for one image. Each row is filled up to a whole number of words."""
    return coils * noise.rows * 2 * -(-noise.columns // PER_WORD) * PER_WORD


@kernel
def to_spectrum(white: np.ndarray, size: int, fft: FftStages) -> None:
    """Make the first `size` points of a strip of white noise into the spectrum of such noise."""
    if fft.length != size:
        white[POINT * size : POINT * fft.length] = 0
        forward(white, fft)


@kernel
def draw_strip(noise: CoilNoise, draws: Reserved, coil: int, number: int, fft: FftStages, strip: np.ndarray) -> None:
    """White noise in strip `number` of a coil, as a spectrum along y."""
    words = -(-noise.columns // PER_WORD)
    first = 2 * coil * noise.rows * words + LANES // PER_WORD * number
    for row in range(2 * noise.rows):
        fill(draws, first + row * words, LANES // PER_WORD, strip, LANES * row)
    to_spectrum(strip, noise.rows, fft)


@kernel
def weigh_and_perturb(strip: np.ndarray, gain: np.ndarray, deviation: np.ndarray, white: np.ndarray) -> None:
    """strip = gain · strip + deviation · white, with one gain and one deviation for each point."""
    for point in range(len(gain)):
        factor, scale = repeated(gain, point), repeated(deviation, point)
        for at in (POINT * point, POINT * point + LANES):
            store(strip, at, factor * load(strip, at) + scale * load(white, at))


@kernel
def perturb(strip: np.ndarray, length: int, deviation: np.ndarray, first: int, white: np.ndarray) -> None:
    """strip += deviation · white, with a deviation for each lane of each point, from index `first`."""
    for point in range(length):
        scale = load(deviation, first + LANES * point)
        for at in (POINT * point, POINT * point + LANES):
            store(strip, at, load(strip, at) + scale * load(white, at))
