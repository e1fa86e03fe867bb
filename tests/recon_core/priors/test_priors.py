"""Each compiled prior against a plain statement of its potential."""

import numpy as np
import pytest
import pywt
from scipy import ndimage

from benchmarks.plain_gibbs import chambolle
from recon_core.model.image import from_parts, to_parts
from recon_core.priors.adaptive import AdaptivePrior
from recon_core.priors.kernels.structure_tensor import RIDGE
from recon_core.priors.piecewise import PiecewiseConstant
from recon_core.priors.total_variation import TotalVariation
from recon_core.priors.wavelet import WaveletSparsity
from recon_core.simulation.kspace import complex_noise
from tests.support.posteriors import gradient_lengths, gradient_of


def huber(lengths, width=0.7):
    return np.where(lengths < width, lengths**2 / (2 * width), lengths - width / 2).sum()


def parts_of(image):
    return [image.real, image.imag] if np.iscomplexobj(image) else [image]


def total_variation(image):
    return 0.4 * huber(gradient_lengths(image))


def piecewise(image):
    return len(parts_of(image)) * 1.7 / 2 * np.log(0.4**2 + gradient_lengths(image) ** 2).sum()


def wavelet(image):
    coarse, details = pywt.dwt2(image, "db2", "periodization")
    return 0.1 * huber(np.abs(coarse)) + 0.4 * huber(np.abs(details))


def adaptive(image):
    total = 0
    for part in parts_of(image):
        a, b, c, d = (np.roll(part, shift, (0, 1)) for shift in ((0, 0), (-1, 0), (0, -1), (-1, -1)))
        details = np.stack([a + b - c - d, a - b + c - d, a - b - c + d], axis=-1) / 2
        covariance = ndimage.uniform_filter(details[..., None] * details[..., None, :], (3, 3, 1, 1), mode="wrap")
        diagonal = 1.3**2 + RIDGE * np.trace(covariance, axis1=2, axis2=3)
        total += 1.7 / 6 * np.linalg.slogdet(covariance + diagonal[..., None, None] * np.eye(3))[1].sum()
    return total


PRIORS = [
    (TotalVariation(0.4), total_variation),
    (PiecewiseConstant(1.7), piecewise),
    (WaveletSparsity(0.4, family="db2", levels=1, coarse_weight=0.1), wavelet),
    (AdaptivePrior(1.7), adaptive),
]


def image_of(shape, real=False, seed=0):
    """Faint in one corner and bright in the other."""
    image = complex_noise(shape, 1, np.random.default_rng(seed)).astype(complex)
    image *= np.geomspace(0.1, 30, image.size).reshape(shape)
    return image.real if real else image


@pytest.mark.parametrize(("prior", "potential"), PRIORS)
@pytest.mark.parametrize("shape", [(10, 14), (2, 6), (530, 4)])
@pytest.mark.parametrize("real", [False, True])
def test_the_gradient_is_that_of_the_potential(prior, potential, shape, real):
    image = image_of(shape, real)
    gradient = gradient_of(prior, image)
    for seed in range(4):
        direction = np.sign(image_of(shape, real, seed + 1))
        slope = (potential(image + 1e-5 * direction) - potential(image - 1e-5 * direction)) / 2e-5
        assert np.vdot(direction, gradient).real == pytest.approx(slope, abs=1e-4 * float(np.linalg.norm(gradient)))


@pytest.mark.parametrize("prior", [prior for prior, _ in PRIORS])
def test_the_curvature_bound_holds_and_is_not_slack(prior):
    direction = image_of((16, 12))
    for _ in range(60):  # the curvature is largest at a flat image
        direction = 1e3 * gradient_of(prior, 1e-3 * direction / np.linalg.norm(direction))
    assert 0.9 * prior.curvature() < np.linalg.norm(direction) < 1.001 * prior.curvature()


@pytest.mark.parametrize("prior", [PRIORS[index][0] for index in (0, 1, 3)])
def test_the_statistic_is_the_virial(prior):
    image = image_of((10, 14))
    parts = to_parts(image[None])
    virial = prior.statistics(parts, np.ones((1, 14, 10), bool), prior.workspace(parts.shape))[0]
    assert prior.weight * virial * parts.size == pytest.approx(np.vdot(image, gradient_of(prior, image)).real, rel=2e-3)


def prox_of(prior, image, scale, calls=1):
    parts = to_parts(image[None])
    out, workspace = np.zeros_like(parts), prior.workspace(parts.shape)
    for _ in range(calls):
        prior.prox(parts, scale, out, workspace)
    return from_parts(out)[0]


@pytest.mark.parametrize("calls", [1, 50])
def test_chambolles_prox_goes_on_from_call_to_call(calls):
    image = image_of((9, 13))
    np.testing.assert_allclose(
        prox_of(TotalVariation(0.4), image, 2, calls), chambolle(image, 0.8, 4 * calls), atol=1e-4
    )


def test_the_tv_prox_minimises_its_objective():
    image = image_of((9, 13))

    def objective(candidate):
        return 0.8 * gradient_lengths(candidate).sum() + np.sum(np.abs(candidate - image) ** 2) / 2

    best = prox_of(TotalVariation(0.4), image, 2, calls=500)
    others = [prox_of(TotalVariation(weight), image, 2, calls=500) for weight in (0.36, 0.44)]
    others += [best + 0.02 * np.sign(image_of((9, 13), seed=seed)) for seed in range(20)]
    assert objective(best) < min(map(objective, others))


def test_the_wavelet_prox_is_soft_thresholding():
    image = image_of((12, 16))
    coarse, details = pywt.dwt2(image, "db2", "periodization")
    shrunk = pywt.threshold(coarse, 0.2), [pywt.threshold(band, 0.8) for band in details]
    np.testing.assert_allclose(prox_of(PRIORS[2][0], image, 2), pywt.idwt2(shrunk, "db2", "periodization"), atol=1e-4)


def test_the_adaptive_prior_raises_its_weight_before_it_narrows():
    prior, path = AdaptivePrior(), []
    for virial in [0.8] * 20 + [0.55] * 20 + [0.1] * 20 + [0.9] * 40:
        prior = prior.adapted(np.array([virial]), gain=1)
        path.append((prior.weight, prior.width))
    np.testing.assert_allclose(path[19::20], [(1.5, 1.3), (2, 1.3), (2, 0.3), (4 / 3, 1.3), (4 / 3, 1.3)], rtol=1e-6)
