import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from examples.own_prior import CauchyDifferences
from recon_core import ReconError, reconstruct
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.simulation import (
    asymmetric_object,
    fold_over,
    regular_lines_mask,
    sampling_mask,
    shepp_logan,
    simulate_kspace,
)
from recon_core.simulation.kspace import complex_noise
from tests.support.programs import WITHOUT_TORCH

SHAPE = (64, 50)
TRUTH = asymmetric_object(SHAPE)
INSIDE = 0.1 * TRUTH.max() < TRUTH
SCAN = simulate_kspace(TRUTH, 6, noise_std=2)
MASK = regular_lines_mask(SHAPE, 3, centre=16)


def error(image, truth=TRUTH):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"prior": "tv"},
        {"prior": "wavelet", "wavelet": "db2"},
        {"prior": "piecewise", "max_steps": 800},
        {"image_model": "nonnegative"},
        {"sampler": "split-gibbs"},
        {"sampler": "split-gibbs", "prior": "wavelet", "image_model": "nonnegative", "max_steps": 1000},
    ],
    ids=str,
)
def test_every_model_unfolds_and_its_intervals_hold(options):
    mean, std, diagnostics = reconstruct(SCAN.kspace, MASK, **options)
    assert mean.dtype == std.dtype == np.float32
    assert error(mean) < 0.4 * error(np.linalg.norm(to_image(SCAN.kspace * MASK), axis=0))
    assert np.mean((np.abs(mean - TRUTH) < 1.645 * std)[INSIDE]) > 0.85
    assert np.median(std[INSIDE]) < 3 * np.sqrt(np.mean((mean - TRUTH)[INSIDE] ** 2))
    assert std.min() > 0
    assert diagnostics.model_fits
    assert diagnostics.converged or "max_steps" in options


@pytest.mark.parametrize("options", [{}, {"prior": "wavelet", "image_model": "nonnegative"}], ids=str)
def test_one_coil_with_a_2d_mask(options):
    truth = shepp_logan((64, 64))
    kspace = to_kspace(truth) + complex_noise(truth.shape, 1, np.random.default_rng(0))
    mask = sampling_mask("random", truth.shape, 0.6, centre=8)
    result = reconstruct(kspace, mask, noise_std=1, max_steps=1000, **options)
    assert error(result.mean, truth) < 0.5 * error(np.abs(to_image(kspace * mask)), truth)


def test_the_pixels_depend_on_seed_and_stream_but_not_on_threads():
    kspace = simulate_kspace(asymmetric_object((96, 80)), 6, noise_std=0.5).kspace
    first, threaded, seeded, streamed = (
        reconstruct(kspace, max_steps=60, **options).std
        for options in ({"threads": 1}, {"threads": 2}, {"seed": 1}, {"stream": (0, 1)})
    )
    np.testing.assert_array_equal(first, threaded)
    assert error(seeded, first) > 0.02
    assert error(streamed, first) > 0.02


@pytest.mark.parametrize("scale", [1e-24, 3e-7, 1e22])
def test_the_scale_of_the_data_does_not_matter(scale):
    plain, scaled = (reconstruct(SCAN.kspace * factor, MASK, max_steps=60, prior="tv") for factor in (1, scale))
    assert error(scaled.mean / scale, plain.mean) < 1e-3
    assert error(scaled.std / scale, plain.std) < 1e-2


def test_the_precision_asked_for_is_the_precision_between_seeds():
    results = [reconstruct(SCAN.kspace, MASK, precision=0.04, seed=seed) for seed in range(5)]
    assert {result.diagnostics.stopped_by for result in results} == {"precision"}
    apart = [error(one.std[INSIDE], other.std[INSIDE]) for one, other in itertools.combinations(results, 2)]
    assert np.median(apart) / np.sqrt(2) == pytest.approx(0.04, rel=0.25)


@pytest.mark.parametrize(("budget", "stop"), [({"max_steps": 40}, "steps"), ({"max_seconds": 0.01}, "time")])
def test_a_budget_that_ends_a_chain_early_is_reported(budget, stop):
    found = reconstruct(SCAN.kspace, MASK, precision=0.001, **budget).diagnostics
    assert (found.stopped_by, found.converged) == (stop, False)
    assert "not converged" in found.warnings[0]


def folded(kspace):
    return to_kspace(fold_over(to_image(kspace), 40))


def moved(kspace):
    shifts = np.random.default_rng(0).normal(0, 2, SHAPE[0])
    return kspace * np.exp(2j * np.pi * shifts * np.fft.fftshift(np.fft.fftfreq(SHAPE[0])))[:, None]


