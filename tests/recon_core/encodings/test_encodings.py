"""What every encoding must satisfy. A new encoding needs only a line in `MAKERS`."""

import importlib
import inspect
import itertools
import pkgutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from recon_core import corrections, encodings
from recon_core.calibration.delays import Delays
from recon_core.calibration.lags import Estimate
from recon_core.calibration.paths import Lags, Paths
from recon_core.corrections.delays import DelayedSpokes
from recon_core.corrections.lags import LaggingShots
from recon_core.encodings import cartesian_encoding
from recon_core.encodings.lines import CartesianLines
from recon_core.encodings.moving import Moving
from recon_core.encodings.off_grid import OffGrid
from recon_core.encodings.phased import Band, PhasedLines
from recon_core.encodings.points import CartesianPoints
from recon_core.model.encoding import Encoding
from recon_core.model.image import from_parts, to_parts
from recon_core.model.likelihood import Likelihood
from recon_core.model.line_phases import POWERS, LinePhases
from recon_core.model.wrapping import WrappingEncoding
from recon_core.numerics.fourier import to_kspace
from recon_core.simulation.kspace import complex_noise
from tests.support.posteriors import dense, normal_draws

SHAPES = [(12, 10), (7, 9), (23, 17), (34, 5), (1, 6), (96, 150)]


def noise(shape, seed=0):
    return complex_noise(shape, 1, np.random.default_rng(seed))


def weights(shape):
    return np.random.default_rng(0).choice(np.float32([0, 0.5, 1]), shape)


