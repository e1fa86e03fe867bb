import numpy as np
import pytest

from recon_core.numerics.fourier import to_image
from recon_core.simulation import asymmetric_object, coil_sensitivities, noisy_shepp_logan, shepp_logan, simulate_kspace
from recon_core.simulation.coils import noise_mixing


def test_shepp_logan_has_the_modified_intensities_and_area():
    image = shepp_logan()
    assert np.unique(image) == pytest.approx([0, 25.5, 51, 76.5, 102, 255])
    assert image[128, 128] == pytest.approx(51) and image[83, 128] == pytest.approx(76.5)
    assert np.mean(image == 255) == pytest.approx(np.pi * (0.69 * 0.92 - 0.6624 * 0.874) / 4, rel=0.02)


def test_noisy_phantom_has_variance_twenty():
    noise = noisy_shepp_logan() - shepp_logan()
    assert noise.var() == pytest.approx(20, rel=0.02) and abs(noise.mean()) < 0.06


def test_asymmetric_object_changes_under_every_flip_and_turn():
    image = asymmetric_object((64, 64))
    others = [np.rot90(image, turns) for turns in (1, 2, 3)] + [np.rot90(image.T, turns) for turns in range(4)]
    assert min(np.linalg.norm(other - image) for other in others) > 0.4 * np.linalg.norm(image)
    assert (np.argwhere(image == 255) < 32).all()


@pytest.mark.parametrize("coils", [1, 2, 5, 32])
def test_coil_maps_are_smooth_and_normalised(coils):
    maps = coil_sensitivities((45, 64), coils)
    assert maps.shape == (coils, 45, 64) and maps.dtype == np.complex64
    np.testing.assert_allclose(np.linalg.norm(maps, axis=0), 1, rtol=1e-5)
    assert max(np.abs(np.diff(maps, axis=axis)).max() for axis in (1, 2)) < 0.08


def test_coils_can_unfold_fourfold_aliasing():
    folded = coil_sensitivities((48, 64), 8)[:, ::12, 20]
    assert np.linalg.cond(folded) < 20


def test_kspace_is_the_object_through_its_coils_plus_the_stated_noise():
    image = asymmetric_object((48, 63))
    simulated = simulate_kspace(image, coils=5, noise_std=3, phase=1.5)
    noise = to_image(simulated.kspace) - simulated.sensitivities * simulated.image
    assert [noise.real.std(), noise.imag.std()] == pytest.approx([3, 3], rel=0.02)
    np.testing.assert_allclose(np.abs(simulated.image), image, rtol=1e-5)
    assert 0.2 < np.abs(np.angle(simulated.image[image > 0])).max() <= 1.5


def test_noise_mixing_keeps_the_mean_variance_and_correlates_neighbours():
    mixing = noise_mixing(6, 0.3)
    covariance = mixing @ mixing.conj().T
    assert np.trace(covariance).real == pytest.approx(6)
    assert abs(covariance[2, 3]) == pytest.approx(0.3 * np.sqrt(covariance[2, 2] * covariance[3, 3]).real)