@pytest.mark.parametrize(("spoil", "sets"), [(folded, 1), (moved, "auto")])
def test_data_that_the_model_does_not_fit_are_reported(spoil, sets):
    kspace = spoil(SCAN.kspace)
    found = reconstruct(kspace, regular_lines_mask(kspace.shape[1:], 2), max_steps=200, map_sets=sets).diagnostics
    assert not found.model_fits
    assert "does not fit" in found.warnings[-1]


def test_air_outside_the_maps_never_reads_as_certain():
    result = reconstruct(SCAN.kspace, MASK)
    assert result.mean[0, 0] < result.diagnostics.noise_std
    assert result.std[0, 0] >= 0.5 * result.diagnostics.noise_std


def test_the_optional_results():
    plain = reconstruct(SCAN.kspace, MASK, sensitivities=SCAN.sensitivities)
    result = reconstruct(
        SCAN.kspace, MASK, sensitivities=SCAN.sensitivities, credible_interval=0.9, phase=True, posterior_samples=20
    )
    assert plain.lower is plain.upper is plain.phase is plain.samples is None
    np.testing.assert_array_equal(result.mean, plain.mean)
    assert len({sample.tobytes() for sample in result.samples}) == 20
    held = (result.lower < result.samples) & (result.samples < result.upper)
    assert held[:, INSIDE].mean() == pytest.approx(0.9, abs=0.02)
    assert np.abs(np.angle(np.exp(1j * result.phase) * SCAN.image.conj())[INSIDE]).mean() < 0.05


def test_a_phase_between_two_echoes_is_kept():
    shift = 0.5 + np.linspace(-1, 1, SHAPE[1])
    later = to_kspace(to_image(SCAN.kspace) * np.exp(1j * shift))
    first, second = (reconstruct(kspace, MASK, phase=True).phase for kspace in (SCAN.kspace, later))
    assert np.abs(np.angle(np.exp(1j * (second - first - shift)))[INSIDE]).mean() < 0.05


def test_samples_are_interpolated_to_the_output_shape():
    plain = reconstruct(SCAN.kspace, MASK, sensitivities=SCAN.sensitivities)
    fine = reconstruct(SCAN.kspace, MASK, sensitivities=SCAN.sensitivities, output_shape=(128, 100))
    assert error(fine.mean[::2, ::2], plain.mean) < 0.02
    assert np.mean(fine.std[::2, ::2][INSIDE]) == pytest.approx(np.mean(plain.std[INSIDE]), rel=0.04)


def test_a_reference_of_any_gain_gives_the_maps():
    mask = regular_lines_mask(SHAPE, 2, centre=0)
    result = reconstruct(SCAN.kspace, mask, reference=1e-4 * resize(SCAN.kspace, (20, 30)))
    assert error(result.mean) < 0.04


def test_averages_narrow_the_posterior():
    covariance, options = 8 * np.eye(6), {"prior": "tv", "prior_weight": 1e-3, "noise_std": 2}
    once, four_times = (
        reconstruct(SCAN.kspace, np.full(SHAPE, n), noise_covariance=covariance, **options) for n in (1, 4)
    )
    assert np.median(once.std[INSIDE]) == pytest.approx(2, rel=0.03)
    assert np.median(four_times.std[INSIDE]) == pytest.approx(1, rel=0.03)
    assert once.diagnostics.prior_weight == 1e-3


def test_the_width_of_the_prior_is_reported_and_can_be_set():
    kspace = simulate_kspace(TRUTH, 6, noise_std=12).kspace
    estimated = reconstruct(kspace, MASK)
    weight, width = estimated.diagnostics.prior_weight, estimated.diagnostics.prior_width
    assert 0.3 <= width < 1.2  # at this noise the object is flat, so ε falls from its start at 1.3
    repeated, wide = (reconstruct(kspace, MASK, prior_weight=weight, prior_width=given) for given in (width, 4))
    assert (repeated.diagnostics.prior_width, wide.diagnostics.prior_width) == (width, 4)
    assert np.median(repeated.std[INSIDE]) == pytest.approx(np.median(estimated.std[INSIDE]), rel=0.05)
    assert np.median(wide.std[INSIDE]) > 1.3 * np.median(estimated.std[INSIDE])
    assert reconstruct(kspace, MASK, prior_width=0.9).diagnostics.prior_width == 0.9


def test_split_gibbs_refuses_an_outside_prior_without_a_prox():
    with pytest.raises(ReconError, match="proximal"):
        reconstruct(SCAN.kspace, MASK, prior=CauchyDifferences(), sampler="split-gibbs")


