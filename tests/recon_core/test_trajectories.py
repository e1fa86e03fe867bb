"""Radial and spiral scans in Python."""

import re

import numpy as np
import pytest

from recon_core import ReconError, reconstruct
from recon_core.calibration.delays import Delays, gradient_delays, spoke_directions
from recon_core.inputs import samplings_of
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.simulation import brain, radial_trajectory, sample_along, simulate_kspace, spiral_trajectory
from recon_core.simulation.kspace import complex_noise

SIZE, NOISE = 64, 3.0
SPOKES = radial_trajectory(SIZE, 32, golden=True)
TRUTH = np.abs(to_image(resize(to_kspace(brain((48, 48))), (SIZE, SIZE)))) * SIZE / 48
DELAYS = Delays(0.7, -0.4, 0.15, 0.2, -0.1)


def measured(points, truth=TRUTH, coils=6):
    scan = simulate_kspace(truth, coils)
    samples = sample_along(scan.sensitivities * scan.image, points * len(truth) / SIZE) * (len(truth) / SIZE)
    return samples + complex_noise(samples.shape, NOISE, np.random.default_rng(0))


def delayed(points, delays=DELAYS):
    directions = spoke_directions(points, np.ones(points.shape[:2]))
    return measured(points + delays.shifts(directions)[:, None]) / delays.turns(directions)[:, None]


def error(result, truth=TRUTH):
    return np.linalg.norm((result.mean - truth)[truth > 20]) / np.linalg.norm(truth[truth > 20])


@pytest.mark.parametrize(
    ("points", "coils", "largest"),
    [
        (SPOKES, 6, 0.05),
        (spiral_trajectory(SIZE, 6, acceleration=2, centre=16), 6, 0.05),
        (radial_trajectory(SIZE, 80), 1, 0.04),
    ],
    ids=["golden-angle", "spiral", "one coil"],
)
def test_the_image_has_the_truths_scale_and_its_intervals_hold(points, coils, largest):
    result = reconstruct(measured(points, coils=coils), trajectory=points)
    assert error(result) < largest and not result.diagnostics.warnings
    # The truth has no detail in the corners of k-space, which are not measured, so the map is a little wide.
    assert 0.5 < np.sqrt(np.mean(((result.mean - TRUTH) / result.std)[TRUTH > 20] ** 2)) < 1.1
    assert np.mean(result.zero_filled[TRUTH > 20]) == pytest.approx(TRUTH[TRUTH > 20].mean(), rel=0.2)


def test_the_noise_is_found_in_the_data():
    result = reconstruct(measured(SPOKES), trajectory=SPOKES)
    assert result.diagnostics.noise_std == pytest.approx(NOISE, rel=0.05)
    assert result.diagnostics.thermal_noise_std == pytest.approx(NOISE, rel=0.2)


@pytest.mark.parametrize("points", [SPOKES, radial_trajectory(SIZE, 40, oversampling=1)], ids=["oversampled", "plain"])
def test_gradient_delays_are_found_and_none_are_invented(points):
    counts = np.ones(points.shape[:2])
    directions = spoke_directions(points, counts)
    for delays in (DELAYS, Delays(-1.5, -1.2, -0.1), Delays(1.1, 1.6, 0, -0.2)):
        np.testing.assert_allclose(
            gradient_delays(delayed(points, delays), counts, points, directions), delays, atol=0.04
        )
    assert gradient_delays(measured(points), counts, points, directions) == Delays()


def test_delays_are_corrected_or_else_warned_of():
    corrected, plain = (reconstruct(delayed(SPOKES), trajectory=SPOKES, gradient_delays=on) for on in (True, False))
    assert error(corrected) < 0.05 < error(plain) / 2
    assert corrected.diagnostics.model_fits and not plain.diagnostics.model_fits


def test_an_object_that_crosses_the_field_of_view_does_not_streak():
    large = np.abs(to_image(resize(to_kspace(brain((72, 72))), (96, 96)))) * 96 / 72
    points, truth = radial_trajectory(SIZE, 64, golden=True), resize(large, (SIZE, SIZE))
    result = reconstruct(measured(points, large), trajectory=points)
    assert truth[0].max() > 50 and error(result, truth) < 0.04


def test_a_spike_is_left_out():
    samples = measured(SPOKES)
    samples[:, 12, 100] += 900
    result = reconstruct(samples, trajectory=SPOKES)
    assert error(result) < 0.05 and "12" in result.diagnostics.warnings[0]


