"""Gradient delays of spirals and half spokes, and of slices off centre."""

import numpy as np
import pytest

from recon_core import Settings, reconstruct
from recon_core.calibration.delays import gradient_delays, spoke_directions
from recon_core.calibration.lags import Estimate, gradient_lags
from recon_core.calibration.paths import Lags, Paths
from recon_core.corrections.lags import GradientLags
from recon_core.inputs import samplings_of
from tests.support.layouts import pixels, run_pipeline
from tests.support.trajectories import (
    SIZE,
    SPOKES,
    half_spokes,
    header,
    lag_among_other_faults,
    measured,
    ramp,
    scan,
    scores,
    spiral,
)


def paths_of(points):
    return Paths(points, np.ones(points.shape[:2]))


def correction(samples, points, **options):
    return GradientLags.of(*samplings_of([samples], [None], [points], None, None), samples, Settings(**options))


@pytest.mark.parametrize(("shots", "lag"), [(spiral, 2.6), (spiral, -1.4), (half_spokes, 1.5), (half_spokes, -3)])
def test_a_path_is_followed_between_its_samples_beyond_its_end_and_across_a_gap(shots, lag):
    points, counts = shots(), np.ones(shots().shape[:2])
    points[1, 20], counts[1, 20] = 99, 0
    found = Paths(points, counts).all_lagging(Lags(lag, lag))[0]
    np.testing.assert_allclose(found[counts > 0], shots(lag)[counts > 0], atol=0.2)
    np.testing.assert_allclose(found[0, :30], shots(lag)[0, :30], atol=0.005)


def test_a_late_spiral_gives_the_right_image():
    (done,), notices = run_pipeline(header(), scan(measured(spiral(2.4)), spiral()), Settings(threads=1))
    error, coverage = scores(pixels(done), pixels(done, 2))
    assert error < 0.015 and coverage > 0.85 and not notices
    assert done.diagnostics.corrections["lag_x"] == pytest.approx(2.4, abs=0.02)


def test_early_half_spokes_of_one_coil_give_the_right_image():
    result = reconstruct(measured(half_spokes(-1.3), coils=1), trajectory=half_spokes(), output_shape=(SIZE, SIZE))
    error, coverage = scores(result.mean, result.std)
    assert error < 0.015 and coverage > 0.85 and result.diagnostics.verdict == "sound"


def test_unequal_lags_are_found_with_the_phase_of_an_offset_in_spite_of_a_spike_and_a_lost_arm():
    true, offset = np.stack([spiral(1)[..., 0], spiral(2)[..., 1]], -1), np.array([12, -8])
    samples = measured(true, coils=2) * ramp(true - spiral(), offset)
    samples[:, 1, 9] += 2000
    samples[:, 3] *= 0.01
    found = gradient_lags(samples, paths_of(spiral()))
    np.testing.assert_allclose(found.lags, [1, 2, 0, *([1, 2] * offset / SIZE)], atol=0.1)


def test_no_lag_is_invented_and_the_option_is_heeded():
    samples = measured(spiral())
    assert correction(samples, spiral()) is None
    assert correction(samples * np.exp(1j * np.arange(5))[:, None], spiral()) is None
    assert correction(measured(half_spokes()), half_spokes()) is None
    assert correction(measured(spiral(2)), spiral(), gradient_delays=False) is None


def test_no_lag_is_found_in_measured_spirals(shared):
    for one in map(np.load, sorted((shared / "data/noncartesian").glob("spiral*.npz"))):
        assert correction(one["kspace"], one["trajectory"]) is None


def test_a_lag_is_doubted_if_the_shots_still_disagree():
    (done,), _ = run_pipeline(*lag_among_other_faults()[:2])
    assert "delay-uncertain" in [finding.code for finding in done.diagnostics.findings]


def test_burn_in_goes_on_from_the_first_estimate(monkeypatch):
    monkeypatch.setattr("recon_core.corrections.lags.gradient_lags", lambda *_: Estimate(Lags(1.8, 1.8)))
    result = reconstruct(measured(half_spokes(2)), trajectory=half_spokes(), max_steps=300)
    assert 1.84 < result.diagnostics.corrections["lag_y"] < 2.02


def test_the_delay_of_spokes_is_found_far_off_centre():
    counts, offset = np.ones(SPOKES.shape[:2]), np.array([15, -9])
    directions = spoke_directions(SPOKES, counts)
    late = SPOKES + 1.2 * directions[:, None]
    found = gradient_delays(measured(late) * ramp(late - SPOKES, offset), counts, SPOKES, directions)
    np.testing.assert_allclose(found, [1.2, 1.2, 0, *(-2.4 * np.pi * offset / SIZE)], atol=0.03)
