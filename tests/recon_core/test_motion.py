"""Rigid motion between shots is corrected, other motion is named, and a still scan is left alone."""

import numpy as np
import pytest

from recon_core import ReconError, Reconstruction, SettingsError, reconstruct
from recon_core.corrections.motion.poses import merged, relative_to
from recon_core.numerics.fourier import to_kspace
from recon_core.simulation import echo_trains, fold_over, in_pose, radial_trajectory, sample_along
from recon_core.simulation.faults import with_motion, with_spike
from tests.support.layouts import noise
from tests.support.motion import LINES, PIXEL, POSES, SHOTS, SIGMA, STILL, head, kspace, maps, scores

ALL = np.ones(len(LINES), bool)


def solved(samples, shots=SHOTS, lines=LINES, **options):
    covariance = 2 * SIGMA**2 * np.eye(len(samples))
    return reconstruct(samples, lines, shots=shots, pixel_size=PIXEL, noise_covariance=covariance, **options)


def codes(result):
    return {finding.code: finding for finding in result.diagnostics.findings}


def poses_of(result):
    return np.array([(pose.y, pose.x, pose.angle) for pose in result.diagnostics.poses])


@pytest.fixture(scope="module")
def still():
    return solved(kspace(STILL))


@pytest.fixture(scope="module")
def mended():
    return solved(kspace(), threads=2)


def test_a_moving_head_is_nearly_as_good_as_a_still_one(still, mended):
    error, coverage = scores(mended.mean, mended.std)
    assert error < 1.25 * scores(still.mean, still.std)[0] and coverage > 0.85
    assert [*codes(mended)] == ["motion-corrected"] and mended.diagnostics.model_fits
    np.testing.assert_allclose(poses_of(mended), POSES, atol=0.15)
    assert mended.diagnostics.corrections == pytest.approx({"motion_shift": 5.88, "motion_angle": 3.5}, abs=0.15)


def test_without_the_correction_it_is_far_worse_and_doubtful(still):
    result = solved(kspace(), motion="none")
    assert scores(result.mean, result.std)[0] > 5 * scores(still.mean, still.std)[0]
    assert "motion is suspected: the samples of shot" in codes(result)["motion-suspected"].text
    assert (result.diagnostics.verdict, result.diagnostics.poses) == ("doubtful", ())


def test_a_still_scan_is_left_as_it_is(still):
    assert not still.diagnostics.findings and not still.diagnostics.corrections
    np.testing.assert_array_equal(still.mean, solved(kspace(STILL), None, motion="none").mean)


def test_poses_can_be_asked_for_on_a_still_scan(still):
    result = solved(kspace(STILL), motion="rigid")
    assert np.abs(poses_of(result)).max() < 0.08 and result.diagnostics.verdict == "mended"
    assert scores(result.mean, result.std)[0] < 1.1 * scores(still.mean, still.std)[0]


def test_the_pixels_follow_neither_the_threads_nor_the_scale_and_the_poses_are_saved(mended, tmp_path):
    covariance = 2 * (SIGMA / 1024) ** 2 * np.eye(6)
    again = reconstruct(kspace() / 1024, LINES, shots=SHOTS, pixel_size=PIXEL, noise_covariance=covariance, threads=1)
    np.testing.assert_allclose(1024 * again.mean, mended.mean, rtol=1e-4)
    mended.save(tmp_path / "result.npz")
    assert Reconstruction.load(tmp_path / "result.npz").diagnostics.poses == mended.diagnostics.poses


@pytest.mark.parametrize(
    "options",
    [{"sensitivities": maps()}, {"reference": kspace(seed=2)[:, 24:40]}, {"image_model": "nonnegative"}],
    ids=["given maps", "moved reference", "real"],
)
def test_other_sources_of_maps_and_other_models(options):
    result = solved(kspace(), **options)
    error, _ = scores(result.mean, result.std, *[1] * ("sensitivities" in options))
    assert error < 0.04 and np.abs(poses_of(result) - POSES).max() < 0.15


def test_maps_come_from_a_still_reference_if_the_scan_has_no_centre():
    lines = np.arange(64) % 2 == 0
    shots = echo_trains(lines, 7)
    result = solved(kspace(shots=shots), shots, lines, reference=kspace(STILL, seed=2)[:, 24:40])
    assert scores(result.mean, result.std)[0] < 0.04 and result.diagnostics.verdict == "mended"


def test_a_spike_and_a_partial_echo_do_not_disturb_the_poses():
    mask = LINES[:, None] & (np.arange(56) >= 12)
    result = solved(with_spike(kspace(), 20, 40), lines=mask)
    assert [*codes(result)] == ["spikes-left-out", "motion-corrected"]
    np.testing.assert_allclose(poses_of(result), POSES, atol=0.1)


def test_a_bad_line_of_a_still_scan_is_no_motion():
    samples = kspace(STILL)
    samples[:, 20] += noise((6, 56), 6 * SIGMA)
    assert [*codes(solved(samples))] == ["lines-left-out"]


