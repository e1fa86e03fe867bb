"""The flow of a live stream. Zero filling stands in for the sampler, so that each image shows which lines it used."""

import gc
import threading
import time
import weakref

import ismrmrd
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gadgets.frames.census import take_census
from gadgets.frames.noise_scan import NoiseScan
from gadgets.mrd.header import parse_header
from gadgets.mrd.limits import LimitError, Limits
from gadgets.pipeline import Notice, SliceImages, reconstruct_scan
from gadgets.pipeline.workers import Abandoned
from recon_core.model.precedent import Solved
from recon_core.numerics.fourier import to_image
from recon_core.result import Diagnostics, Reconstruction
from tests.support.layouts import (
    CENTRE,
    COILS,
    HEADER,
    KEPT,
    QUICK,
    ROWS,
    full_kspace,
    lines_of,
    noise,
    noise_lines,
    pixels,
    run_pipeline,
    shuffled,
)

FULL = full_kspace()
PATIENCE = 60


def zero_filled(study, settings, progress, extras=()):
    """The map holds the noise variance that it was given, plus a sum over any reference."""
    (measurement,) = study.members
    unit, covariance, reference = measurement.unit, measurement.noise_covariance, measurement.reference
    mean = unit * np.linalg.norm(to_image(measurement.kspace), axis=0)
    variance = 0 if covariance is None else unit**2 * covariance[0, 0].real
    diagnostics = Diagnostics("", "", True, "", 0, 0, 0, 1, 0, 1, 1, "", 1, 1, True, 1, 0)
    if reference is not None:
        variance += reference.unit * np.abs(reference.kspace).sum()
    return Solved([Reconstruction(mean, np.full_like(mean, variance), diagnostics)], None)


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    monkeypatch.setattr("gadgets.pipeline.task.solve_repetition", zero_filled)
    monkeypatch.setattr("gadgets.pipeline.scan._SETTLE_SECONDS", 0.05)


def stream(source, header=HEADER, **keywords):
    return reconstruct_scan(parse_header(header.xml), source, QUICK, **keywords)


def pausing(before, event, after):
    yield from before
    assert event.wait(PATIENCE), "the pipeline waited for the source"
    yield from after


def test_image_leaves_while_the_source_blocks():
    received = threading.Event()
    results = stream(pausing(lines_of(FULL, last=True), received, lines_of(FULL, slice=1)))
    assert next(results).counters.slice == 0
    received.set()
    assert [item.counters.slice for item in results] == [1]


def test_reading_goes_on_while_a_slice_is_sampled_and_overtakes_an_early_flag(monkeypatch):
    sampling, all_read = threading.Event(), threading.Event()

    def slow(*arguments, progress, extras):
        sampling.set()
        assert all_read.wait(PATIENCE)
        return zero_filled(*arguments, progress)

    def source():
        yield from pausing(lines_of(FULL, last=True), sampling, lines_of(FULL, {*range(ROWS)} - {*KEPT}))
        all_read.set()

    monkeypatch.setattr("gadgets.pipeline.task.solve_repetition", slow)
    (finished,) = stream(source())
    assert finished.mask.all()


