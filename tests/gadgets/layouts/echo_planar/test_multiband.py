"""Slices that were excited together: their groups, their shift, their geometry, and what leaks between them."""

import re

import numpy as np
import pytest

from gadgets.frames.census import take_census
from gadgets.mrd.header import parse_header
from gadgets.mrd.limits import Limits
from gadgets.offline import simulated_trains
from gadgets.pipeline import reconstruct_scan
from recon_core import ReconError, Settings
from tests.support.echo_planar import REFERENCE, Simulated
from tests.support.layouts import pixels
from tests.support.online import wait_until


def assert_right(outcome, slices, error):
    assert (outcome.errors, outcome.codes) == ([], set())
    assert [one.counters.slice for one in outcome.slices] == list(slices)
    assert outcome.error < error and 0.85 < outcome.coverage < 0.96


def counted(simulated):
    return take_census(parse_header(simulated.xml), simulated.lines, Limits())


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"multiband": 2, "acceleration": 2, "coils": 12}, 0.056),
        ({"multiband": 3, "coils": 12, "matrix": (46, 40)}, 0.04),
        ({"multiband": 4, "coils": 16, "matrix": (48, 32)}, 0.06),
        ({"multiband": 2, "navigators": False}, 0.036),
        ({"multiband": 2, "shots": 2}, 0.04),
        ({"multiband": 2, "trajectory": "cartesian"}, 0.036),
    ],
    ids=str,
)
def test_undeclared_bands_are_separated(changes, error):
    outcome = Simulated.of(**changes).without("multiband").run()
    assert_right(outcome, range(changes["multiband"]), error)
    assert {(one.diagnostics.bands, one.diagnostics.joint_frames) for one in outcome.slices} == {
        (changes["multiband"], None)
    }


def test_the_header_and_the_kind_of_source_change_no_pixel():
    declared = Simulated.of(multiband=2, slices=4, repetitions=2, matrix=(32, 32), calibration=16)
    silent = declared.without("multiband")
    wrong = declared._replace(xml=re.sub("<deltaKz>.*?<", "<deltaKz>0.013<", declared.xml))
    assert len(counted(silent).images) == 8
    runs = [(declared, None), (silent, None), (silent, counted(silent)), (wrong, counted(wrong))]
    first, *others = ([pixels(one) for one in scan.run(census, max_steps=40).slices] for scan, census in runs)
    assert len(first) == 8
    np.testing.assert_array_equal(others, [first] * 3)


def test_each_slice_has_its_own_geometry_and_groups_go_by_position():
    """The scanner numbers interleaved slices in the order of time."""
    simulated, numbers = Simulated.of(multiband=2, slices=4).without("multiband"), [0, 3, 1, 2]
    for line in simulated.lines:
        line.idx.slice = numbers[line.idx.slice]
    outcome = simulated._replace(truth=simulated.truth[np.argsort(numbers)]).run()
    assert_right(outcome, range(4), 0.036)
    assert [one.images[0].position[2] for one in outcome.slices] == [-7.5, 2.5, 7.5, -2.5]
    assert [one.images[0].image_index for one in outcome.slices] == [1, 2, 3, 4]


def test_a_group_that_is_not_evenly_spaced_is_found():
    simulated = Simulated.of(multiband=2, slices=4).without("multiband")
    for line in simulated.references:
        line.position[2] = [0, 5, 15, 10][line.idx.slice]
    assert_right(simulated.run(), range(4), 0.036)


@pytest.mark.parametrize(("shift", "unshifted"), [(-1 / 3, 0), (1 / 4, 1), (2 / 5, 0)])
def test_other_shifts_are_found(monkeypatch, shift, unshifted):
    def turns(bands, steps):
        return np.exp(2j * np.pi * shift * np.outer(np.arange(bands) - unshifted, steps))

    monkeypatch.setattr(simulated_trains, "caipi", turns)
    outcome = Simulated.of(multiband=2, coils=12).without("multiband").run()
    assert_right(outcome, range(2), 0.04)
    assert float(outcome.slices[0].images[0].meta["bayesrecon_band_shift"]) == pytest.approx(shift, abs=1e-5)


