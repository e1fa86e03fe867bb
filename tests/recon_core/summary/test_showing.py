"""The contrast that a lesion needs to show."""

import numpy as np
import pytest
from scipy import ndimage

from recon_core import reconstruct
from recon_core.numerics.fourier import to_kspace
from recon_core.simulation import regular_lines_mask, simulate_kspace
from recon_core.summary.showing import LesionView, showing_factor


def test_it_follows_uncertainty_over_recovery_and_its_median_is_set_by_the_diagnostic():
    mean, std, recovery = np.full((3, 40, 60), [[[100.0]], [[4.0]], [[0.5]]])
    std[:, 45:], recovery[:8], recovery[-1], mean[-4:] = 8, 0.25, 0, 0
    view = LesionView(mean, std, recovery, (3, 3))
    contrast = showing_factor([view], faintest_lesion=6) * view.doubt()
    assert (
        contrast[[20, 20, 2, 2], [10, 55, 10, 55]] == pytest.approx([15, 30, 30, 60]) and np.isnan(contrast[-1]).all()
    )
    assert np.isnan(showing_factor([view._replace(mean=0 * mean)], 6))


def test_lesions_of_that_contrast_stand_out_from_the_errors_and_fainter_ones_often_do_not():
    disc = ndimage.gaussian_filter(150.0 * (np.hypot(*np.indices((96, 96)) - 48) < 42), 1)
    scan, mask = simulate_kspace(disc, 6, 6.0), regular_lines_mask((96, 96), 3)
    healthy, inside = (
        reconstruct(scan.kspace, mask, contrast_recovery=True),
        ndimage.binary_erosion(disc > 140, iterations=3),
    )
    view = LesionView(healthy.mean, healthy.std, healthy.contrast_recovery, (3, 3))
    contrast = showing_factor([view], healthy.diagnostics.faintest_lesion) * view.doubt()
    threshold = np.quantile(ndimage.uniform_filter(disc - healthy.mean, 3)[inside], 0.99)
    centres = inside & (np.indices(disc.shape) % 9 == 0).all(0)

    def found(share):
        lesions = ndimage.maximum_filter(np.where(centres, share * contrast, 0), 3) * np.exp(1j * np.angle(scan.image))
        sick = reconstruct(scan.kspace - to_kspace(scan.sensitivities * lesions), mask)
        return np.mean(ndimage.uniform_filter(disc - sick.mean, 3)[centres] > threshold)

    assert found(1) > 0.95 and found(0.2) < 0.6
