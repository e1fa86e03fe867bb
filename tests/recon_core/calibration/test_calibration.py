import numpy as np
import pytest

from recon_core import ReconError
from recon_core.calibration.block import calibration_block
from recon_core.calibration.calibrate import calibrate
from recon_core.calibration.compression import principal_coils
from recon_core.calibration.fine_grid import interpolate, project
from recon_core.calibration.noise import estimate_noise_covariance, quiet_lines, whitening
from recon_core.inputs import measured_grid
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.simulation import regular_lines_mask, sampling_mask, shepp_logan, simulate_kspace
from recon_core.simulation.kspace import complex_noise

SHAPE = (96, 80)
MIXING = np.array([[3, 0, 0, 0], [2j, 1, 0, 0], [0, 1, 2, 0], [1, 0, -1j, 1]])


def noise(shape):
    return complex_noise(shape, 1, np.random.default_rng(0))


def test_correlated_noise_is_found_beside_a_bright_object():
    kspace = simulate_kspace(resize(10 * shepp_logan((70, 50)), SHAPE), 4).kspace
    kspace = kspace + np.tensordot(MIXING, noise(kspace.shape), 1)
    mask = regular_lines_mask(SHAPE, 2)
    expected = 2 * MIXING @ MIXING.conj().T
    assert np.linalg.norm(
        estimate_noise_covariance(quiet_lines(kspace * mask, mask)) - expected
    ) < 0.12 * np.linalg.norm(expected)


@pytest.mark.parametrize("mask", [4 * regular_lines_mask(SHAPE, 3), sampling_mask("random", SHAPE, 0.4)])
def test_the_estimate_is_for_a_sample_measured_once(mask):
    kspace = 5 * noise((3, *SHAPE)) / np.sqrt(np.maximum(mask, 1))
    np.testing.assert_allclose(estimate_noise_covariance(quiet_lines(kspace, mask)), 50 * np.eye(3), rtol=0.1)


def test_a_receivers_filter_does_not_lower_the_estimate():
    passband = np.clip(4 - 3.7 * np.abs(np.linspace(-1, 1, SHAPE[1])), 0, 1)
    kspace = to_kspace(to_image(noise((3, *SHAPE))) * passband)
    np.testing.assert_allclose(estimate_noise_covariance(quiet_lines(kspace, np.ones(SHAPE))), 2 * np.eye(3), rtol=0.1)


def test_whitening_drops_a_dead_channel():
    mixing = MIXING * np.array([1, 1, 0, 1])[:, None]
    covariance = mixing @ mixing.conj().T
    whiten, colour = whitening(covariance)
    np.testing.assert_allclose(whiten @ covariance @ whiten.conj().T, 2 * np.eye(3), atol=1e-9)
    np.testing.assert_allclose(colour @ whiten @ mixing, mixing, atol=1e-9)


def test_compression_drops_only_what_is_near_the_noise():
    directions = np.linalg.qr(noise((10, 10)))[0]
    draws = noise((2, 10, 24, 24))
    strengths = np.array([300, 20, 2, 0.3] + [0] * 6)[:, None, None]
    block = np.tensordot(directions, strengths * draws[0], 1) + draws[1]
    kept = principal_coils(block)
    assert len(kept) == 3
    np.testing.assert_allclose(np.linalg.norm(kept @ directions[:, :3], axis=0), 1, atol=0.02)
    assert len(principal_coils(block, at_least=5)) == 5


@pytest.mark.parametrize(
    ("first", "last", "width"), [(36, 60, 24), (43, 53, 10), (41, 53, 12), (20, 70, 24), (48, 49, 1)]
)
def test_only_measured_samples_calibrate(first, last, width):
    mask = np.zeros(SHAPE)
    mask[first:last] = 1
    block = calibration_block(mask[None], mask)
    assert block.shape == (1, width, width)
    assert block.all()


@pytest.mark.parametrize("centre", [24, 12])
def test_the_maps_are_the_true_ones_over_all_of_the_object(centre):
    scan = simulate_kspace(shepp_logan(SHAPE), 6, noise_std=0.5)
    found = calibrate(measured_grid(scan.kspace, regular_lines_mask(SHAPE, 3, centre=centre)), 1e-7 * np.eye(6))
    encoding = found.encoding
    mixing = np.linalg.lstsq(
        scan.kspace[:, encoding.weights > 0].T, found.kspace[:, encoding.weights > 0].T, rcond=None
    )[0].T
    true_maps = np.tensordot(mixing, scan.sensitivities, 1)
    agreement = np.abs((encoding.maps[0].conj() * true_maps).sum(0)) / np.linalg.norm(true_maps, axis=0)
    assert agreement[np.abs(scan.image) > 1].min() > 0.99
    assert not encoding.maps[0][:, 0, 0].any()


def test_no_calibration_region_is_refused():
    with pytest.raises(ReconError, match="no calibration region"):
        calibrate(measured_grid(noise((2, *SHAPE)), regular_lines_mask(SHAPE, 2, centre=0)), np.eye(2))


def test_interpolated_maps_ignore_the_phase_of_the_coarse_ones():
    def maps(shape):
        y, x = np.ix_(*[2 * np.pi * (np.arange(size) - size // 2) / size for size in shape])
        return np.array([np.cos(y) + 0 * x, np.sin(y) * np.exp(1j * x)])

    fine, phase = maps((51, 40)), np.sign(noise((51, 40)))
    scrambled = maps((32, 32)) * np.sign(noise((32, 32)))
    np.testing.assert_allclose(project([scrambled], 7 * fine * phase), fine * phase, atol=1e-3)
    np.testing.assert_allclose(interpolate(maps((32, 32))[0].real, (51, 40)), fine[0].real, atol=1e-3)