def test_without_a_shift_a_neighbour_does_not_pass_for_a_slice_of_the_group(monkeypatch):
    monkeypatch.setattr(simulated_trains, "caipi", lambda bands, steps: np.ones((bands, len(steps))))
    outcome = Simulated.of(multiband=3, slices=6).without("multiband").run(max_steps=40)
    assert [one.counters.slice for one in outcome.slices] == list(range(6))
    assert outcome.error < 0.35  # so weak a separation blurs; the neighbour's coil maps would give 0.56


@pytest.mark.parametrize(
    ("changes", "count"),
    [({"multiband": 4, "acceleration": 2}, 4), ({"multiband": 2, "acceleration": 2, "noise_std": 15}, 0)],
    ids=str,
)
def test_more_folding_than_the_coils_resolve_is_doubtful_and_noise_is_not(changes, count):
    slices = Simulated.of(matrix=(48, 40), **changes).run(max_steps=60).slices
    found = [finding.code for one in slices for finding in one.diagnostics.findings]
    assert len(slices) == changes["multiband"] and found.count("weak-unfolding") == count


def test_references_may_have_another_contrast_and_phase():
    simulated = Simulated.of(multiband=2).without("multiband")
    assert_right(
        simulated.with_references_of(Simulated.of(9 * simulated.truth**0.5, multiband=2, seed=3)).run(), range(2), 0.036
    )


@pytest.mark.parametrize(("bands", "imaged", "slices"), [(1, 2, [0, 1]), (2, 1, [0, 3])])
def test_a_scan_that_was_stopped_gives_the_slices_that_it_has(bands, imaged, slices):
    simulated = Simulated.of(multiband=bands, slices=6, acceleration=3 - bands).without("multiband")
    lines = [line for line in simulated.lines if line.idx.slice < imaged or line.is_flag_set(REFERENCE)]
    assert_right(simulated._replace(lines=lines).run(), slices, 0.044)


def test_little_of_a_change_in_one_slice_leaks_into_the_other():
    simulated = Simulated.of(multiband=2, coils=12)
    changed = simulated.truth.copy()
    changed[0, 12:20, 20:36] *= 1.5
    active = Simulated.of(changed, multiband=2, coils=12).with_references_of(simulated)
    before, after = (np.array([pixels(one) for one in scan.run().slices]) for scan in (simulated, active))
    own, leaked = (after - before)[0, 12:20, 20:36].sum(), (after - before)[1, 36:44, 20:36].sum()
    assert own == pytest.approx((changed - simulated.truth).sum(), rel=0.04) and abs(leaked) < 0.03 * own


def test_a_live_scan_gives_images_before_it_ends():
    simulated = Simulated.of(multiband=2, repetitions=3, matrix=(32, 32), calibration=16).without("multiband")
    seen = []

    def source():
        yield from simulated.lines[:-1]
        wait_until(lambda: len(seen) >= 2)
        yield simulated.lines[-1]

    for result in reconstruct_scan(parse_header(simulated.xml), source(), Settings(max_steps=40)):
        seen += [result.counters] if hasattr(result, "images") else []
    assert len(set(seen)) == len(seen) == 6


def test_what_cannot_be_separated_is_refused():
    with pytest.raises(ReconError, match="without a reference scan of each"):
        Simulated.of(multiband=2, calibration=0).run()
    assert "1 coil cannot separate 2 slices" in Simulated.of(multiband=2, coils=1).run().errors[0]


def test_a_shift_that_the_data_do_not_show_is_refused():
    simulated = Simulated.of(multiband=2)
    for line in simulated.imaging:
        line.data[:] = np.random.default_rng(line.scan_counter).normal(size=line.data.shape)
    (error,) = simulated.without("deltaKz").run().errors
    assert "multiband" in error and "do not show" in error