def test_lines_after_the_image_has_left_bring_a_second_one():
    received = threading.Event()
    results = stream(pausing(lines_of(FULL, last=True), received, lines_of(3 * FULL, average=1)))
    first = next(results)
    received.set()
    *warnings, second = results
    assert "sent again" in warnings[-1].text
    assert second.images[0].image_index == first.images[0].image_index
    np.testing.assert_allclose(pixels(second), 2 * pixels(first), rtol=1e-4)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    mode=st.sampled_from(["embedded", "separate", "interleaved", "borrowed"]),
    order=st.sampled_from(["by-frame", "by-line", "backwards", "shuffled"]),
    averages=st.integers(1, 2),
    announced=st.booleans(),
    seed=st.integers(0, 999),
)
def test_halting_stream_with_wild_flags_ends_in_the_images_of_a_file(mode, order, averages, announced, seed):
    generator, lines = np.random.default_rng(seed), []
    for average, repetition, index in np.ndindex(averages, 2, 2):
        kspace, counters = FULL + noise(FULL.shape, seed=len(lines)), {"repetition": repetition, "slice": index}
        has_centre = mode == "embedded" or (mode == "borrowed" and not repetition)
        lines += lines_of(kspace, KEPT if has_centre else range(repetition, ROWS, 2), average=average, **counters)
        if mode == "separate" and not average and not repetition:
            lines += lines_of(2 * kspace, CENTRE, flags=[ismrmrd.ACQ_IS_PARALLEL_CALIBRATION], **counters)
    for line in lines:
        if generator.random() < 0.1:
            line.set_flag(ismrmrd.ACQ_LAST_IN_SLICE)
    header = HEADER.but(mode=mode.replace("borrowed", ""))
    if announced:
        header = header.but(acceleration=2, counts=[("average", averages), ("repetition", 2), ("slice", 2)])
    expected, _ = run_pipeline(header, lines, census=take_census(parse_header(header.xml), lines, Limits()))
    by_line = sorted(lines, key=lambda line: line.idx.kspace_encode_step_1)
    lines = {"by-frame": lines, "by-line": by_line, "backwards": lines[::-1], "shuffled": shuffled(lines, seed)}[order]

    def halting():
        for line in lines:
            yield line
            time.sleep(0.12 * (generator.random() < 0.02))

    slices, notices = run_pipeline(header, halting())
    assert len(slices) == 4 + sum("sent again" in notice.text for notice in notices)
    latest = {item.counters: item for item in slices}
    for item in expected:
        np.testing.assert_array_equal(pixels(latest[item.counters]), pixels(item))
        np.testing.assert_array_equal(pixels(latest[item.counters], 2), pixels(item, 2))


def test_noise_after_an_image_has_left_is_reported():
    received = threading.Event()
    results = stream(pausing(lines_of(FULL, last=True), received, noise_lines(noise((2, COILS, 64)))))
    next(results)
    received.set()
    assert ["noise" in notice.text for notice in results] == [True]


def test_own_noise_goes_before_an_earlier_scans_and_a_noise_scan_gives_no_image():
    earlier = NoiseScan()
    assert list(stream(noise_lines(noise((20, COILS, 256), 3)), own_noise=earlier)) == []
    for own, variance in (([], 18), (noise_lines(noise((20, COILS, 256), 1)), 2)):
        (finished,), _ = run_pipeline(HEADER, own + lines_of(FULL), noise=earlier)
        assert pixels(finished, 2)[0, 0] == pytest.approx(variance, rel=0.05)


def test_noise_of_other_coils_is_passed_over_with_a_warning():
    (finished,), (notice,) = run_pipeline(HEADER, noise_lines(noise((2, 3, 64))) + lines_of(FULL))
    assert "3 channels and the data 4" in notice.text
    assert notice.text in finished.images[0].meta["ImageComments"]
    assert pixels(finished, 2)[0, 0] == 0


def test_one_bad_slice_is_reported_and_the_others_arrive():
    lines = [line for index in range(3) for line in lines_of(FULL, last=True, slice=index)]
    lines[30].data[1, 5] = np.inf
    slices, notices = run_pipeline(HEADER, lines)
    assert [item.counters.slice for item in slices] == [0, 2]
    assert notices == [Notice("error", "slice 1: line 8 holds NaN or infinite samples")]


def test_error_of_the_source_comes_out():
    def source():
        yield from lines_of(FULL)
        raise ConnectionResetError

    with pytest.raises(ConnectionResetError):
        list(stream(source()))


