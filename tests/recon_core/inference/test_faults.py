"""Faults in the samples are left out or named, and sound samples are left alone."""

import re

import numpy as np
import pytest

from benchmarks.common import load_kspace, measured_scan
from benchmarks.scoring import kept_lines
from recon_core import reconstruct
from recon_core.checks.consistency import central_spikes
from recon_core.checks.screening import plain_faults
from recon_core.numerics.fourier import to_kspace
from recon_core.simulation import shepp_logan, simulate_kspace
from recon_core.simulation.faults import with_lost_line, with_motion, with_spike
from tests.support.layouts import noise, relative_error

TRUTH = shepp_logan((72, 60))
SIGMA = 0.01 * TRUTH.max()
KSPACE = simulate_kspace(TRUTH, 8, SIGMA, seed=3).kspace
LINES = kept_lines(72, 2)


def error(result):
    return relative_error(result.mean[TRUTH > 0], TRUTH[TRUTH > 0])


@pytest.fixture(scope="module")
def clean():
    result = reconstruct(KSPACE, LINES)
    assert not result.diagnostics.warnings
    return result


@pytest.mark.parametrize(
    ("spoiled", "named"),
    [
        (with_spike(KSPACE, 10, 47), "spikes in line 10"),
        (with_spike(KSPACE, 33, 41, 0.3), "spikes in line 33"),
        (with_spike(KSPACE, 38, 31, 0.3), "spikes in line 38"),
        (with_spike(KSPACE, 36, 30, 3), "spikes in line 36"),
        (with_lost_line(KSPACE, 28, SIGMA), "line 28"),
        (with_lost_line(KSPACE, 52, SIGMA), "line 52"),
    ],
)
def test_a_spike_or_a_lost_line_is_left_out(clean, spoiled, named):
    result = reconstruct(spoiled, LINES)
    assert error(result) < 1.25 * error(clean)
    assert named in " ".join(result.diagnostics.warnings) and result.diagnostics.model_fits


@pytest.mark.parametrize("shift", [(0.5, 0), (0, 0.5), (1.5, 1.5)])
def test_motion_is_named_by_the_lines_at_which_it_begins_or_ends(shift):
    diagnostics = reconstruct(with_motion(KSPACE, range(29, 39), shift), LINES).diagnostics
    assert not diagnostics.model_fits
    assert re.search(r"jumps at lines 2[78] to (29|30)", " ".join(diagnostics.warnings))


def test_a_lost_line_is_found_in_one_coil_whose_outer_lines_were_filtered():
    window = np.hanning(len(TRUTH) + 2)[1:-1, None]
    kspace, measured = simulate_kspace(TRUTH, 1, SIGMA).kspace * window, np.ones(TRUTH.shape, bool)
    assert not plain_faults(kspace, measured).any()
    assert np.flatnonzero(plain_faults(with_lost_line(kspace, 39, SIGMA), measured).all(1)).tolist() == [39]


def test_a_grid_in_the_object_is_no_spike():
    y, x = np.indices(TRUTH.shape)
    kspace = to_kspace(TRUTH.max() * (1 + np.cos(2 * np.pi * (y * 20 / 72 + x * 15 / 60))))[None]
    assert not plain_faults(kspace + noise(kspace.shape, SIGMA), np.ones(TRUTH.shape, bool)).any()


@pytest.mark.parametrize(("coils", "noise_std"), [(2, 0), (4, 1), (8, 10)])
def test_the_peak_of_a_large_uniform_object_is_no_spike(coils, noise_std):
    kspace = simulate_kspace(np.full((40, 48), 100.0), coils, noise_std).kspace
    assert not central_spikes(kspace, np.ones((40, 48), bool)).any()


@pytest.mark.parametrize("gain", [0.2, 6])
def test_a_noise_scan_at_another_gain_costs_no_accuracy(clean, gain):
    result = reconstruct(KSPACE, LINES, noise_covariance=2 * (gain * SIGMA) ** 2 * np.eye(8))
    assert error(result) == pytest.approx(error(clean), rel=0.03)
    assert np.median(result.std / clean.std) == pytest.approx(1, abs=0.05)
    (warning,) = result.diagnostics.warnings
    assert "times that of the noise scan" in warning


@pytest.mark.parametrize("coils", [1, 2, 4])
def test_few_virtual_coils_keep_the_intensity(coils):
    result = reconstruct(KSPACE, virtual_coils=coils)
    bright = 0.15 * TRUTH.max() < TRUTH
    assert result.diagnostics.virtual_coils == coils
    assert np.median(result.mean[bright] / TRUTH[bright]) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("at_random", [False, True])
def test_a_measured_brain_of_high_snr_gets_no_warning(shared, at_random):
    kspace = load_kspace(measured_scan(shared / "data", "brain_midas_7ch"))
    assert reconstruct(kspace, kept_lines(kspace.shape[1], 4, at_random)).diagnostics.warnings == ()
