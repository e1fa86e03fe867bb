"""The default prior's intervals hold the exact truth of simulated tissue: neither too seldom nor too often."""

from statistics import NormalDist

import numpy as np
import pytest
from scipy import ndimage

from recon_core import reconstruct
from recon_core.simulation import asymmetric_object, regular_lines_mask, simulate_kspace

SHAPE = (112, 96)
#: The probability of an interval, and the least and the most of the pixels that it may hold.
BOUNDS = {0.5: (0.46, 0.57), 0.9: (0.86, 0.94)}


def tissue(seed):
    """Folded bands of two intensities with fine texture, like a cortex, inside an asymmetric outline."""
    generator = np.random.default_rng(seed)
    folds, texture = (ndimage.gaussian_filter(generator.normal(size=SHAPE), width) for width in (2.5, 0.7))
    outline = ndimage.gaussian_filter(asymmetric_object(SHAPE), 0.6)
    return outline * (1 + 0.25 * np.tanh(2 * folds / folds.std()) + 0.05 * texture / texture.std())


@pytest.fixture(scope="module", params=[(2, 4), (3, 3), (4, 1.5)], ids="R={0[0]},sigma={0[1]}".format)
def errors_in_deviations(request):
    acceleration, sigma = request.param
    truth = tissue(acceleration)
    kspace = simulate_kspace(truth, 8, sigma, seed=acceleration).kspace
    mean, std, _ = reconstruct(kspace, regular_lines_mask(SHAPE, acceleration))
    return (np.abs(mean - truth) / std)[truth > 20]


def coverage_is_right(errors):
    held = {level: np.mean(errors < NormalDist().inv_cdf(0.5 + level / 2)) for level in BOUNDS}
    return all(least <= held[level] <= most for level, (least, most) in BOUNDS.items())


def test_the_intervals_hold_as_often_as_they_say(errors_in_deviations):
    assert coverage_is_right(errors_in_deviations)


@pytest.mark.parametrize("factor", [0.8, 1.25])
def test_a_map_that_is_too_narrow_or_too_wide_fails_that_check(errors_in_deviations, factor):
    assert not coverage_is_right(errors_in_deviations / factor)