def test_closing_the_generator_stops_the_sampler(monkeypatch):
    started, stopped = threading.Event(), threading.Event()

    def endless_second_slice(study, settings, progress, extras):
        try:
            for _ in range(100 * PATIENCE if any(study.members[0].stream) else 0):
                started.set()
                progress(0, 1)
                time.sleep(0.01)
        except Abandoned:
            stopped.set()
        return zero_filled(study, settings, progress)

    monkeypatch.setattr("gadgets.pipeline.task.solve_repetition", endless_second_slice)
    results = stream(lines_of(FULL) + lines_of(FULL, slice=1))
    next(results)
    assert started.wait(PATIENCE)
    results.close()
    assert stopped.wait(PATIENCE)


@pytest.mark.parametrize("counted", [False, True], ids=["live", "file"])
def test_reader_stays_a_bounded_way_ahead(counted):
    read = []

    def source():
        for index in range(30):
            read.append(index)
            yield from lines_of(FULL, last=True, slice=index)

    limits = Limits(buffered_bytes=200_000)  # two and a half slices
    census = take_census(parse_header(HEADER.xml), source(), limits) if counted else None
    read.clear()
    results = stream(source(), limits=limits, census=census)
    for count, finished in enumerate(results, 1):
        assert isinstance(finished, SliceImages)
        assert len(read) <= count + 6
    assert count == 30


def test_raw_data_of_a_delivered_slice_is_freed_without_the_cycle_collector():
    alive = weakref.WeakSet()

    class Tracked(ismrmrd.Acquisition):
        __hash__ = object.__hash__

    def source():
        for index in range(30):
            for line in lines_of(FULL, slice=index):
                alive.add(tracked := Tracked(line.getHead(), line.data))
                yield tracked

    limits = Limits(buffered_bytes=200_000)
    census = take_census(parse_header(HEADER.xml), source(), limits)
    gc.disable()
    try:
        most = max(len(alive) for _ in stream(source(), limits=limits, census=census))
    finally:
        gc.enable()
    assert len(KEPT) <= most <= 8 * len(KEPT)


def test_slices_that_never_end_meet_the_limit():
    source = (line for index in range(1000) for line in lines_of(FULL, KEPT[:5], slice=index))
    with pytest.raises(LimitError, match="buffered data"):
        list(stream(source, limits=Limits(buffered_bytes=200_000)))
    assert next(source).idx.slice < 20


def test_grid_is_refused_before_it_is_allocated():
    header = HEADER.but(encoded=(4000, 4000, 1), recon=(4000, 4000, 1))
    with pytest.raises(LimitError, match="200 coils"):
        run_pipeline(header, lines_of(noise((200, ROWS, 8))))


@pytest.mark.parametrize("counts", [[("slice", 3), ("contrast", 2)], []], ids=["by-header", "by-census"])
def test_counters_geometry_and_index_do_not_depend_on_arrival(counts):
    header = HEADER.but(counts=counts)
    tilt = {"read_dir": (0.6, 0.8, 0), "phase_dir": (0, 0, 1), "slice_dir": (0.8, -0.6, 0)}
    frames = [
        lines_of((1 + index + 3 * echo) * FULL, slice=index, contrast=echo, position=(8 * index, -6 * index, 1), **tilt)
        for index in (2, 0, 1)
        for echo in (1, 0)
    ]
    lines = [line for row in zip(*frames, strict=True) for line in row]
    census = None if counts else take_census(parse_header(header.xml), lines, Limits())
    slices, _ = run_pipeline(header, lines, census=census)
    for place, finished in enumerate(slices):
        for series, image in enumerate(finished.images, 1):
            assert (image.image_series_index, image.image_index) == (series, place + 1)
            assert (image.contrast, image.slice) == divmod(place, 3)
            assert image.position[:] == [8 * image.slice, -6 * image.slice, 1]
            assert image.slice_dir[:] == pytest.approx(tilt["slice_dir"])
            assert (image.field_of_view[:], image.matrix_size) == ([96, 80, 5], (48, 40, 1))
            assert (image.image_type, image.data.dtype) == (ismrmrd.IMTYPE_MAGNITUDE, np.float32)
        assert pixels(finished).max() == pytest.approx((place + 1) * pixels(slices[0]).max())
    assert len(slices) == 6
