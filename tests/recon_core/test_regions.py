"""Regions of samples whose distribution is known."""

import numpy as np
import pytest

from recon_core import ReconError, Reconstruction, box, circle, measure_regions

SHAPE = (8, 8)
REGIONS = {"left": box(SHAPE, 0, 0, 3, 3), "right": box(SHAPE, 4, 4, 7, 7)}


def reconstruction(random, count=64, memory=0.0):
    """About a truth of 0. Pixels have variance 1 of their own and 1 in common; samples follow an AR(1) chain."""
    draws = random.normal(size=(count + 1, *SHAPE)) + random.normal(size=(count + 1, 1, 1))
    for index in range(2, count + 1):
        draws[index] = memory * draws[index - 1] + np.sqrt(1 - memory**2) * draws[index]
    return Reconstruction(draws[0], np.full(SHAPE, 2**0.5), None, samples=draws[0] + draws[1:])


def test_correlation_counts_and_even_few_samples_give_the_right_coverage():
    random = np.random.default_rng(0)
    left, _, difference = zip(*(measure_regions(reconstruction(random, 6), REGIONS) for _ in range(1500)), strict=True)
    for estimates, variance in ((left, 1 + 1 / 16), (difference, 2 / 16)):
        assert np.mean([each.std**2 for each in estimates]) == pytest.approx(variance, rel=0.05)
        assert np.mean([each.lower < 0 < each.upper for each in estimates]) == pytest.approx(0.9, abs=0.02)
    assert np.mean([each.probability_positive > 0.8 for each in difference]) == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("memory", [0, 0.6])
def test_the_monte_carlo_error_is_the_scatter_of_a_bound_between_runs(memory):
    random = np.random.default_rng(1)
    runs = [reconstruction(random, memory=memory) for _ in range(300)]
    estimates = [measure_regions(run, REGIONS)[0] for run in runs]
    bounds = [
        (run.samples - run.mean)[:, REGIONS["left"]].mean() + each.upper - each.mean
        for run, each in zip(runs, estimates, strict=True)
    ]
    assert np.mean([each.monte_carlo_error for each in estimates]) == pytest.approx(np.std(bounds), rel=0.2)


def test_a_region_of_air_holds_zero_despite_the_noise_floor():
    random, everything = np.random.default_rng(0), {"air": np.ones((30, 30))}
    mean, *samples = np.hypot(*random.normal(size=(2, 33, 30, 30)))
    (air,) = measure_regions(Reconstruction(0.3 * mean, mean, None, samples=np.array(samples)), everything)
    assert air.lower < 0 < air.mean


def test_shapes_take_the_column_first():
    assert np.argwhere(circle(SHAPE, 5, 2, 0.5)).tolist() == [[2, 5]]
    assert np.argwhere(box(SHAPE, 6, 1, 5, 1)).tolist() == [[1, 5], [1, 6]]


def test_missing_samples_and_a_wrong_shape_are_refused():
    with pytest.raises(ReconError, match="posterior_samples=64"):
        measure_regions(reconstruction(np.random.default_rng(0), 2), REGIONS)
    with pytest.raises(ReconError, match="has shape"):
        measure_regions(reconstruction(np.random.default_rng(0)), {"small": np.ones((2, 2))})


def test_nan_is_outside_a_mask_and_probabilities_are_no_mask():
    result, mask = reconstruction(np.random.default_rng(2)), REGIONS["left"]
    assert measure_regions(result, {"a": np.where(mask, 255, np.nan)}) == measure_regions(result, {"a": mask})
    with pytest.raises(ReconError, match="'a' is not a mask"):
        measure_regions(result, {"a": np.where(mask, 0.99, 0.01)})