def test_pixels_do_not_depend_on_threads_and_every_series_has_the_output_shape():
    options = {"output_shape": (80, 80), "max_steps": 40, "posterior_samples": 4, "contrast_recovery": True}
    one, two = (reconstruct(measured(SPOKES, coils=8), trajectory=SPOKES, threads=count, **options) for count in (1, 2))
    np.testing.assert_array_equal(one.std, two.std)
    assert one.samples.shape == (4, 80, 80) and one.contrast_recovery.shape == (80, 80)


@pytest.mark.parametrize(
    ("points", "options", "cause"),
    [
        (spiral_trajectory(SIZE, 12)[::3], {}, "no calibration region"),
        (SPOKES / SIZE, {}, "not in cycles per field of view"),
        (SPOKES, {"trajectory": SPOKES[:, :-1]}, "shape"),
        (SPOKES, {"trajectory": SPOKES * np.nan}, "NaN"),
        (SPOKES, {"sampler": "split-gibbs"}, "needs a Cartesian scan"),
    ],
)
def test_refusals(points, options, cause):
    with pytest.raises(ReconError, match=cause):
        reconstruct(measured(points), **{"trajectory": points, **options})


def test_maps_from_measured_arms_that_disagree_still_explain_most_of_the_signal(shared):
    """With the first eigenvector alone, a third is unexplained and the heart is dark."""
    scan = np.load(shared / "data/noncartesian/spiral_cardiac_8ch.npz")
    result = reconstruct(scan["kspace"], trajectory=scan["trajectory"], max_steps=100)
    assert 10 < int(re.search(r"leaves (\d+)% of the signal", result.diagnostics.warnings[-1])[1]) < 25


def test_burn_in_finds_the_delays_that_the_first_estimate_missed(monkeypatch):
    delays = Delays(0.25, -0.15, 0.1, 0.1, -0.05)
    monkeypatch.setattr("recon_core.corrections.delays.gradient_delays", lambda *_: Delays())
    adapted, plain = (
        reconstruct(delayed(SPOKES, delays), trajectory=SPOKES, gradient_delays=on) for on in (True, False)
    )
    np.testing.assert_allclose([*adapted.diagnostics.corrections.values()], delays, atol=0.035)
    assert error(adapted) < 0.032 < 0.055 < error(plain) and adapted.diagnostics.verdict == "sound"
    assert not any(reconstruct(measured(SPOKES), trajectory=SPOKES).diagnostics.corrections.values())


@pytest.mark.parametrize(("factor", "shape"), [(0.5, (SIZE, SIZE)), (2, (SIZE, SIZE)), (2.5, None), (0.15, None)])
def test_a_trajectory_in_other_units_is_doubtful(factor, shape):
    points = radial_trajectory(SIZE, 80)
    found = reconstruct(measured(points, coils=1), trajectory=factor * points, output_shape=shape, max_steps=20)
    assert "trajectory-units" in [finding.code for finding in found.diagnostics.findings]


def test_no_measured_trajectory_is_doubted(shared):
    for scan in map(np.load, sorted((shared / "data/noncartesian").glob("*.npz"))):
        for matrix in (None, [int(scan["matrix"][0])] * 2):
            assert not samplings_of([scan["kspace"]], [None], [scan["trajectory"]], matrix, None)[0].findings()


def test_units_are_named_before_calibration_is_blamed_and_may_be_given():
    with pytest.raises(ReconError, match=r"^The trajectory, taken to be in cycles per field of view, spans 417%"):
        reconstruct(measured(SPOKES), trajectory=SPOKES / 0.24, output_shape=(SIZE, SIZE))
    result = reconstruct(
        measured(SPOKES), trajectory=SPOKES / SIZE, output_shape=(64, 64), trajectory_units="normalised"
    )
    assert error(result) < 0.05 and result.diagnostics.verdict == "sound"
    finer = {"output_shape": (128, 128), "trajectory_units": "cycles-per-fov", "max_steps": 20}
    assert "spans" not in " ".join(reconstruct(measured(SPOKES), trajectory=SPOKES, **finer).diagnostics.warnings)
    for units in ("radians", "per-metre"):
        with pytest.raises(ReconError, match=r"output_shape|field of view"):
            reconstruct(measured(SPOKES), trajectory=SPOKES, trajectory_units=units)
