"""Both samplers against closed forms and against an exact sampler."""

from functools import cache

import numpy as np
import pytest
import pywt

from benchmarks.plain_gibbs import PlainGibbs
from recon_core.couplings.bands import Bands
from recon_core.encodings import cartesian_encoding
from recon_core.encodings.off_grid import OffGrid
from recon_core.encodings.phased import Band, BandsLikelihood, PhasedLines
from recon_core.model.image import member_of
from recon_core.model.likelihood import JointLikelihood, Likelihood
from recon_core.model.line_phases import LinePhases
from recon_core.model.posterior import Posterior
from recon_core.priors.per_component import for_sets
from recon_core.priors.total_variation import TotalVariation
from recon_core.priors.wavelet import WaveletSparsity
from recon_core.samplers import split_gibbs
from recon_core.samplers.langevin import Langevin
from recon_core.samplers.split_gibbs import SplitGibbs
from recon_core.simulation import radial_trajectory
from recon_core.simulation.kspace import complex_noise
from recon_core.summary.convergence import effective_sample_size
from recon_core.summary.moments import Moments, chain_variances
from tests.support.posteriors import (
    GaussianPrior,
    draws,
    gaussian_posterior,
    gradient_lengths,
    map_sets,
    metropolis,
    moments,
    normal_draws,
    small_problem,
    start_chains,
)

PRECISION, RHO, ALPHA, WEIGHT = 0.1, 0.6, 0.5, 0.5


def standard_scores(images, mean, variance):
    """Errors of every mean and variance, each over its own Monte Carlo error."""
    deviations = (images - mean).reshape(len(images), -1)
    series = np.hstack([deviations.real, deviations.imag, np.abs(deviations) ** 2 / 2 - variance.ravel()])
    batches = series.reshape(40, -1, series.shape[1]).mean(1)
    return batches.mean(0) / (batches.std(0, ddof=1) / np.sqrt(len(batches)))


def assert_matches(images, mean, variance, bias=0.02):
    scores = standard_scores(images, mean, variance)
    assert np.sqrt(np.mean(scores**2)) < 1.5
    assert np.abs(scores).max() < 4.5
    assert np.mean(moments(images)[1] ** 2 / variance) == pytest.approx(1, abs=bias)


def gaussian_draws(sampler, encoding, kspace, count):
    (chain,) = start_chains(sampler, encoding, kspace, for_sets(GaussianPrior(PRECISION), len(encoding.maps)))
    return draws(chain, count)


@pytest.mark.parametrize("sets", [1, 2])
@pytest.mark.parametrize("lines", [True, False])
def test_langevin_matches_the_gaussian_closed_form(lines, sets):
    encoding, kspace = small_problem(lines=lines, sets=sets)
    images = gaussian_draws(Langevin(), encoding, kspace, 20_000)
    assert effective_sample_size(images.real.reshape(1, len(images), -1)).min() > 2000
    assert_matches(images, *gaussian_posterior(encoding, kspace, 1, 1 / PRECISION), bias=0.015)


@pytest.mark.parametrize("sets", [1, 2])
def test_langevin_matches_the_closed_form_along_a_trajectory(sets):
    points, shape = radial_trajectory(6, 3, golden=True), (6, 6)
    weights = np.ones(points.shape[:2], np.float32)
    encoding = OffGrid(map_sets(shape, 3, sets), weights, points=points, nominal=shape)
    kspace = encoding.forward(np.full((sets, *shape), 2.0)) + complex_noise(
        (3, *weights.shape), 1, np.random.default_rng(0)
    )
    images = gaussian_draws(Langevin(), encoding, kspace, 20_000)
    assert_matches(images, *gaussian_posterior(encoding, kspace, 1, 1 / PRECISION))


@pytest.mark.parametrize("sets", [1, 2])
def test_each_member_of_a_joint_likelihood_matches_its_own_closed_form(sets):
    problems = [small_problem(lines=lines, level=level, sets=sets) for lines, level in ((True, 3.0), (False, 8.0))]
    likelihood = JointLikelihood([Likelihood(*problem) for problem in problems])
    (chain,) = Langevin().start(
        Posterior.of(likelihood, GaussianPrior(PRECISION)), [likelihood.projection], [normal_draws()]
    )
    images = draws(chain, 20_000)
    for index, problem in enumerate(problems):
        assert_matches(images[:, member_of(index, 2)], *gaussian_posterior(*problem, 1, 1 / PRECISION))


@pytest.mark.parametrize("count", [1, 2])
def test_langevin_matches_the_closed_form_of_epi_and_multiband(count):
    """The weights rise towards both ends of a line, as those of ramps do."""
    random, rows = np.random.default_rng(0), np.arange(6)
    weights, design = np.tile(np.float32([1, 0.6, 0.4, 0.4, 0.6]), (6, 1)), (-1.0) ** rows[:, None] / 2
    bands = (
        Band(cartesian_encoding(maps[None], weights), LinePhases(design, random.normal(0, 0.4, (1, 10))), band * rows)
        for band, maps in enumerate(map_sets((6, 5), 3, count))
    )
    encoding = PhasedLines(tuple(bands))
    kspace = encoding.forward(np.full((count, 6, 5), 2.0)) + complex_noise((3, 6, 5), 1, random) / np.sqrt(weights)
    likelihood = BandsLikelihood(encoding, kspace)
    posterior = Posterior.of(likelihood, Bands().prior(GaussianPrior(PRECISION), count))
    (chain,) = Langevin().start(posterior, [likelihood.projection], [normal_draws()])
    assert_matches(draws(chain, 20_000), *gaussian_posterior(encoding, kspace, 1, 1 / PRECISION))


