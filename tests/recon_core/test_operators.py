"""Every linear operator against its adjoint, and the compiled ones against plain NumPy."""

import numpy as np
import pytest
import pywt
from scipy import stats

from recon_core.encodings.cartesian import Encoding, from_planes, to_planes
from recon_core.encodings.gram import NormalOperator
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.priors.kernels.differences import add_transposed, column_differences
from recon_core.priors.kernels.wavelet_transform import WaveletTransform
from recon_core.simulation.kspace import complex_noise
from tests.support.posteriors import dense, noise_stream

SHAPES = [(12, 10), (7, 9), (23, 17), (34, 5), (1, 6)]


def noise(shape, seed=0):
    return complex_noise(shape, 1, np.random.default_rng(seed))


def encoding_of(shape, lines=False, coils=3):
    weights = np.random.default_rng(0).choice(np.float32([0, 0.5, 1]), (shape[0], 1) if lines else shape)
    return Encoding(noise((coils, *shape), 1), np.broadcast_to(weights, shape))


def differences(image):
    planes = to_planes(image)
    field, squares = (
        np.zeros((planes.shape[1], 2, 2, planes.shape[2]), np.float32),
        np.zeros(planes.shape[2], np.float32),
    )
    for x, column in enumerate(field):
        column_differences(planes, x, column, squares)
    return field[:, 0] + 1j * field[:, 1]


def differences_transposed(values):
    field = np.stack([values.real, values.imag], axis=1).astype(np.float32)
    field[-1, :, 0] = field[:, :, 1, -1] = 0  # no difference crosses the border
    out = np.zeros((2, len(field), field.shape[-1]), np.float32)
    for x, column in enumerate(field):
        add_transposed(column, field[x - 1] if x else np.zeros_like(column), x, out)
    return from_planes(out)


def in_place(transform):
    def apply(image):
        planes = to_planes(image)
        transform(planes)
        return from_planes(planes)

    return apply


def normal(operator, parts=2, stream=None):
    def apply(image):
        planes = to_planes(image, parts)
        out = np.full_like(planes, np.nan)
        operator.apply(planes, out, stream)
        return from_planes(out)

    return apply


def operator_pairs(shape):
    encoding, wavelet = encoding_of(shape), WaveletTransform(shape[::-1], "db3", 2)
    return {
        "fourier": (to_kspace, to_image),
        "resize": (lambda image: resize(image, (8, 13)), lambda image: resize(image, shape)),
        "encoding": (encoding.forward, encoding.adjoint),
        "normal": (normal(NormalOperator(encoding)),) * 2,
        "normal, lines": (normal(NormalOperator(encoding_of(shape, lines=True))),) * 2,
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


@pytest.mark.parametrize("shape", [*SHAPES, (96, 150)])
@pytest.mark.parametrize("lines", [True, False])
@pytest.mark.parametrize("parts", [1, 2])
def test_the_fast_normal_operator_is_the_plain_one(shape, lines, parts):
    encoding = encoding_of(shape, lines)
    encoding.sensitivities[:, :, [0, -1]] = 0  # columns in air are skipped
    image = noise(shape) if parts == 2 else noise(shape).real
    expected = encoding.adjoint(encoding.weights * encoding.forward(image))
    apply = normal(NormalOperator(encoding).clone(), parts)
    for _ in range(2):  # the second call meets used buffers
        np.testing.assert_allclose(apply(image), expected if parts == 2 else expected.real, atol=3e-5)


@pytest.mark.parametrize("lines", [True, False])
def test_noise_added_in_kspace_has_the_right_covariance(lines):
    encoding = encoding_of((5, 4), lines)
    apply = normal(NormalOperator(encoding, spread=np.sqrt(encoding.weights)), stream=noise_stream())
    samples = np.array([apply(np.zeros((5, 4), complex)).ravel() for _ in range(8000)])
    matrix = dense(encoding)
    expected = 2 * matrix.conj().T @ (np.tile(encoding.weights.ravel(), 3)[:, None] * matrix)
    assert np.linalg.norm(samples.T @ samples.conj() / len(samples) - expected) < 0.06 * np.linalg.norm(expected)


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


def test_the_noise_stream_is_standard_normal_and_independent():
    stream = noise_stream()
    first, second = stream.draw((3, 100_001)).ravel().copy(), stream.draw((3, 100_001)).ravel()
    assert stats.kstest(first, "norm").statistic < 0.003
    assert first.var() == pytest.approx(1, abs=0.01)
    others = [second, noise_stream(1).draw(first.shape), *(np.roll(first, lag) for lag in range(1, 6))]
    assert max(abs(np.corrcoef(first, other)[0, 1]) for other in others) < 0.007