def maps(sets, shape):
    """Both outer columns lie in air, and a second set covers only the right half."""
    values = noise((sets, 3, *shape), 1)
    values[..., [0, -1]] = values[1:, ..., : shape[1] // 2] = 0
    return values


def off_grid(sets, shape):
    """The points reach a little beyond the grid's band, and the field of view has a margin."""
    points = np.random.default_rng(0).uniform(-0.55, 0.55, (*shape, 2)) * shape[::-1]
    return OffGrid(maps(sets, shape), weights(shape), points=points, nominal=(shape[0], shape[1] - 1))


def delayed_spokes(sets, shape):
    directions = np.random.default_rng(0).normal(size=(shape[0], 2))
    return DelayedSpokes(off_grid(sets, shape), directions, Delays(), Delays(phase_x=0.7, phase_y=-0.4))


def lagging_shots(sets, shape):
    plain = off_grid(sets, shape)
    return LaggingShots(plain, Paths(plain.points, plain.weights), Estimate(Lags()), Lags(turn_x=0.1, turn_y=-0.2))


def moving(sets, shape):
    random = np.random.default_rng(0)
    factor = np.exp(0.2 * noise(shape, 4))
    still = CartesianPoints(maps(sets, shape), weights(shape))
    return Moving(still, random.integers(3, size=shape[0]), random.normal(0, (1, 1, 0.1), (3, 3)), (1.5, 1), factor)


def phased(sets, shape, bands=1, shots=1, gap=1, pattern="ramps"):
    """Interleaved trains. Their weights vary along a line, or not at all, or also from line to line."""
    random, rows = np.random.default_rng(0), np.arange(shape[0])
    own = {"ramps": 0.5 + weights((1, shape[1])), "even": np.ones((1, 1), np.float32), "gaps": weights(shape)}[pattern]
    own = np.broadcast_to(own * (rows % gap == shape[0] // 2 % gap)[:, None], shape)
    design = np.array(
        [(-1.0) ** (rows // gap // shots) / 2, *(rows // gap % shots == shot for shot in range(1, shots))]
    )
    each = np.split(maps(sets * bands, shape)[np.arange(sets * bands).reshape(sets, -1).T.ravel()], bands)
    return PhasedLines(
        tuple(
            Band(
                cartesian_encoding(each[band], own),
                LinePhases(design.T, random.normal(0, 0.5, (shots, len(POWERS)))),
                2 * np.pi * band / bands * (rows // gap),
            )
            for band in range(bands)
        )
    )


#: Further kinds of one class, which take other loops.
VARIANTS = {
    "even": partial(phased, gap=2, pattern="even"),
    "shots": partial(phased, shots=2, pattern="gaps"),
    "bands": partial(phased, bands=3),
}

MAKERS = {
    PhasedLines: phased,
    Moving: moving,
    OffGrid: off_grid,
    DelayedSpokes: delayed_spokes,
    LaggingShots: lagging_shots,
    CartesianLines: lambda sets, shape: CartesianLines(maps(sets, shape), weights((shape[0], 1)).repeat(shape[1], 1)),
    CartesianPoints: lambda sets, shape: CartesianPoints(maps(sets, shape), weights(shape)),
}


KINDS = {kind.__name__: maker for kind, maker in MAKERS.items()} | VARIANTS


@pytest.fixture(params=[(kind, sets) for kind in KINDS for sets in (1, 2)], ids=lambda p: f"{p[0]}-{p[1]}")
def make(request):
    kind, components = request.param
    return lambda shape: KINDS[kind](components, shape)


def through(gram, image):
    parts = to_parts(image, 2 if np.iscomplexobj(image) else 1)
    out = np.full_like(parts, np.nan)
    gram.apply(parts, out)
    return from_parts(out)


def test_every_encoding_is_tested_here():
    modules = [
        one for top in (encodings, corrections) for one in pkgutil.walk_packages(top.__path__, f"{top.__name__}.")
    ]
    classes = {
        item
        for module in modules
        for item in vars(importlib.import_module(module.name)).values()
        if inspect.isclass(item)
    }
    found = {item for item in classes if issubclass(item, Encoding) and not inspect.isabstract(item)}
    assert found == {*MAKERS, WrappingEncoding}


@pytest.mark.parametrize("shape", SHAPES)
def test_adjoint(make, shape):
    encoding = make(shape)
    image = noise(encoding.support.shape, 2)
    samples = noise(encoding.forward(image).shape, 3)
    assert np.vdot(samples, encoding.forward(image)) == pytest.approx(np.vdot(encoding.adjoint(samples), image), 1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_the_gram_is_the_plain_product(make, shape, part):
    encoding = make(shape)
    image, gram = part(noise(encoding.support.shape)), encoding.gram()
    expected = part(encoding.adjoint(encoding.weights * encoding.forward(image)))
    for _ in range(2):  # the second call meets used buffers
        np.testing.assert_allclose(through(gram, image), expected, atol=1e-6 * np.abs(expected).max() + 2e-5)


def test_the_norm_bound_and_the_support_hold(make):
    encoding = make((7, 9))
    matrix = dense(encoding) * np.sqrt(np.tile(encoding.weights.ravel(), 3))[:, None]
    assert 0.2 * encoding.norm_bound < np.linalg.norm(matrix, 2) ** 2 <= encoding.norm_bound
    np.testing.assert_array_equal(np.abs(matrix).max(0) > 0, encoding.support.ravel())


def test_the_misfit_of_the_noise_groups_is_the_residual(make):
    encoding = make((12, 10))
    image = noise(encoding.support.shape, 2)
    samples = noise(encoding.forward(image).shape, 3) * (encoding.weights > 0)
    gram_image = to_parts(through(encoding.gram(), image))
    misfit = Likelihood(encoding, samples).misfit(to_parts(image), gram_image, 0.7)
    energy = encoding.group_energy(samples - 0.7 * encoding.forward(image))
    expected = energy[encoding.noise_groups] * len(energy) / (6 * encoding.noise_shares.sum())
    np.testing.assert_allclose(misfit, np.tile(expected, (len(image), 1)), 1e-4)


@pytest.mark.parametrize("shape", [(12, 10), (7, 9)])
def test_phased_lines_are_those_of_the_turned_images(shape):
    encoding = phased(1, shape, bands=2, shots=2)
    image, expected = noise(encoding.support.shape), np.zeros((3, *shape), complex)
    for row, (band, own) in itertools.product(range(shape[0]), zip(encoding.bands, image, strict=True)):
        angle = band.phases.angles(band.phases.design[[row]], shape)[0] + band.turns[row]
        expected[:, row] += to_kspace(band.plain.maps[0] * own * np.exp(1j * angle))[:, row]
    np.testing.assert_allclose(encoding.forward(image), expected, atol=1e-4)


def test_samples_off_the_grid_are_the_fourier_sum():
    encoding, image = off_grid(1, (7, 9)), noise((1, 7, 9))
    (kx, ky), (y, x) = encoding.points.reshape(-1, 2).T, np.mgrid[-3:4, -4:5].reshape(2, -1)
    waves = np.exp(-2j * np.pi * (np.outer(x, kx) / 9 + np.outer(y, ky) / 7)) / np.sqrt(7 * 8)
    expected = ((encoding.maps[0] * image).reshape(3, -1) @ waves).reshape(3, 7, 9) * (encoding.weights > 0)
    np.testing.assert_allclose(encoding.forward(image), expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(5, 4), (17, 6), (3, 19), (17, 19)], ids=str)
@pytest.mark.parametrize(("sets", "parts"), [(1, 2), (2, 2), (2, 1)])
@pytest.mark.parametrize("kind", [CartesianLines, CartesianPoints])
def test_noise_added_in_kspace_has_exactly_the_gram_as_its_covariance(kind, sets, parts, shape):
    """The noise is linear in the draws, so a fit to those of a twin gives its matrix with no Monte Carlo error.

    17 and 19 have no quick FFT, and are padded.
    """
    encoding, twin = MAKERS[kind](sets, shape), normal_draws()
    encoding = replace(encoding, maps=encoding.maps[:, :2])
    gram, count = encoding.noisy_convolution().gram(normal_draws()), 2 * shape[0] * 2 * (shape[1] + -shape[1] % 4)
    nothing = np.zeros(encoding.support.shape, complex if parts == 2 else float)
    draws = np.array([twin.draw((count,)).astype(float) for _ in range(count + 100)])
    noises = np.array([through(gram, nothing).ravel() for _ in draws], complex)
    noises = np.hstack([noises.real, noises.imag][:parts])
    factor = np.linalg.solve(draws.T @ draws, draws.T @ noises)
    np.testing.assert_allclose(draws @ factor, noises, atol=2e-5)
    matrix = dense(encoding)
    exact = matrix.conj().T @ (np.tile(encoding.weights.ravel(), 2)[:, None] * matrix)
    expected = np.block([[exact.real, -exact.imag], [exact.imag, exact.real]]) if parts == 2 else exact.real
    np.testing.assert_allclose(factor.T @ factor, expected, atol=2e-5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("part", [np.asarray, np.real])
@pytest.mark.parametrize("sets", [1, 2])
@pytest.mark.parametrize("kind", [CartesianLines, CartesianPoints])
def test_less_its_noise_the_noisy_gram_is_the_plain_product(kind, sets, part, shape):
    encoding = MAKERS[kind](sets, shape)
    image, noisy = part(noise(encoding.support.shape)), encoding.noisy_convolution()
    gram, twin = noisy.gram(normal_draws()), noisy.gram(normal_draws())
    expected = part(encoding.adjoint(encoding.weights * encoding.forward(image)))
    for _ in range(2):  # the second call meets used buffers
        found = through(gram, image) - through(twin, 0 * image)
        np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max() + 2e-5)


@pytest.mark.parametrize("kind", [CartesianLines, CartesianPoints])
def test_each_pixel_has_its_own_draws_whatever_the_lanes(kind):
    """On a padded grid the draws are coil images."""
    encoding = replace(MAKERS[kind](1, (17, 19)), maps=noise((1, 3, 17, 19)))
    draws = normal_draws().draw((3, 17, 2, 20))[..., :19]
    expected = encoding.adjoint(np.sqrt(encoding.weights) * to_kspace(draws[:, :, 0] + 1j * draws[:, :, 1]))
    found = through(encoding.noisy_convolution().gram(normal_draws()), 0 * expected)
    np.testing.assert_allclose(found, expected, atol=2e-5)
