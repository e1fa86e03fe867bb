"""Repetitions that take their calibration from an earlier one stay as good, and as independent, as without."""

from functools import cache

import numpy as np
import pytest

from recon_core import SettingsError, reconstruct, reconstruct_repetitions
from recon_core.numerics.fourier import resize, to_kspace
from recon_core.simulation import brain, coil_sensitivities, radial_trajectory, regular_lines_mask, sample_along
from recon_core.simulation.kspace import complex_noise

SHAPE = (72, 64)
TRUTH = resize(brain((62, 54)), SHAPE) / 2
INSIDE, MASK, COILS = TRUTH > 10, regular_lines_mask(SHAPE, 2), coil_sensitivities(SHAPE, 6)


def frame(seed, image=TRUTH, coils=COILS, noise=1.0):
    return to_kspace(image * coils) + complex_noise(coils.shape, noise, np.random.default_rng(seed))


def reused(results):
    return [result.diagnostics.reused_calibration for result in results]


@cache
def run(reuse):
    return list(reconstruct_repetitions(map(frame, range(9)), MASK, reuse_calibration=reuse, posterior_samples=2))


def errors(results):
    return np.array([(result.mean - TRUTH)[INSIDE] for result in results])


def test_the_first_is_as_ever_and_the_others_follow_it():
    assert reused(run(True)) == [False] + [True] * 8
    assert not any(reused(run(False)))
    np.testing.assert_array_equal(run(True)[0].mean, reconstruct(frame(0), MASK).mean)
    np.testing.assert_array_equal(run(False)[3].mean, reconstruct(frame(3), MASK, stream=[3]).mean)
    assert sum(one.diagnostics.burn_in for one in run(True)) < 0.9 * sum(one.diagnostics.burn_in for one in run(False))


def test_error_and_coverage_are_those_of_repetitions_that_calibrate_themselves():
    def figures(results):
        held = np.abs(errors(results)) < 1.645 * np.array([result.std[INSIDE] for result in results])
        return np.sqrt(np.mean(errors(results) ** 2)), held.mean()

    (error, coverage), (plain_error, plain_coverage) = figures(run(True)), figures(run(False))
    assert error == pytest.approx(plain_error, rel=0.015)
    assert coverage == pytest.approx(plain_coverage, abs=0.01)


def test_noise_and_draws_are_uncorrelated():
    changes = np.diff(errors(run(True))[:8].reshape(4, 2, -1), axis=1)[:, 0]  # in which the common bias cancels
    between = np.corrcoef(changes)[np.triu_indices(4, 1)]
    assert np.abs(between).max() < 0.12
    variance, plain = (np.mean(np.diff(errors(run(reuse)), axis=0) ** 2) for reuse in (True, False))
    assert variance == pytest.approx(plain, rel=0.05)
    draws = np.corrcoef([np.diff(result.samples, axis=0)[0][INSIDE] for result in run(True)])
    assert np.abs(np.diag(draws, 1)).max() < 0.12


@pytest.mark.parametrize("changed", [0, 1])
def test_a_small_change_keeps_its_size_and_stays_in_its_repetition(changed):
    patch = resize(np.ones((10, 10)), SHAPE) > 0
    frames = [frame(seed, TRUTH * (1 + 0.02 * patch * (seed == changed))) for seed in range(3)]
    results = list(reconstruct_repetitions(frames, MASK, posterior_samples=2))
    rises = [np.mean(own.mean[patch] - still.mean[patch]) for own, still in zip(results, run(True), strict=False)]
    assert reused(results) == [False, True, True]
    np.testing.assert_allclose(rises / (0.02 * TRUTH[patch].mean()), np.arange(3) == changed, atol=0.08)


CHANGES = {
    "coils that moved": {"coils": np.roll(COILS, 1, axis=0)},
    "a channel's gain": {"coils": COILS * np.array([1, 1, 1.1, 1, 1, 1])[:, None, None]},
    "more noise": {"noise": 1.3},
    "less noise": {"noise": 0.7},
    "fewer coils": {"coils": COILS[:3]},
    "another matrix": {"image": TRUTH[:, 2:-2], "coils": COILS[..., 2:-2]},
}


@pytest.mark.parametrize("change", CHANGES)
def test_what_no_longer_fits_is_found_anew(change):
    changed = frame(1, **CHANGES[change])
    _, result = reconstruct_repetitions([frame(0), changed], MASK[:, 0])
    assert not result.diagnostics.reused_calibration
    np.testing.assert_array_equal(result.std, reconstruct(changed, MASK[:, 0], stream=[1]).std)


def test_the_objects_phase_and_scale_are_each_repetitions_own():
    drifted = 0.6 * TRUTH * np.exp(2j + 1j * np.linspace(-1, 1, SHAPE[0])[:, None])
    _, result = reconstruct_repetitions([frame(0), frame(1, drifted)], MASK)
    own = reconstruct(frame(1, drifted), MASK)
    assert result.diagnostics.reused_calibration
    assert np.std((result.mean - 0.6 * TRUTH)[INSIDE]) < 1.03 * np.std((own.mean - 0.6 * TRUTH)[INSIDE])


def test_new_maps_are_handed_on_by_the_next_lead(monkeypatch):
    monkeypatch.setattr("recon_core.model.precedent._LEAD_EVERY", 2)
    frames = [frame(seed, coils=np.roll(COILS, seed > 2, axis=0)) for seed in range(6)]
    assert reused(reconstruct_repetitions(frames, MASK)) == [False, True, True, False, False, True]


def test_a_first_repetition_with_a_fault_hands_nothing_on():
    spiked = frame(0)
    spiked[:, 4, 9] += 500
    first, second = reconstruct_repetitions([spiked, frame(1)], MASK)
    assert (first.diagnostics.verdict, second.diagnostics.reused_calibration) == ("mended", False)


def test_spokes_follow_too():
    points, generator = radial_trajectory(SHAPE[1], 60), np.random.default_rng(0)
    spokes = sample_along(resize(TRUTH * COILS, (64, 64)), points)
    frames = [spokes + complex_noise(spokes.shape, 1, generator) for _ in range(2)]
    results = list(reconstruct_repetitions(frames, trajectory=points, output_shape=(64, 64)))
    assert reused(results) == [False, True]
    first, second = (np.std(result.mean - resize(TRUTH, (64, 64))) for result in results)
    assert second < 1.05 * first


def test_all_get_the_intensity_correction_of_the_first():
    first, second = reconstruct_repetitions(map(frame, range(2)), MASK, intensity_correction=True)
    np.testing.assert_array_equal(first.intensity_gain, second.intensity_gain)
    np.testing.assert_allclose(second.mean, run(True)[1].mean * first.intensity_gain, rtol=1e-5)


def test_frames_that_share_a_posterior_are_refused():
    with pytest.raises(SettingsError, match="call reconstruct_frames"):
        reconstruct_repetitions([frame(0)], joint="repetition")
