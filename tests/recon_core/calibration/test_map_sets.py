"""An object that folds over gets two sets of maps, and no other does."""

import numpy as np
import pytest

from recon_core import ReconError, reconstruct
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import asymmetric_object, fold_over, regular_lines_mask, shepp_logan, simulate_kspace
from recon_core.simulation.coils import noise_mixing
from recon_core.simulation.kspace import complex_noise
from tests.support.layouts import relative_error

ROWS, COLUMNS = 54, 64
SCAN = simulate_kspace(asymmetric_object((100, COLUMNS)), 6)
COIL_IMAGES = fold_over(to_image(SCAN.kspace), ROWS)
TRUTH = np.linalg.norm(COIL_IMAGES, axis=0)
INSIDE = TRUTH > 20
NOISE = complex_noise(COIL_IMAGES.shape, 2, np.random.default_rng(0))
KSPACE = to_kspace(COIL_IMAGES) + NOISE
MASK = regular_lines_mask((ROWS, COLUMNS), 2, centre=20)


@pytest.mark.parametrize(
    "options", [{}, {"prior": "wavelet"}, {"prior": "piecewise", "max_steps": 600}, {"sampler": "split-gibbs"}], ids=str
)
def test_a_folded_object_is_right_with_intervals_that_hold(options):
    mean, std, diagnostics = reconstruct(KSPACE, MASK, **options)
    assert (diagnostics.map_sets, diagnostics.model_fits) == (2, True)
    assert relative_error(mean[INSIDE], TRUTH[INSIDE]) < 0.035
    assert np.mean((np.abs(mean - TRUTH) < 1.645 * std)[INSIDE]) > 0.85


def test_one_set_fails_on_it_and_says_so():
    mean, _, diagnostics = reconstruct(KSPACE, MASK, map_sets=1)
    assert (diagnostics.map_sets, diagnostics.model_fits) == (1, False)
    assert relative_error(mean[INSIDE], TRUTH[INSIDE]) > 0.06


def test_correlated_noise_leaves_the_root_sum_of_squares_of_the_raw_coils():
    mixing = noise_mixing(6, correlation=0.8)
    kspace = to_kspace(COIL_IMAGES) + np.tensordot(mixing, NOISE / 4, 1)
    mean = reconstruct(kspace, MASK, noise_covariance=mixing @ mixing.conj().T / 2).mean
    assert relative_error(mean[INSIDE], TRUTH[INSIDE]) < 0.01


def test_the_optional_results_describe_both_sets():
    result = reconstruct(KSPACE, MASK, phase=True, posterior_samples=16, output_shape=(2 * ROWS, 2 * COLUMNS))
    assert relative_error(result.mean[::2, ::2][INSIDE], TRUTH[INSIDE]) < 0.03
    assert relative_error(result.samples.mean(0)[::2, ::2][INSIDE], TRUTH[INSIDE]) < 0.03
    turned = reconstruct(KSPACE * np.exp(0.7j), MASK, phase=True).phase
    assert np.abs(np.angle(np.exp(1j * (turned - result.phase[::2, ::2] - 0.7))))[INSIDE].mean() < 0.05


@pytest.mark.parametrize("shape", [(48, 40), (96, 96)])
@pytest.mark.parametrize("centre", [12, 24])
def test_an_object_that_nearly_fills_the_view_keeps_one_set(shape, centre):
    kspace = simulate_kspace(shepp_logan(shape), 8, noise_std=2).kspace
    assert reconstruct(kspace, regular_lines_mask(shape, 2, centre=centre), max_steps=20).diagnostics.map_sets == 1


def test_a_second_set_that_is_forced_does_no_harm():
    truth = asymmetric_object((ROWS, COLUMNS))
    one, two = (reconstruct(simulate_kspace(truth, 6, noise_std=2).kspace, MASK, map_sets=sets) for sets in (1, 2))
    assert two.diagnostics.map_sets == 2
    assert relative_error(two.mean, truth) < 1.1 * relative_error(one.mean, truth)


def test_two_sets_that_are_given_need_not_be_orthogonal_except_for_split_gibbs():
    middle = (np.abs(np.arange(100) - 49.5) < ROWS / 2)[:, None]
    maps = np.array([fold_over(SCAN.sensitivities * rows, ROWS) for rows in (middle, ~middle)])
    layers = np.linalg.norm([fold_over(np.abs(SCAN.image) * rows, ROWS) for rows in (middle, ~middle)], axis=0)
    assert relative_error(reconstruct(KSPACE, MASK, sensitivities=maps).mean[INSIDE], layers[INSIDE]) < 0.05
    with pytest.raises(ReconError, match="orthogonal"):
        reconstruct(KSPACE, MASK, sensitivities=maps, sampler="split-gibbs")