def test_a_shot_that_no_pose_explains_is_named_and_counts_less():
    samples = kspace(STILL, warped=[3])
    result, plain = solved(samples), solved(samples, motion="none")
    finding = codes(result)["motion-not-rigid"]
    assert "motion in shot 3," in finding.text and finding.lines == tuple(np.flatnonzero(SHOTS == 3))
    assert [pose.weight < 0.2 for pose in result.diagnostics.poses] == [False, False, False, True, False]
    assert scores(result.mean, result.std)[0] < 0.6 * scores(plain.mean, plain.std)[0]


def test_short_trains_are_not_misled_by_a_shift_that_turns_all_their_lines_alike():
    shots, poses = np.arange(64) % 16, np.outer(np.linspace(-2.5, 2.5, 16), (1, 0, 0))
    result = solved(kspace(poses, shots, coils=4), shots, ALL, max_steps=40)
    found = poses_of(result)
    np.testing.assert_allclose(found - found.mean(0), poses, atol=0.4)


def test_lines_in_linear_order_are_not_corrected_and_the_shots_are_named():
    blocks, order = np.where(LINES, (np.cumsum(LINES) - 1) // 8, -1), np.cumsum(LINES) - 1
    result = solved(kspace(POSES[[2, 2, 0, 0, 0]], blocks), order, motion="rigid")
    finding = codes(result)["motion-suspected"]
    assert {27, 28} <= {*finding.lines} <= {*range(22, 34)} and "shots 1" in finding.text
    assert not result.diagnostics.poses and "'motion' was ignored" in codes(result)["option-ignored"].text


@pytest.mark.parametrize("shift", [(0, 2), (2, 0), (-1, 1)])
@pytest.mark.parametrize("coils", [1, 6])
def test_a_move_at_the_centre_of_kspace_is_seen(shift, coils):
    samples = to_kspace(maps(coils) * head()) + noise((coils, 64, 56), SIGMA)
    assert not solved(samples, None, ALL, max_steps=200).diagnostics.findings
    assert "motion-suspected" in codes(solved(with_motion(samples, range(33, 64), shift), None, ALL, max_steps=200))


@pytest.mark.parametrize(
    "options", [{"sampler": "split-gibbs", "max_steps": 60}, {"max_seconds": 0.05}], ids=["split Gibbs", "no time"]
)
def test_what_cannot_be_corrected_is_doubtful(options):
    result = solved(kspace(), **options)
    assert "motion-suspected" in codes(result) and not result.diagnostics.poses


def test_one_coil_is_doubtful():
    shots = np.arange(64) % 5
    result = solved(kspace(POSES / 3, shots, coils=1), shots, ALL)
    assert "motion-suspected" in codes(result) and not result.diagnostics.poses


@pytest.mark.parametrize("shift", [0, 0.5])
def test_a_golden_angle_scan_that_moved_is_doubtful_and_its_shots_are_named(shift):
    points = radial_trajectory(56, 64, golden=True)
    first, later = (sample_along(maps() * in_pose(head(), (0, own, 0)), points) for own in (0, shift))
    samples = np.concatenate([first[:, :48], later[:, 48:]], axis=1) + noise(first.shape, SIGMA)
    found = codes(reconstruct(samples, trajectory=points))
    assert found["motion-suspected"].lines == tuple(range(48, 64)) if shift else not found


def test_a_still_object_that_folds_over_gets_no_poses():
    samples = to_kspace(fold_over(maps() * head(), 40)) + noise((6, 40, 56), SIGMA)
    result = solved(samples, np.arange(40) % 5, ALL[:40])
    assert result.diagnostics.map_sets == 2 and not result.diagnostics.findings


def test_poses_compose_and_merge():
    poses = np.array([[1.0, -2.0, 0.2], [-1.5, 0.5, -0.1]])
    first, step, second = (one * (1, 1, 180 / np.pi) for one in (poses[0], relative_to(poses, poses[0])[1], poses[1]))
    assert np.abs(in_pose(in_pose(head(), first), step) - in_pose(head(), second)).max() < 2
    means, runs = merged(np.array([[0, 0, 0], [0.02, 0, 0], [0, 0, 0.01], [0, 0, 0]]), radius=50, tolerance=0.05)
    assert runs.tolist() == [0, 0, 1, 2] and means[0] == pytest.approx([0.01, 0, 0])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"shots": SHOTS[1:]}, "for each of the 64 lines"),
        ({"shots": SHOTS / 2}, "whole number"),
        ({"shots": SHOTS - 1}, "from 0 up"),
        ({"pixel_size": (1, 0)}, "two positive numbers"),
        ({"pixel_size": 2}, "two positive numbers"),
        ({"shots": SHOTS, "trajectory": radial_trajectory(28, 64)}, "Cartesian slice"),
    ],
)
def test_bad_shots_and_sizes_are_refused(keywords, message):
    with pytest.raises(ReconError, match=message):
        reconstruct(kspace(STILL), **keywords)


def test_poses_need_the_sampler_that_can_take_them():
    with pytest.raises(SettingsError, match="motion 'rigid' needs sampler 'langevin'"):
        solved(kspace(), motion="rigid", sampler="split-gibbs")
