"""The transforms against their adjoints and against PyWavelets, and the normal draws."""

import numpy as np
import pytest
import pywt
from scipy import stats

from recon_core.model.image import from_parts, to_parts
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.priors.kernels.differences import add_transposed, column_differences
from recon_core.priors.kernels.wavelet_transform import WaveletTransform
from recon_core.simulation.kspace import complex_noise
from tests.support.posteriors import normal_draws

SHAPES = [(12, 10), (7, 9), (23, 17), (34, 5), (1, 6)]


def noise(shape, seed=0):
    return complex_noise(shape, 1, np.random.default_rng(seed))


def differences(image):
    parts = to_parts(image[None])[0]
    field, squares = (
        np.zeros((parts.shape[1], 2, 2, parts.shape[2]), np.float32),
        np.zeros(parts.shape[2], np.float32),
    )
    for x, column in enumerate(field):
        column_differences(parts, x, column, squares)
    return field[:, 0] + 1j * field[:, 1]


def differences_transposed(values):
    field = np.stack([values.real, values.imag], axis=1).astype(np.float32)
    field[-1, :, 0] = field[:, :, 1, -1] = 0  # no difference crosses the border
    out = np.zeros((2, len(field), field.shape[-1]), np.float32)
    for x, column in enumerate(field):
        add_transposed(column, field[x - 1] if x else np.zeros_like(column), x, out)
    return from_parts(out[None])[0]


def in_place(transform):
    def apply(image):
        parts = to_parts(image[None])[0]
        transform(parts)
        return from_parts(parts[None])[0]

    return apply


def operator_pairs(shape):
    wavelet = WaveletTransform(shape[::-1], "db3", 2)
    return {
        "fourier": (to_kspace, to_image),
        "resize": (lambda image: resize(image, (8, 13)), lambda image: resize(image, shape)),
        "differences": (differences, differences_transposed),
        "wavelet": (in_place(wavelet.forward), in_place(wavelet.inverse)),
    }


@pytest.mark.parametrize("shape", SHAPES)
def test_adjoints(shape):
    for name, (forward, adjoint) in operator_pairs(shape).items():
        image = noise(shape, 2)
        result = forward(image)
        other = noise(result.shape, 3)
        assert np.vdot(other, result) == pytest.approx(np.vdot(adjoint(other), image), rel=1e-4, abs=1e-4), name


@pytest.mark.parametrize("family", ["haar", "db4", "sym8", "coif2"])
@pytest.mark.filterwarnings("ignore:Level value")
def test_the_wavelet_transform_is_pywavelets(family):
    image = noise((24, 40))
    expected, _ = pywt.coeffs_to_array(pywt.wavedec2(image, family, "periodization", level=3))
    np.testing.assert_allclose(in_place(WaveletTransform((40, 24), family, 3).forward)(image), expected, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_wavelet_transform_is_orthogonal_on_any_size(shape):
    transform, image = WaveletTransform(shape[::-1], "sym4", 3), noise(shape)
    np.testing.assert_allclose(in_place(transform.inverse)(in_place(transform.forward)(image)), image, atol=1e-5)


def test_the_draws_are_standard_normal_and_independent():
    stream = normal_draws()
    first, second = stream.draw((3, 100_001)).ravel().copy(), stream.draw((3, 100_001)).ravel()
    assert stats.kstest(first, "norm").statistic < 0.003
    assert first.var() == pytest.approx(1, abs=0.01)
    others = [second, normal_draws(1).draw(first.shape), *(np.roll(first, lag) for lag in range(1, 6))]
    assert max(abs(np.corrcoef(first, other)[0, 1]) for other in others) < 0.007
