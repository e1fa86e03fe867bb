"""Burn-in finds parameters that are known because the data were drawn with them."""

import numpy as np
import pytest
import pywt

from recon_core import reconstruct
from recon_core.encodings import cartesian_encoding
from recon_core.inference.burn_in import settle
from recon_core.inference.schedule import Schedule
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.priors.total_variation import TotalVariation
from recon_core.priors.wavelet import WaveletSparsity
from recon_core.samplers.langevin import Langevin
from recon_core.samplers.split_gibbs import SplitGibbs
from recon_core.simulation import asymmetric_object, coil_sensitivities, regular_lines_mask, simulate_kspace
from recon_core.simulation.kspace import complex_noise
from tests.support.posteriors import gradient_lengths, start_chains

SHAPE = (64, 48)


def wavelet_sparse_image(weight, generator):
    """An exact draw: under exp(−τ|c|) on the complex plane, |c| is Gamma(2, 1/τ)."""
    _, layout = pywt.coeffs_to_array(pywt.wavedec2(np.zeros(SHAPE), "haar", "periodization", level=2))
    coefficients = generator.gamma(2, 1 / weight, SHAPE) * np.exp(2j * np.pi * generator.random(SHAPE))
    return pywt.waverec2(pywt.array_to_coeffs(coefficients, layout, "wavedec2"), "haar", "periodization")


def tv_image(weight, generator):
    """A draw by Metropolis, on pixels far enough apart to share no term."""
    image = complex_noise(SHAPE, 1 / weight, generator)
    for _ in range(150):
        for row, column in np.ndindex(2, 2):
            proposed = image.copy()
            proposed[row::2, column::2] += complex_noise((32, 24), 1 / weight, generator)
            rise = gradient_lengths(proposed) - gradient_lengths(image)
            rise = rise + np.pad(rise, ((1, 0), (0, 0)))[:-1] + np.pad(rise, ((0, 0), (1, 0)))[:, :-1]
            image = np.where(generator.exponential(size=SHAPE) > weight * rise, proposed, image)
    return image


@pytest.mark.parametrize("weight", [0.05, 0.15])
@pytest.mark.parametrize(("prior", "draw"), [(TotalVariation, tv_image), (WaveletSparsity, wavelet_sparse_image)])
@pytest.mark.parametrize("sampler", ["langevin", "split-gibbs"])
def test_sapg_recovers_a_known_weight(sampler, prior, draw, weight):
    generator = np.random.default_rng(0)
    mask = regular_lines_mask(SHAPE, 2, centre=8).astype(np.float32)
    encoding = cartesian_encoding(coil_sensitivities(SHAPE, 4)[None], mask)
    kspace = encoding.forward(draw(weight, generator)[None]) + mask * complex_noise((4, *SHAPE), 1, generator)
    chains = start_chains(Langevin() if sampler == "langevin" else SplitGibbs(), encoding, kspace, prior(), count=2)
    everywhere = np.ones((1, *SHAPE[::-1]), bool)
    posterior = settle(chains, everywhere, Schedule(600), stride=5, until=600, stop_when_still=False)
    assert posterior.prior.weight == pytest.approx(weight, rel=0.05 if sampler == "langevin" else 0.1)


@pytest.mark.parametrize("claimed", [1.0, 0.75])
def test_the_noise_level_follows_the_residual_above_a_noise_scan(claimed):
    kspace = simulate_kspace(asymmetric_object(SHAPE), 6, noise_std=3).kspace
    covariance = 2 * (3 * claimed) ** 2 * np.eye(6)
    found = reconstruct(kspace, regular_lines_mask(SHAPE, 2), noise_covariance=covariance).diagnostics
    assert found.noise_std == pytest.approx(3, rel=0.08)
    assert found.thermal_noise_std == pytest.approx(3 * claimed)
    assert found.noise_source == "noise scan"


def test_columns_that_fit_badly_get_wider_error_bars():
    clean = simulate_kspace(asymmetric_object(SHAPE), 6, noise_std=2).kspace
    hybrid = to_image(clean, (-1,))
    hybrid[:, :, 22:25] += complex_noise((6, 64, 3), 6, np.random.default_rng(0))
    before, after = (
        reconstruct(kspace, regular_lines_mask(SHAPE, 2)).std for kspace in (clean, to_kspace(hybrid, (-1,)))
    )
    rise = after[20:44].mean(0) / before[20:44].mean(0)
    assert rise[22:25].min() > 1.5
    assert rise[30:36].max() < 1.25
