"""When a frame is released: at once if it is plainly complete, and never while the header promises more."""

import ismrmrd
import numpy as np
import pytest

from gadgets.frames.buffer import FrameBuffer
from gadgets.frames.census import take_census
from gadgets.frames.lines import Line
from gadgets.mrd.header import parse_header
from gadgets.mrd.limits import Limits
from tests.support.layouts import CENTRE, HEADER, KEPT, ROWS, full_kspace, lines_of, shuffled

FULL = full_kspace()
REFERENCE = lines_of(2 * FULL, CENTRE, flags=[ismrmrd.ACQ_IS_PARALLEL_CALIBRATION])
EVEN = range(0, ROWS, 2)


def release_times(header, lines, counted=False):
    """After how many lines each release came, with the stream still open."""
    header = parse_header(header.xml)
    buffer = FrameBuffer(header, take_census(header, lines, Limits()) if counted else None)
    times = []
    for count, line in enumerate(lines, 1):
        buffer.add(Line(line))
        times += [count for _ in iter(buffer.release, None)]
    return times


def random_rows(seed):
    return sorted({*CENTRE, *np.random.default_rng(seed).choice(ROWS, 16, replace=False).tolist()})


@pytest.mark.parametrize(
    ("header", "lines"),
    [
        (HEADER, lines_of(FULL, last=True)),
        (HEADER.but(acceleration=2), lines_of(FULL, last=True)),
        (HEADER, lines_of(FULL, random_rows(0), last=True)),
        (HEADER, lines_of(FULL, KEPT[:-1], last=True) + lines_of(FULL, KEPT[-1:])),
        (HEADER, lines_of(FULL, KEPT[:20], last=True) + lines_of(FULL, KEPT[20:], last=True)),
        (HEADER.but(counts=[("average", 2)]), lines_of(FULL, last=True) + lines_of(FULL, last=True, average=1)),
        (HEADER.but(acceleration=1), lines_of(FULL, KEPT, last=True) + lines_of(FULL, {*range(ROWS)} - {*KEPT})),
        (HEADER, lines_of(FULL, EVEN, last=True) + lines_of(FULL, range(17, 23, 2))),
        (HEADER.but(mode="separate"), REFERENCE + lines_of(FULL, EVEN, last=True)),
    ],
    ids=["flagged", "accelerated", "random", "one-early", "early", "averages", "segments", "centre-late", "reference"],
)
def test_live_frame_is_released_at_its_last_line(header, lines):
    assert release_times(header, lines) == [len(lines)]


def test_missing_flag_is_made_up_for_by_the_next_slice():
    lines = lines_of(FULL, range(ROWS)) + lines_of(FULL, range(ROWS), slice=1)
    assert release_times(HEADER, lines) == [ROWS + 1]


def test_body_coil_frame_is_not_taken_for_the_array():
    assert release_times(HEADER, lines_of(FULL[:2], last=True) + lines_of(FULL, last=True)) == [2 * len(KEPT)]


def test_interleaved_frames_wait_for_each_other():
    header = HEADER.but(mode="interleaved", acceleration=2, counts=[("repetition", 2)])
    lines = lines_of(FULL, last=True) + lines_of(FULL, range(1, ROWS, 2), last=True, repetition=1)
    assert release_times(header, lines) == [len(lines)] * 2


def test_census_makes_the_moment_exact_in_any_order():
    lines = shuffled([line for index in range(3) for line in lines_of(FULL, last=True, slice=index)])
    ends = [max(count for count, line in enumerate(lines, 1) if line.idx.slice == index) for index in range(3)]
    assert release_times(HEADER, lines, counted=True) == sorted(ends)


def test_census_waits_for_a_reference_that_comes_last():
    lines = lines_of(FULL, last=True, repetition=1) + lines_of(FULL, last=True) + REFERENCE
    assert release_times(HEADER.but(mode="separate"), lines, counted=True) == [len(lines)] * 2


def test_taking_back_an_overtaken_release_does_not_repeat_the_newer_one():
    buffer, releases = FrameBuffer(parse_header(HEADER.xml)), []
    for lines in (lines_of(FULL, last=True), lines_of(FULL, [1])):
        for line in lines:
            buffer.add(Line(line))
        releases.append(buffer.release())
    buffer.take_back(releases[0])
    assert buffer.release() is None
    buffer.take_back(releases[1])
    assert len(buffer.release().lines) == len(KEPT) + 1


def test_late_line_makes_a_release_stale_or_is_reported_lost():
    *early, late = map(Line, lines_of(FULL, last=True) + lines_of(FULL, [1]))
    for keep_bytes in (2**20, 0):
        buffer = FrameBuffer(parse_header(HEADER.xml), keep_bytes=keep_bytes)
        for line in early:
            buffer.add(line)
        first = buffer.release()
        buffer.note_sent(first.frame)
        buffer.add(late)
        assert buffer.release() is None
        buffer.close()
        second = buffer.release()
        if keep_bytes:
            assert (first.is_stale, second.is_repeat, len(second.lines)) == (True, True, len(KEPT) + 1)
        else:
            assert (second, buffer.lost.total()) == (None, 1)
        assert buffer.held_bytes == 0
