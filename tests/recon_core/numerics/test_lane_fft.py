import numpy as np
import pytest

from recon_core.numerics import lane_fft
from recon_core.numerics.lanes import LANES


@pytest.mark.parametrize("length", [1, 2, 3, 5, 7, 11, 13, 25, 49, 128, 180, 216, 231, 256, 320, 390])
def test_every_radix_agrees_with_numpy(length):
    random, fft = np.random.default_rng(length), lane_fft.stages_of(length)
    values, gain = random.normal(size=(length + lane_fft.SPARE, 2, LANES)).astype(np.float32), random.random(length)

    def after(*steps):
        strip = values.copy()
        for step in steps:
            step(strip.ravel(), fft)
        return strip[:length, 0] + 1j * strip[:length, 1]

    def convolve(strip, fft):
        lane_fft.convolve(strip, fft, (gain[fft.order] / length).astype(np.float32))

    spectrum = np.fft.fft(after().astype(complex), axis=0)
    np.testing.assert_allclose(after(lane_fft.forward), spectrum[fft.order], atol=3e-6 * length**0.5)
    np.testing.assert_allclose(after(lane_fft.forward, lane_fft.backward) / length, after(), atol=3e-6)
    np.testing.assert_allclose(after(convolve), np.fft.ifft(gain[:, None] * spectrum, axis=0), atol=3e-6)
