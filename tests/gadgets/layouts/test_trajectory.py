"""A trajectory's units, matrix and reach; points that are lost; too few shots; stacks that claim too much."""

import tracemalloc

import numpy as np
import pytest

from recon_core import ReconError, Settings, reconstruct, reconstruct_frames
from recon_core.inputs import samplings_of
from recon_core.simulation import radial_trajectory
from tests.support.layouts import pixels, run_pipeline
from tests.support.trajectories import (
    PIXEL,
    SIZE,
    SPOKES,
    codes,
    head,
    header,
    measured,
    planned,
    point_that_is_not_a_number,
    scan,
    scores,
    shots,
    spiral,
    three_spokes_of_one_coil,
)


def points_of(plan):
    return plan.measurements[0].sampling.nominal_points


@pytest.mark.parametrize(
    ("encoded", "recon", "points", "unit"),
    [
        ((80, 40), 80, SPOKES, 1 / SIZE),
        ((80, 40), 80, spiral(), 1 / SIZE),
        ((80, 40), 80, SPOKES, 1),
        ((40, 40), 20, SPOKES, 1 / SIZE),
        ((40, 40), 30, spiral(), 1 / SIZE),
        ((80, 80), 40, SPOKES, 1 / SIZE),
        ((40, 40), 40, SPOKES, 2 / SIZE),
        ((40, 40), 40, spiral(), 2000 * np.pi / (SIZE * PIXEL)),
    ],
    ids=["finer", "spiral", "cycles", "coarser", "a little", "counts samples", "±1", "rad/m"],
)
def test_the_image_has_its_true_size(encoded, recon, points, unit):
    points = points[:37]
    plan = planned(header((*encoded, 1), (recon, recon, 1)), scan(measured(points), points, unit))
    np.testing.assert_allclose(points_of(plan), points, atol=0.01)
    assert not codes(plan) and plan.measurements[0].sampling.nominal == (SIZE, SIZE)


def test_a_matrix_that_the_data_cannot_decide_is_doubted():
    assert codes(planned(header((80, 80, 1), (80, 80, 1)), scan(measured(SPOKES), SPOKES))) == ["trajectory-units"]
    plain = radial_trajectory(SIZE, 60, oversampling=1)
    assert not codes(planned(header(), scan(measured(plain), plain)))


def test_the_new_units_may_be_named():
    lines = scan(measured(SPOKES), 0.5 * SPOKES, 2 / SIZE)
    plan = planned(header(), lines, {"trajectory-units": "plus-minus-one"})
    np.testing.assert_allclose(points_of(plan), 0.5 * SPOKES, atol=0.01)
    (sampling,) = samplings_of([measured(SPOKES)], [None], [SPOKES * 2 / SIZE], (SIZE, SIZE), "plus-minus-one")
    np.testing.assert_allclose(sampling.points, SPOKES, atol=0.01)
    with pytest.raises(ReconError, match="divide it by 2π"):
        reconstruct(measured(SPOKES), trajectory=SPOKES, trajectory_units="radians-per-metre")


@pytest.mark.parametrize("reach", [0.82, 1.18])
def test_the_intensity_does_not_follow_the_reach(reach):
    points, inside = reach * SPOKES, head() > 50
    (done,), _ = run_pipeline(header(), scan(measured(points), points))
    result = reconstruct(measured(points), trajectory=points, output_shape=(SIZE, SIZE), max_steps=60)
    for image, tolerance in ((pixels(done), 0.02), (result.mean, 0.02), (result.zero_filled, 0.1)):
        assert image[inside].mean() == pytest.approx(head()[inside].mean(), rel=tolerance)


def test_a_much_finer_output_shape_is_an_interpolation():
    plain, fine = (
        reconstruct(measured(SPOKES), trajectory=SPOKES, output_shape=(n, n), max_steps=20) for n in (SIZE, 2 * SIZE)
    )
    assert fine.mean.mean() == pytest.approx(plain.mean.mean(), rel=0.05)


@pytest.mark.parametrize(("coils", "count", "is_few"), [(1, 1, 1), (1, 12, 1), (1, 25, 0), (2, 9, 1), (4, 9, 0)])
def test_too_few_shots_are_doubted(coils, count, is_few):
    (sampling,) = samplings_of([measured(SPOKES[:count], coils=coils)], [None], [SPOKES[:count]], (SIZE, SIZE), None)
    assert [finding.code for finding in sampling.findings()] == ["too-few-shots"] * is_few


def test_frames_have_enough_shots_between_them_and_a_file_is_doubted_too():
    each = [SPOKES[first : first + 10] for first in (0, 10, 20)]
    results = reconstruct_frames([measured(own, coils=1) for own in each], trajectory=each, max_steps=20)
    assert "too-few-shots" not in codes(results[0].diagnostics)
    assert codes(planned(*three_spokes_of_one_coil())) == ["too-few-shots"]


def test_a_point_that_is_not_a_number_costs_only_its_sample():
    fields, lines, _ = point_that_is_not_a_number()
    lines[-1].traj[:] = np.inf
    (done,), _ = run_pipeline(fields, lines, Settings(threads=1))
    (finding,) = done.diagnostics.findings
    assert finding.code == "points-left-out" and finding.lines == (3, 39) and finding.text.startswith("81 of")
    assert scores(pixels(done), pixels(done, 2))[0] < 0.015
    points = np.array([line.traj for line in lines[-len(SPOKES) :]]) * SIZE
    result = reconstruct(measured(SPOKES), trajectory=points, max_steps=60)
    assert "points-left-out" in codes(result.diagnostics) and scores(result.mean, result.std)[0] < 0.02


def stack(encoded, recon, steps, points=SPOKES):
    lines = [line for step in steps for line in shots(measured(points, seed=step), points, kspace_encode_step_2=step)]
    return header((SIZE, SIZE, encoded), (SIZE, SIZE, recon)), lines


def test_a_stack_takes_a_lost_point_from_another_partition():
    fields, lines = stack(4, 4, range(4))
    lines[2 * len(SPOKES) + 5].traj[7] = lines[3].traj[9] = np.nan
    plan = planned(fields, lines)
    np.testing.assert_allclose(points_of(plan), SPOKES, atol=0.01)
    assert not codes(plan)


@pytest.mark.parametrize(
    ("encoded", "recon", "points", "cause"),
    [
        (4096, 4096, SPOKES, "3 of the 4096"),
        (64, 64, spiral(), "3 of the 64"),
        (3, 4096, SPOKES, "interpol"),
    ],
)
def test_a_stack_that_claims_far_more_than_it_holds_is_refused_at_once(encoded, recon, points, cause):
    fields, lines = stack(encoded, recon, range(encoded // 2 - 1, encoded // 2 + 2), points)
    tracemalloc.start()
    try:
        with pytest.raises(ReconError, match=cause):
            planned(fields, lines)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
