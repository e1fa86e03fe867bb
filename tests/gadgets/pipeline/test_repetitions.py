"""Who takes the calibration from whom: by the counters alone, whatever the order, the workers or the entrance."""

import threading

import numpy as np
import pytest

from gadgets.frames.census import take_census
from gadgets.mrd.header import parse_header
from gadgets.mrd.limits import Limits
from gadgets.pipeline import SliceImages, reconstruct_scan
from gadgets.pipeline.repetitions import Repetitions
from gadgets.pipeline.workers import Workers
from recon_core.errors import ReconError
from recon_core.model.precedent import Solved
from recon_core.result import Diagnostics, Reconstruction
from recon_core.settings import Settings
from tests.support.layouts import HEADER, QUICK, Header, full_kspace, lines_of, pixels, run_pipeline, shuffled, truth

FULL = full_kspace()


def census_of(lines, header=HEADER):
    return take_census(parse_header(header.xml), lines, Limits())


def frames(repetitions, slices=1):
    return [
        line
        for repetition in repetitions
        for number in range(slices)
        for line in lines_of(FULL, last=True, repetition=repetition, slice=number)
    ]


@pytest.fixture
def naming(monkeypatch):
    """A stand-in for the sampler. Its map holds 100 · slice + the repetition whose calibration it got, or −1."""
    monkeypatch.setattr("gadgets.pipeline.scan._SETTLE_SECONDS", 0.0)
    outdated, failing = set(), set()

    def solve(study, settings, progress, extras):
        repetition, *_, number = study.members[0].stream
        if repetition in failing:
            raise ReconError("no image")
        given = None if repetition in outdated else study.precedent
        diagnostics = Diagnostics("", "", True, "", 0, 0, 0, 1, 0, 1, 1, "", 1, 1, True, 1, 0)
        image = np.ones(FULL.shape[1:], np.float32)
        result = Reconstruction(image, image * (given[0] if given else -1), diagnostics)
        return Solved([result], None if given else (100 * number + repetition,))

    monkeypatch.setattr("gadgets.pipeline.task.solve_repetition", solve)
    return outdated, failing


def sources(lines, is_file, header=HEADER, settings=QUICK):
    slices, _ = run_pipeline(header, lines, settings, census=census_of(lines, header) if is_file else None)
    return [int(pixels(one, 2)[0, 0]) for one in slices]


@pytest.mark.parametrize("is_file", [True, False])
class TestLeads:
    def test_each_slice_follows_its_own_first_repetition_until_a_lead_finds_it_outdated(self, naming, is_file):
        naming[0].update({5, 32})
        expected = [-1, *[0] * 4, -1, *[0] * 26, -1, 32, 32]
        found = sources(frames(range(35), slices=2), is_file)
        assert found[::2] == expected
        assert found[1::2] == [source if source < 0 else 100 + source for source in expected]

    def test_repetitions_that_come_before_their_lead_wait_for_it(self, naming, is_file):
        assert sources(frames(range(6)[::-1]), is_file) == [-1, *[0] * 5]

    def test_without_their_lead_they_go_alone_until_the_next(self, naming, is_file):
        assert sources(frames(range(1, 19)), is_file) == [*[-1] * 16, 16, 16]

    def test_a_lead_that_fails_hands_on_what_it_was_given(self, naming, is_file):
        naming[1].add(16)
        assert sources(frames(range(18)), is_file) == [-1, *[0] * 16]

    def test_the_header_names_the_first(self, naming, is_file):
        header = HEADER.but(counts=[("repetition", 6)])
        xml = header.xml.replace("<repetition><minimum>0", "<repetition><minimum>3")
        assert sources(frames(range(3, 6)), is_file, type("Header", (), {"xml": xml})) == [-1, 3, 3]

    def test_the_option_turns_it_off(self, naming, is_file):
        assert sources(frames(range(3)), is_file, settings=Settings(reuse_calibration=False)) == [-1] * 3


def test_a_file_in_reverse_order_waits_across_leads(naming):
    assert sources(frames(range(20)[::-1]), is_file=True) == [-1, *[0] * 19]


def test_a_live_stream_does_not_wait_for_ever_for_a_lead(naming):
    received = threading.Event()

    def source():
        yield from frames(range(1, 11))
        assert received.wait(60), "no image left"

    for item in reconstruct_scan(parse_header(HEADER.xml), source(), QUICK):
        if isinstance(item, SliceImages):
            received.set()
    assert received.is_set()


def test_a_long_run_holds_two_calibrations_at_most(naming, monkeypatch):
    held, note_sent = [], Repetitions.note_sent

    def counting(self, task):
        note_sent(self, task)
        held.append(len(self._outcomes))

    monkeypatch.setattr(Repetitions, "note_sent", counting)
    sources(frames(range(50)), is_file=True)
    assert (max(held), held[-1]) in [(1, 0), (2, 0)]


def test_the_pixels_depend_on_neither_workers_nor_threads_nor_order():
    header, rows = Header((64, 72, 1), (64, 72, 1), lines=(0, 71, 36)), sorted({*range(0, 72, 2), *range(24, 48)})
    scans = (full_kspace(seed, 3, truth((72, 64))) for seed in range(4))
    lines = [line for number, kspace in enumerate(scans) for line in lines_of(kspace, rows, repetition=number)]
    plain, _ = run_pipeline(header, lines, Settings(threads=1), census=census_of(lines, header))
    with Workers(2, warm=False) as workers:
        other, _ = run_pipeline(header, shuffled(lines), Settings(threads=2), workers=workers)
    assert [one.diagnostics.reused_calibration for one in plain] == [False, True, True, True]
    for first, second in zip(plain, other, strict=True):
        for series in (1, 2):
            np.testing.assert_array_equal(pixels(first, series), pixels(second, series))