def test_data_without_noise():
    assert error(reconstruct(simulate_kspace(TRUTH, 6).kspace, MASK, max_steps=1000).mean) < 0.03


@given(
    shape=st.tuples(st.integers(1, 3), st.integers(6, 19), st.integers(6, 19)),
    prior=st.sampled_from(["adaptive", "tv", "wavelet", "piecewise"]),
    level=st.sampled_from([0, 1, 1e3]),
    burn_in=st.sampled_from([None, 0, 7]),
)
def test_any_small_input_gives_finite_images(shape, prior, level, burn_in):
    kspace = complex_noise(shape, 1, np.random.default_rng(0))
    kspace[:, shape[1] // 2, shape[2] // 2] += level
    mean, std, _ = reconstruct(kspace, prior=prior, max_steps=41, burn_in=burn_in)
    assert mean.shape == std.shape == shape[1:]
    assert np.isfinite(mean).all()
    assert np.isfinite(std).all()
    assert std.min() > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kspace": np.ones(5)}, "must have axes"),
        ({"kspace": np.zeros((2, *SHAPE))}, "is zero"),
        ({"kspace": SCAN.kspace * np.nan}, "NaN"),
        ({"mask": np.ones(7)}, "does not fit"),
        ({"mask": -np.ones(SHAPE)}, "must hold booleans"),
        ({"mask": np.zeros(SHAPE)}, "no sample is measured"),
        ({"mask": regular_lines_mask(SHAPE, 3, centre=0)}, "no calibration region"),
        ({"sensitivities": SCAN.sensitivities[:2]}, "coil maps of shape"),
        ({"noise_covariance": np.eye(2)}, "6 coils"),
        ({"noise_covariance": np.zeros((6, 6))}, "zero or negative"),
        ({"reference": SCAN.kspace[:2]}, "reference has 2 coils"),
        ({"output_shape": (0, 4)}, "output shape"),
        ({"prier": "tv"}, "nearest valid one is 'prior'"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ReconError, match=message):
        reconstruct(**{"kspace": SCAN.kspace, "mask": MASK} | arguments)


def test_the_core_stands_alone():
    program = """
import sys, numpy, recon_core
recon_core.reconstruct(numpy.random.default_rng(0).random((3, 24, 24)), max_steps=20)
assert not {"gadgets", "ismrmrd", "gadgetron", "dask"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", WITHOUT_TORCH + program], check=True)


@pytest.mark.parametrize("partitions", [2, 4, 12, 40])
@pytest.mark.parametrize("turned", [False, True])
def test_an_object_that_fills_a_fully_sampled_axis_is_right_to_its_ends(partitions, turned):
    z = (np.arange(partitions)[:, None] - partitions // 2) / partitions
    truth = TRUTH[:, 25] * (1 + z / 2)
    maps = SCAN.sensitivities[:, None, :, 25] * np.exp((1.5 + 1j) * (-1.0) ** np.arange(6)[:, None, None] * z)
    kspace = to_kspace(truth * maps / np.linalg.norm(maps, axis=0)) + complex_noise(
        maps.shape, 1, np.random.default_rng(0)
    )
    mask = regular_lines_mask(truth.shape[::-1], 2, centre=16).T
    turn = (lambda array: array.swapaxes(-1, -2)) if turned else np.asarray
    mean = turn(reconstruct(turn(kspace), turn(mask), noise_covariance=2 * np.eye(6)).mean)
    assert max(error(row, true_row) for row, true_row in zip(mean, truth, strict=True)) < 0.04


def test_the_samples_of_two_scans_are_independent_and_those_of_one_scan_repeat():
    clean = simulate_kspace(TRUTH, 6).kspace
    scans = [clean + complex_noise(clean.shape, 2, np.random.default_rng(seed)) for seed in (1, 2)]
    options = {"posterior_samples": 16, "max_steps": 200, "precision": 0}
    first, second, scaled = (reconstruct(kspace, MASK, **options) for kspace in (*scans, 1.7e-5 * scans[0]))
    spread = np.var(first.samples - second.samples, axis=0)[INSIDE].mean()
    right = (np.var(first.samples, axis=0) + np.var(second.samples, axis=0))[INSIDE].mean()
    assert np.sqrt(spread / right) == pytest.approx(1, abs=0.05)
    assert error(scaled.samples / 1.7e-5, first.samples) < 1e-3


def test_an_option_that_changes_nothing_is_named(caplog):
    assert reconstruct(SCAN.kspace, MASK, wavelet="db2", coupling=1, lesion_size=5).diagnostics.verdict == "sound"
    assert [message.split("'")[-2] for message in caplog.messages] == ["wavelet", "coupling", "lesion-size"]