def split_closed_form(encoding, kspace):
    """Three ties widen the data; one tie and the Moreau-Yosida envelope (λ = ρ²) widen the prior."""
    tie = RHO**2 + ALPHA**2
    return gaussian_posterior(encoding, kspace, 1 + 3 * tie, 1 / PRECISION + tie + RHO**2)


def gaussian_gibbs_draws(encoding, kspace):
    return gaussian_draws(SplitGibbs(RHO, ALPHA), encoding, kspace, 60_000)


@pytest.mark.parametrize("sets", [1, 2])
@pytest.mark.parametrize("lines", [True, False])
def test_split_gibbs_matches_the_closed_form_of_the_split_model(lines, sets):
    encoding, kspace = small_problem(lines=lines, sets=sets)
    assert_matches(gaussian_gibbs_draws(encoding, kspace), *split_closed_form(encoding, kspace), bias=0.03)


def test_the_printed_sign_of_h_fails_that_match(monkeypatch):
    corrected = split_gibbs._draw_offset
    monkeypatch.setattr(split_gibbs, "_draw_offset", lambda h, b, x, *rest: corrected(h, x, b, *rest))
    encoding, kspace = small_problem()
    with pytest.raises(AssertionError):
        assert_matches(gaussian_gibbs_draws(encoding, kspace), *split_closed_form(encoding, kspace), bias=0.03)


def test_the_sampler_with_every_variable_has_the_same_marginal():
    encoding, kspace = small_problem()
    start = encoding.adjoint(kspace)[0]
    chain = PlainGibbs(encoding, kspace, lambda b, scale: b / (1 + scale * PRECISION), RHO, ALPHA, start, seed=0)
    images, (mean, variance) = draws(chain, 20_000), split_closed_form(encoding, kspace)
    assert np.sqrt(np.mean(standard_scores(images, mean, variance)[: 2 * mean.size] ** 2)) < 1.5
    assert np.mean(moments(images)[1] ** 2 / variance) == pytest.approx(1.04, abs=0.08)  # the paper's MYULA runs hot


def test_the_control_variate_keeps_the_variance_and_lowers_its_error():
    encoding, kspace = small_problem((24, 16), level=300)  # so bright that the magnitude varies as one real part
    _, variance = gaussian_posterior(encoding, kspace, 1, 1 / 0.3)
    (chain,) = start_chains(Langevin(), encoding, kspace, GaussianPrior(0.3))
    draws(chain, 1)
    plain, controlled = (Moments(chain.image, (24, 16), np.arange(2)) for _ in range(2))
    for _ in range(1000):
        chain.step()
        plain.add(chain.image)
        controlled.add(chain.image, chain.flight)
    without, with_it = (chain_variances([kept])[0].T / variance - 1 for kept in (plain, controlled))
    assert abs(with_it.mean()) < 0.01
    assert with_it.std() < 0.6 * without.std()


_PIXELS = np.eye(16).reshape(16, 4, 4)
HAAR = pywt.coeffs_to_array(pywt.wavedec2(_PIXELS, "haar", "periodization", level=2), axes=(1, 2))[0].reshape(16, 16)


def wavelet_penalty(images):
    return WEIGHT * np.abs(images.reshape(-1, 16) @ HAAR).sum(1)


@cache
def exact(prior, nonnegative):
    penalty = wavelet_penalty if prior == "wavelet" else lambda images: WEIGHT * gradient_lengths(images).sum((1, 2))
    return metropolis(*small_problem((4, 4)), penalty, nonnegative)


@pytest.mark.parametrize("prior", ["tv", "wavelet"])
@pytest.mark.parametrize(
    ("sampler", "nonnegative", "mean_bias", "std_bias"),
    [
        ("langevin", False, 0.03, 0.03),
        ("langevin", True, 0.03, 0.04),
        ("gibbs", False, 0.15, 0.07),
        ("gibbs", True, 0.15, 0.1),
    ],
)
def test_against_an_exact_sampler(prior, sampler, nonnegative, mean_bias, std_bias):
    """The biases are RMS over pixels, in posterior standard deviations. Split Gibbs runs with tight ties."""
    model = TotalVariation(WEIGHT) if prior == "tv" else WaveletSparsity(WEIGHT, coarse_weight=WEIGHT)
    kind, count = (Langevin(), 20_000) if sampler == "langevin" else (SplitGibbs(0.2, 0.05), 60_000)
    images = draws(*start_chains(kind, *small_problem((4, 4)), model, nonnegative), count)
    (mean, std), (exact_mean, exact_std) = moments(images), exact(prior, nonnegative)
    assert np.sqrt(np.mean(np.abs((mean - exact_mean) / exact_std) ** 2)) < mean_bias
    assert np.sqrt(np.mean((std / exact_std - 1) ** 2)) < std_bias
