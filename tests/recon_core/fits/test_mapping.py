"""Parameter maps and the deviation of the phase, from k-space."""

import numpy as np
import pytest

from recon_core import ReconError, box, fit_map, measure_regions, reconstruct, reconstruct_frames, reconstruct_map
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import brain, radial_trajectory, regular_lines_mask, sample_along, simulate_kspace
from tests.support import maps
from tests.support.layouts import noise

SHAPE = (64, 56)
HEAD = brain(SHAPE)
MASK = regular_lines_mask(SHAPE, 2, centre=16)
TISSUE = HEAD > 60


@pytest.mark.parametrize("fit", ["t2", "t2star", "t1", "adc", "fieldmap", "velocity"])
def test_each_map_is_right_and_its_intervals_hold(fit):
    study = maps.study(fit, SHAPE)
    found = reconstruct_map(maps.measured(study.factors, HEAD, 2), MASK[:, 0], fit=fit, **study.option)
    error, held = maps.scores(found.mean, found.std, study.truth, TISSUE)
    assert error < 0.08 and 0.86 < held < 0.965
    assert np.mean((found.mean - study.truth)[TISSUE]) == pytest.approx(0, abs=0.01 * np.abs(study.truth).mean())
    assert found.verdict == "sound" and len(found.frames) == len(study.factors)
    assert np.isnan(found.mean[:2, :2]).all() and not found.is_misfit.any()


def test_a_regions_interval_holds_and_asking_for_samples_changes_nothing():
    study = maps.study("t2", SHAPE)
    kspace, options = maps.measured(study.factors, HEAD, 2), {"fit": "t2"} | study.option
    plain, found = (reconstruct_map(kspace, MASK[:, 0], posterior_samples=count, **options) for count in (0, 32))
    assert np.array_equal(plain.mean, found.mean, equal_nan=True) and np.array_equal(
        plain.std, found.std, equal_nan=True
    )
    boxes = {f"{x} {y}": box(SHAPE, x, y, x + 3, y + 3) for x in range(0, 52, 4) for y in range(0, 60, 4)}
    boxes = {name: own for name, own in boxes.items() if TISSUE[own].all()}
    held = [one.lower < study.truth[boxes[one.name]].mean() < one.upper for one in measure_regions(found, boxes)]
    assert len(held) > 40 and 0.82 < np.mean(held) < 0.98
    (whole,) = measure_regions(found, {"all": np.ones(SHAPE)})
    assert whole.pixels == np.isfinite(found.mean).sum() and whole.mean == pytest.approx(np.nanmean(found.mean))
    with pytest.raises(ReconError, match="no pixel of region 'air' has a fit"):
        measure_regions(found, {"air": box(SHAPE, 0, 0, 1, 1)})


def test_late_echoes_keep_the_virtual_coils_of_the_first():
    kspace = maps.measured(np.array([1, 0.1])[:, None, None], HEAD, 3, coils=12)
    found = reconstruct_map(kspace, MASK[:, 0], fit="t2", echo_times=[10, 150], max_steps=20)
    first, late = (frame.diagnostics.virtual_coils for frame in found.frames)
    assert abs(first - late) <= 1 and reconstruct(kspace[1], MASK, max_steps=20).diagnostics.virtual_coils < late - 1


def test_a_volume_on_an_interpolated_matrix_with_its_shading_taken_out():
    study, gains = maps.study("t2"), np.array([0.8, 1, 1, 0.9])
    clean = to_kspace(maps.measured(study.factors, std=0)[:, :, None, :, 12:36] * gains[:, None, None], [2])
    options = {"max_steps": 40, "output_shape": (4, 40, 48), "intensity_correction": True}
    found = reconstruct_map((clean + noise(clean.shape))[::3], fit="t2", echo_times="10 100", **options)
    assert found.mean.shape == (4, 40, 48) and found.frames[0].intensity_gain is not None
    assert np.nanmedian((found.mean / study.truth)[:, maps.inside()], 1) == pytest.approx(1, abs=0.02)


def test_radial_echoes_give_the_field():
    study, points = maps.study("fieldmap", (40, 40)), radial_trajectory(40, 48)
    clean = [sample_along(to_image(frame), points) for frame in maps.measured(study.factors, brain((40, 40)), 0)]
    kspace = clean + noise(np.shape(clean))
    found = reconstruct_map(kspace, trajectory=[points] * 2, fit="fieldmap", max_steps=80, **study.option)
    assert maps.scores(found.mean, found.std, study.truth, brain((40, 40)) > 60)[0] < 0.04


def test_the_deviation_of_the_phase_holds_the_difference_of_two_scans():
    scan = simulate_kspace(HEAD, 6)
    first, second = (
        reconstruct(scan.kspace + noise(scan.kspace.shape, 5, seed), sensitivities=scan.sensitivities, phase=True)
        for seed in (0, 1)
    )
    errors = np.angle(np.exp(1j * (np.array([first.phase, second.phase]) - np.angle(scan.image))))
    assert 0.86 < np.mean((np.abs(errors) < 1.645 * np.array([first.phase_std, second.phase_std]))[:, TISSUE]) < 0.97
    assert np.median(first.phase_std[HEAD == 0]) > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs the option 'fit'"),
        ({"fit": "t2"}, "needs the echo times: give echo_times in ms"),
        ({"fit": "t2", "echo_times": [10, 20, 30]}, "there are 2 frames, and the T2 map has steps for 3"),
        ({"fit": "t2", "echo_times": [0.01, 0.05]}, "cannot be the echo times in ms"),
        ({"fit": "adc", "b_values": [0, 1]}, "cannot be the b-values in s/mm²"),
        ({"fit": "velocity", "venc": 0}, "cannot be the VENC"),
        ({"fit": "velocity", "venc": 50, "image_model": "nonnegative"}, "needs the phase"),
    ],
)
def test_what_is_missing_is_named(options, message):
    with pytest.raises(ReconError, match=message):
        reconstruct_map(np.ones((2, 1, 8, 8)), **options)


def test_frames_of_any_function_can_be_fitted_but_joint_ones_are_doubted():
    study = maps.study("t2")
    kspace = maps.measured(study.factors)[::3]
    with pytest.raises(ReconError, match="call reconstruct_map"):
        reconstruct_frames(kspace, fit="t2")
    with pytest.raises(ReconError, match="fit_samples=True"):
        fit_map(reconstruct_frames(kspace, max_steps=20), "t2", echo_times=[10, 100])
    found = fit_map(reconstruct_frames(kspace, joint="contrast", fit_samples=True), "t2", echo_times=[10, 100])
    assert [one.code for one in found.findings] == ["map-joint"]
    assert maps.scores(found.mean, found.std, study.truth)[0] < 0.08
