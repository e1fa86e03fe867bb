import numpy as np
import pytest
import pywt
from scipy.optimize import minimize

from recon_core.baselines import admm_tv, admm_wavelet, zero_filled
from recon_core.baselines.sparsity import Gradient, Wavelet
from recon_core.errors import ReconError
from recon_core.numerics.fourier import to_kspace
from recon_core.simulation import asymmetric_object, noisy_shepp_logan, sampling_mask, shepp_logan, simulate_kspace


def as_matrix(function, shape):
    return np.stack([np.ravel(function(unit.reshape(shape))) for unit in np.eye(np.prod(shape))], axis=1)


def differences(image):
    return [image[np.r_[1 : len(image), 0]] - image, image[:, np.r_[1 : image.shape[1], 0]] - image]


def haar(image):
    return pywt.coeffs_to_array(pywt.wavedec2(np.pad(image, [(0, -n % 4) for n in image.shape]), "haar", level=2))[0]


def quasi_newton_minimum(encoding, data, transform, group, weight, nonnegative):
    """The same objective from dense matrices, with the norm smoothed less and less."""
    size = encoding.shape[1]

    def objective(vector, smoothing):
        image = vector if nonnegative else vector.view(complex)
        residual, coefficients = encoding @ image - data, (transform @ image).reshape(group, -1)
        lengths = np.sqrt(np.sum(np.abs(coefficients) ** 2, axis=0) + smoothing**2)
        gradient = encoding.conj().T @ residual + weight * transform.T @ (coefficients / lengths).ravel()
        value = np.vdot(residual, residual).real / 2 + weight * lengths.sum()
        return value, gradient.real if nonnegative else gradient.view(float)

    vector, bounds = np.zeros(size * (2 - nonnegative)), [(0, None)] * size if nonnegative else None
    for smoothing in (1, 0.05, 0.002):
        limits = {"ftol": 1e-13, "maxiter": 2000}
        vector = minimize(objective, vector, (smoothing,), "L-BFGS-B", True, bounds=bounds, options=limits).x
    return vector if nonnegative else vector.view(complex), lambda image: objective(image.view(float), 1e-12)[0]


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("coils", [1, 3])
@pytest.mark.parametrize(("solve", "transform", "group"), [(admm_tv, differences, 2), (admm_wavelet, haar, 1)])
def test_admm_finds_the_minimum_that_a_general_optimiser_finds(solve, transform, group, coils, nonnegative):
    shape, weight = (7, 10), 6.0
    simulated = simulate_kspace(asymmetric_object(shape), coils, noise_std=10, phase=0.5)
    mask = sampling_mask("random", shape, 0.6)
    maps = simulated.sensitivities * (np.linspace(1.6, 0.4, shape[1]) if coils > 1 else 1)  # not normalised
    encoding = as_matrix(lambda image: to_kspace(maps.astype(complex) * image)[:, mask], shape)
    data = simulated.kspace[:, mask].ravel()
    expected, cost = quasi_newton_minimum(encoding, data, as_matrix(transform, shape), group, weight, nonnegative)

    found = solve(simulated.kspace, mask, weight, maps if coils > 1 else None, nonnegative=nonnegative, tolerance=1e-6)

    assert found.dtype == (np.float32 if nonnegative else np.complex64)
    assert cost(found.ravel().astype(expected.dtype)) == pytest.approx(cost(expected), rel=1e-4)
    assert np.linalg.norm(found.ravel() - expected) < 0.01 * np.linalg.norm(expected)


def test_wavelet_estimate_from_full_data_is_soft_thresholding():
    image = noisy_shepp_logan((64, 48)).astype(float)
    bands = pywt.wavedec2(image, "db2", "periodization", 3)
    array, layout = pywt.coeffs_to_array(bands)
    expected = pywt.waverec2(pywt.array_to_coeffs(pywt.threshold(array, 9), layout, "wavedec2"), "db2", "periodization")
    found = admm_wavelet(to_kspace(image), np.ones(64, bool), 9, wavelet="db2", levels=3)
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize("transform", [Gradient((9, 14)), Wavelet((9, 14), "haar", 2), Wavelet((9, 14), "sym4", 3)])
def test_transform_has_its_adjoint_and_its_spectrum(transform):
    generator = np.random.default_rng(0)
    image = generator.normal(size=(9, 28)).view(complex)
    forward = transform.forward(image)
    other = generator.normal(size=forward.shape) + 1j * generator.normal(size=forward.shape)
    assert np.vdot(forward, other) == pytest.approx(np.vdot(image, transform.adjoint(other)))
    circulant = np.fft.ifft2(transform.spectrum * np.fft.fft2(image))
    np.testing.assert_allclose(transform.adjoint(forward), circulant, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_admm_follows_the_units_of_the_data(unit):
    kspace, mask = to_kspace(noisy_shepp_logan((32, 24))), sampling_mask("radial", (32, 24), 0.5)
    np.testing.assert_allclose(admm_tv(kspace * unit, mask, 2 * unit) / unit, admm_tv(kspace, mask, 2), atol=0.05)


def test_admm_tv_is_as_good_as_in_the_paper():
    mask = sampling_mask("random", (256, 256), 0.1)
    image = admm_tv(to_kspace(noisy_shepp_logan()), mask, 0.6, nonnegative=True, iterations=120)
    assert np.sqrt(np.mean((image - shepp_logan()) ** 2)) == pytest.approx(2.56, rel=0.15)


def test_zero_filled_combines_coils_and_ignores_unmeasured_samples():
    simulated = simulate_kspace(asymmetric_object((21, 32)), coils=4)
    np.testing.assert_allclose(zero_filled(simulated.kspace), np.abs(simulated.image), atol=1e-3)
    halved = zero_filled(simulated.kspace, None, 2 * simulated.sensitivities)
    np.testing.assert_allclose(halved, simulated.image / 2, atol=1e-3)
    lines = np.arange(21) % 2 == 0
    spoilt = np.where(lines[:, None], simulated.kspace[0], np.nan)
    np.testing.assert_allclose(to_kspace(zero_filled(spoilt, lines)), np.nan_to_num(spoilt), atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones((2, 8, 6)), None, 1), "sensitivities"),
        ((np.ones((8, 6)), np.ones(6), 1), "mask of shape"),
        ((np.ones((2, 8, 6)), None, 1, np.ones((3, 8, 6))), "do not fit"),
        ((np.ones((8, 6)), None, -1), "weight"),
        ((np.zeros((8, 6)), None, 1), "all zero"),
        ((np.full((8, 6), np.nan), None, 1), "NaN"),
        ((np.ones(8), None, 1), "axes"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(ReconError, match=cause):
        admm_tv(*arguments)
