from dataclasses import replace

import numpy as np

from recon_core import reconstruct
from recon_core.summary.seams import without_seams


def test_the_narrower_slab_rises_to_meet_the_wider_in_every_series():
    kspace = np.random.default_rng(0).normal(size=(1, 16, 16)).astype(np.complex64)
    one, ones = reconstruct(kspace, max_steps=20, noise_std=1.0), np.ones((2, 2), np.float32)
    widenings = np.repeat([1.0, 1.5, 1.2], 16)
    planes = without_seams(
        [
            replace(
                one,
                mean=10 * ones,
                std=widening * ones,
                lower=(10 - widening) * ones,
                upper=(10 + widening) * ones,
                samples=(10 + widening) * ones[None],
                diagnostics=replace(one.diagnostics, widening=widening),
            )
            for widening in widenings
        ],
        [range(0, 16), range(16, 32), range(32, 48)],
    )
    stds = np.array([plane.std[0, 0] for plane in planes])
    assert (stds >= widenings).all() and np.abs(np.diff(np.log(stds))).max() < 0.03
    np.testing.assert_allclose(stds[[0, 15, 16, 31, 32, 47]], [1, 1.5, 1.5, 1.5, 1.5, 1.2], rtol=1e-5)
    for plane in planes:
        for spread in (plane.upper - 10, 10 - plane.lower, plane.samples[0] - 10, plane.diagnostics.widening):
            np.testing.assert_allclose(spread, plane.std, rtol=1e-5)
