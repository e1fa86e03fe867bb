"""The signal models, on normal samples whose truth is known. No chain runs here."""

import numpy as np
import pytest

from recon_core import Fit, ReconError
from recon_core.fits.decay import T2
from recon_core.fits.diffusion import ADC
from recon_core.fits.inversion import T1
from recon_core.fits.phases import FieldMap, Velocity
from recon_core.fits.plane import fit_plane
from recon_core.fits.rates import Exponential
from recon_core.result import FIT_SAMPLES
from recon_core.simulation.kspace import complex_noise

SHAPE = (40, 40)
TIMES = np.array([10, 30, 50, 70, 90, 110.0])
INVERSIONS = np.array([50, 300, 700, 1400, 3000.0])


def fitted(fit, signals, std=1.0, change=np.asarray):
    """The posterior of a flat prior: each frame's mean is the signal plus noise, and its samples scatter as much."""
    random = np.random.default_rng(0)
    signals = np.asarray(signals, np.complex64)
    signals = np.broadcast_to(signals.reshape(len(signals), 1, *signals.shape[1:] or (1, 1)), (len(signals), 1, *SHAPE))
    means = change(signals + complex_noise(signals.shape, std, random)).astype(np.complex64)
    deviations = complex_noise((len(signals), FIT_SAMPLES, *SHAPE), 1, random)
    deviations -= deviations.mean(1, keepdims=True)
    deviations *= std * np.sqrt(2) / deviations.std(1, keepdims=True)
    return fit_plane(fit, np.concatenate([means, means + deviations], 1), are_independent=True)


def assert_finds(plane, truth, within, held=(0.86, 0.96)):
    assert np.isfinite(plane.mean).all() and np.mean(plane.mean) == pytest.approx(truth, abs=within)
    assert held[0] < np.mean(np.abs(plane.mean - truth) < 1.645 * plane.std) < held[1]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("t2", [15, 80, 400])
def test_t2_in_any_unit_and_any_order(t2, unit):
    times = TIMES[[2, 0, 5, 1, 3, 4]]
    assert_finds(fitted(T2(times), 100j * unit * np.exp(-times / t2), unit), t2, 0.015 * t2)


def test_the_noise_floor_of_late_echoes_does_not_lengthen_t2():
    times = np.arange(5.0, 165, 10)
    signals = 20 * np.exp(-times / 25)
    plain = 1 / Exponential(times).rates(
        np.abs(signals[:, None, None] + complex_noise((16, 2, 999), 1, np.random.default_rng(0)))
    )
    assert np.median(plain) > 27.5
    assert np.nanmedian(fitted(T2(times), signals).mean) == pytest.approx(25, abs=0.8)


@pytest.mark.parametrize(
    ("signals", "is_misfit"),
    [
        (0 * TIMES, False),
        (100 * np.exp(TIMES / 300), False),
        (100 * (TIMES == 10), False),
        (100 * np.exp(-TIMES / 80) * [1, 0.7, 1, 0.7, 1, 0.7], True),
        (400 * np.exp(-TIMES / 8) + 100 * np.exp(-TIMES / 500), True),
    ],
    ids=["air", "rising", "gone by the second echo", "fat and water", "two pools"],
)
def test_a_pixel_without_a_t2_gets_no_number(signals, is_misfit):
    plane = fitted(T2(TIMES), signals)
    assert np.isnan(plane.mean).mean() > 0.9 and np.array_equal(np.isnan(plane.mean), np.isnan(plane.std))
    assert (plane.is_misfit.mean() > 0.99) == is_misfit


def test_a_slight_misfit_widens_the_interval():
    signals = 1000 * np.exp(-TIMES / 80)
    true, slight = (np.median(fitted(T2(TIMES), signals + size * (TIMES == 30)).std) for size in (0, 15))
    assert 4 < slight / true < 9


@pytest.mark.parametrize("efficiency", [1.0, 1.7, 2.0])
@pytest.mark.parametrize("t1", [300, 1000, 2000])
@pytest.mark.parametrize("kind", ["phases that agree", "phases that drift", "magnitudes"])
def test_t1_has_the_right_signs(kind, t1, efficiency):
    signals = 100 * (1 - efficiency * np.exp(-INVERSIONS / t1))
    signals = signals * np.exp(2j + 1.3j * np.arange(5) * (kind == "phases that drift"))
    plane = fitted(T1(INVERSIONS), signals, change=np.abs if kind == "magnitudes" else np.asarray)
    assert_finds(plane, t1, 0.03 * t1, (0.83, 0.99))


def test_three_inversion_times_need_the_phases():
    times = INVERSIONS[::2]
    signals = 100 * (1 - 2 * np.exp(-times / 1500))
    assert_finds(fitted(T1(times), signals), 1500, 15)
    with pytest.raises(ReconError, match="needs four inversion times"):
        fitted(T1(times), np.abs(signals))
    with pytest.raises(ReconError, match="needs four inversion times"):  # these rise, and would fit as they are
        fitted(T1([600, 1500, 4000]), np.abs(100 * (1 - 2 * np.exp(-np.array([600, 1500, 4000]) / 1000))))


def test_directions_give_the_mean_diffusivity():
    b, along = np.array([0, 995, 1000, 1005]), np.array([0, 1.7, 0.3, 0.4])
    assert_finds(fitted(ADC(b), 100 * np.exp(-1e-3 * b * along)), 0.8, 0.005, (0.86, 0.99))


@pytest.mark.parametrize("times", [[2, 4], [2, 4, 6, 8, 10, 12], [12, 2, 7, 3.5]])
@pytest.mark.parametrize("field", [-210, 30])
def test_the_field_is_unwrapped_along_the_echoes(times, field):
    plane = fitted(FieldMap(times), 30 * np.exp(3j + 2e-3j * np.pi * field * np.array(times)))
    assert_finds(plane, field, 0.3, (0.86, 0.98))


@pytest.mark.parametrize("count", [3, 4, 7])
def test_the_phase_between_odd_and_even_echoes_is_no_field(count):
    times = 2 + 1.5 * np.arange(count)
    plane = fitted(FieldMap(times), 30 * np.exp(2e-3j * np.pi * 40 * times + 0.6j * (np.arange(count) % 2)))
    assert np.mean(plane.mean) == pytest.approx(40, abs=0.3)


def test_neighbours_lower_the_noise_of_a_map_and_leave_a_jet_of_one_pixel():
    velocity = np.zeros(SHAPE)
    velocity[20, 20] = 60
    plane = fitted(Velocity([0, np.pi / 100]), 30 * np.exp([0 * velocity, 1j * np.pi * velocity / 100]))
    assert plane.mean[20, 20] == pytest.approx(60, abs=4)
    assert plane.mean[velocity == 0].std() < 0.8 * np.sqrt(2) / 30 * 100 / np.pi


def test_a_fit_needs_enough_different_steps_and_the_right_shape():
    class Wrong(Fit):
        title, unit = "Ratio", "1"

        def values(self, signals, std):
            return signals[0, 0]

    with pytest.raises(ReconError, match="needs frames at 3 different steps or more, and has 2"):
        T1([100, 100, 900])
    with pytest.raises(ReconError, match=r"Wrong.values must return axes \(sample, pixel\)"):
        fitted(Wrong([1, 2]), [50, 40])
