"""Each layout of raw data must give the k-space of the clean scan, wherever it holds the same information."""

import ismrmrd
import numpy as np
import pytest

from gadgets.formats.sources import open_source
from gadgets.frames.lines import LEFT_OUT, Counters
from recon_core.errors import ReconError
from recon_core.numerics.fourier import centred, resize, to_image, to_kspace
from tests.support.layouts import (
    CENTRE,
    COILS,
    COLUMNS,
    HEADER,
    KEPT,
    OVERSAMPLED,
    ROWS,
    acquisition,
    assembled,
    full_kspace,
    lines_of,
    noise,
    one_frame,
    oversample,
    relative_error,
    shuffled,
)

FULL = full_kspace()
CALIBRATION, BOTH = ismrmrd.ACQ_IS_PARALLEL_CALIBRATION, ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING


def assert_holds(kspace, rows=KEPT, columns=slice(None), samples=FULL):
    counts = np.zeros((ROWS, COLUMNS))
    counts[list(rows), columns] = 1
    np.testing.assert_array_equal(kspace.counts[0], counts)
    np.testing.assert_allclose(kspace.samples[:, 0], samples * counts, atol=1e-3)
    assert [(axis.interpolated, axis.kept, axis.spacing) for axis in kspace.axes[1:]] == [(ROWS, ROWS, 2), (48, 48, 2)]


def test_clean_scan():
    kspace = one_frame(HEADER, lines_of(FULL))
    assert_holds(kspace)
    assert (kspace.findings, kspace.reference) == ([], None)


@pytest.mark.parametrize(
    ("header", "factor"),
    [(OVERSAMPLED, 2), (HEADER, 2), (HEADER, 1.5), (HEADER, 4), (OVERSAMPLED, 1), (OVERSAMPLED, 4)],
    ids=["declared", "silent", "silent-1.5", "silent-4", "stripped", "understated"],
)
def test_readout_oversampling_is_taken_from_the_samples(header, factor):
    assert_holds(one_frame(header, lines_of(oversample(FULL, factor))))


@pytest.mark.parametrize("centre", [0, COLUMNS, COLUMNS // 2 - 1], ids=["unset", "stale", "off-by-one"])
def test_useless_centre_sample(centre):
    assert_holds(one_frame(OVERSAMPLED, lines_of(FULL, center_sample=centre)))


def test_object_in_the_oversampled_margin_does_not_fold_in():
    wide = to_image(oversample(FULL), [-1])
    wide[..., :20] = 50
    assert_holds(one_frame(OVERSAMPLED, lines_of(to_kspace(wide, [-1]))))


@pytest.mark.parametrize("missing", [0, 24])
def test_removing_oversampling_keeps_the_noise_level(missing):
    white = noise((200, ROWS, 2 * COLUMNS))[..., missing:]
    kspace = one_frame(OVERSAMPLED, lines_of(white, center_sample=COLUMNS - missing))
    variance = np.mean(np.abs(kspace.samples[:, 0, KEPT, missing // 2 :]) ** 2, axis=(0, 1)) / 2
    np.testing.assert_allclose(variance[1:], 1, atol=0.12)
    assert variance[0] < 1.6
    assert variance.mean() == pytest.approx(1, abs=0.04)


def test_phase_oversampling_is_solved_and_then_cropped():
    tall = to_kspace(resize(to_image(FULL), [60, COLUMNS]))
    kspace = one_frame(HEADER.but(encoded=(COLUMNS, 60, 1), lines=(0, 59, 30)), lines_of(tall, range(60)))
    assert kspace.axes[1] == (60, 60, ROWS, 2)
    np.testing.assert_allclose(kspace.samples[:, 0], tall)


def test_larger_recon_matrix_goes_by_field_of_view():
    header = OVERSAMPLED.but(recon=(96, 64, 1), recon_view=(96, 64, 5))
    _, y, x = one_frame(header, lines_of(oversample(FULL))).axes
    assert (y, x) == ((ROWS, 80, 64, 1), (COLUMNS, 96, 96, 1))


@pytest.mark.parametrize("rows", [range(10, ROWS), range(30)], ids=["early", "late"])
def test_partial_fourier(rows):
    header = HEADER.but(lines=(0, 29, ROWS // 2 - rows[0]))
    assert_holds(one_frame(header, lines_of(FULL, rows, first=rows[0])), rows)


@pytest.mark.parametrize("limits", [(), (0, 27, 0), (0, 27, 20)], ids=["absent", "zero", "wrong"])
def test_centre_line_is_found_where_the_header_fails(limits):
    kspace = one_frame(HEADER.but(lines=limits), lines_of(full_kspace(), range(12, ROWS), first=12))
    assert np.argmax(np.linalg.norm(kspace.samples[:, 0], axis=(0, 2))) == ROWS // 2
    assert np.count_nonzero(kspace.counts[0, :, 0]) == 28
    assert "centre" in kspace.findings[0].text


def test_lines_numbered_from_one_are_all_kept():
    assert_holds(one_frame(HEADER, lines_of(FULL, range(ROWS), first=-1)), range(ROWS))


def test_lines_beyond_the_matrix_are_dropped_with_a_warning():
    extra = [acquisition(noise((COILS, COLUMNS)), step) for step in (0, 1, 2, 43, 44)]
    kspace = one_frame(HEADER.but(lines=(0, 44, 23)), lines_of(FULL, first=-3) + extra)
    assert_holds(kspace)
    assert [one.text for one in kspace.findings] == ["5 lines lie outside the matrix and were dropped."]


def test_matrix_widens_for_lines_that_the_image_can_resolve():
    header = HEADER.but(encoded=(COLUMNS, len(KEPT), 1), encoded_view=(96, 80, 5))
    kspace = one_frame(header, lines_of(FULL))
    assert_holds(kspace)
    assert "widened from 26 to 40" in kspace.findings[0].text


@pytest.mark.parametrize(
    ("header", "lines"),
    [
        (HEADER, lines_of(FULL[..., 10:], center_sample=14)),
        (HEADER, lines_of(FULL[..., 10:], center_sample=0)),
        (HEADER.but(encoded=(38, ROWS, 1), encoded_view=(96, 80, 5)), lines_of(FULL[..., 10:], center_sample=14)),
        (HEADER, lines_of(np.where(np.arange(COLUMNS) < 10, np.nan, FULL), discard_pre=10)),
        (HEADER, lines_of(FULL * (np.arange(COLUMNS) >= 10))),
        (OVERSAMPLED, lines_of(FULL[..., 10:], center_sample=14)),
    ],
    ids=["short", "centre-unset", "matrix-counts-samples", "discarded", "zero-padded", "stale-header"],
)
def test_asymmetric_echo_is_masked(header, lines):
    assert_holds(one_frame(header, lines), columns=slice(10, None))


@pytest.mark.parametrize("kept", [slice(24, 96), slice(0, 72)], ids=["early", "late"])
def test_oversampled_asymmetric_echo_does_not_ring(kept):
    clean = full_kspace(noise_std=0)
    kspace = one_frame(OVERSAMPLED, lines_of(oversample(clean)[..., kept], center_sample=COLUMNS - kept.start))
    columns = slice(kept.start // 2, kept.stop // 2)
    np.testing.assert_array_equal(np.flatnonzero(kspace.counts[0, 0]), np.arange(COLUMNS)[columns])
    zero_filled = oversample(clean) * np.isin(np.arange(96), np.arange(96)[kept])
    naive = to_kspace(resize(to_image(zero_filled, [-1]), [COLUMNS]), [-1])
    errors = [relative_error(k[:, KEPT, columns], clean[:, KEPT, columns]) for k in (kspace.samples[:, 0], naive)]
    assert errors[0] < 0.55 * errors[1]


@pytest.mark.parametrize("centre", [COLUMNS // 2 + 5, COLUMNS // 2], ids=["from-first-stored", "from-first-kept"])
def test_discarded_samples_at_both_ends(centre):
    padded = np.pad(FULL, [(0, 0), (0, 0), (5, 3)], constant_values=1e6)
    assert_holds(one_frame(HEADER, lines_of(padded, discard_pre=5, discard_post=3, center_sample=centre)))


@pytest.mark.parametrize("reversed_rows", [KEPT[::2], KEPT], ids=["alternate", "all"])
@pytest.mark.parametrize("missing", [0, 10])
@pytest.mark.parametrize("stored_order", [False, True])
def test_reversed_readouts(reversed_rows, missing, stored_order):
    echo, centre = FULL[..., missing:], COLUMNS // 2 - missing
    lines = lines_of(echo, sorted(set(KEPT) - set(reversed_rows)), center_sample=centre)
    stated = echo.shape[-1] - 1 - centre if stored_order else centre
    lines += lines_of(echo[..., ::-1], reversed_rows, center_sample=stated, flags=[ismrmrd.ACQ_IS_REVERSE])
    assert_holds(one_frame(HEADER, lines), columns=slice(missing, None))


@pytest.mark.parametrize("mode", ["", "embedded", "separate"])
@pytest.mark.parametrize("flags", [([CALIBRATION], [BOTH]), ([BOTH], [BOTH]), ([CALIBRATION, BOTH],) * 2, ([], [])])
def test_embedded_calibration_lines_are_data(flags, mode):
    if mode == "separate":  # a header that says so wrongly: the flagged lines have gaps
        flags = (flags[0], [])
    lines = [acquisition(FULL[:, row], row, flags[row % 2 == 0] if row in CENTRE else ()) for row in KEPT]
    kspace = one_frame(HEADER.but(mode=mode), lines)
    assert_holds(kspace)
    assert kspace.reference is None


def test_line_delivered_as_data_and_as_calibration_counts_once():
    assert_holds(one_frame(HEADER, lines_of(FULL, range(0, ROWS, 2)) + lines_of(FULL, CENTRE, flags=[CALIBRATION])))


@pytest.mark.parametrize("mode", ["separate", ""])
@pytest.mark.parametrize("first", [0, CENTRE[0]], ids=["numbered-like-the-image", "numbered-from-zero"])
@pytest.mark.parametrize("width", [COLUMNS, 24])
def test_separate_reference_is_for_maps_only(mode, first, width):
    other = 0.3 * full_kspace(seed=5)
    reference = lines_of(other[..., centred(width, COLUMNS)], CENTRE, first=first, flags=[CALIBRATION])
    kspace = one_frame(HEADER.but(mode=mode), lines_of(FULL, range(0, ROWS, 2)) + reference)
    assert_holds(kspace, range(0, ROWS, 2))
    block = np.zeros((ROWS, COLUMNS))
    block[CENTRE, centred(width, COLUMNS)] = 1
    np.testing.assert_array_equal(kspace.reference_readouts.counts[0], block)
    np.testing.assert_allclose(kspace.reference[:, 0], other * block, atol=1e-4)


def test_reference_in_an_encoding_space_of_its_own():
    def scan(view):
        space = HEADER.but(encoded=(24, 12, 1), encoded_view=view, lines=(0, 11, 6)).encoding
        reference = lines_of(FULL[..., 12:36], CENTRE, first=14, flags=[CALIBRATION], encoding_space_ref=1)
        return one_frame(OVERSAMPLED.but(extra=space), reference + lines_of(oversample(FULL), range(0, ROWS, 2)))

    np.testing.assert_allclose(scan((96, 80, 5)).reference[:, 0, CENTRE], FULL[:, CENTRE, 12:36])
    with pytest.raises(ReconError, match="another field of view"):
        scan((96, 120, 5))


@pytest.mark.parametrize("separate", [True, False])
def test_later_repetitions_borrow_the_first_ones_calibration(separate):
    lines = lines_of(FULL, range(0, ROWS, 2), repetition=1)
    if separate:
        lines += lines_of(FULL, range(0, ROWS, 2)) + lines_of(2 * FULL, CENTRE, flags=[CALIBRATION])
    else:
        lines += lines_of(2 * FULL)
    later = assembled(HEADER, lines)[Counters(repetition=1)]
    assert_holds(later, range(0, ROWS, 2))
    np.testing.assert_allclose(later.reference[:, 0, CENTRE], 2 * FULL[:, CENTRE])


@pytest.mark.parametrize("counter", ["repetition", "phase", "contrast"])
@pytest.mark.parametrize("mode", ["interleaved", ""])
def test_interleaved_frames_are_merged_for_maps_and_not_as_data(counter, mode):
    lines = [line for time in range(3) for line in lines_of(FULL, range(time, ROWS, 3), **{counter: time})]
    frames = assembled(HEADER.but(mode=mode), lines)
    for time in range(3):
        assert_holds(frames[Counters(**{counter: time})], range(time, ROWS, 3))
        np.testing.assert_allclose(frames[Counters(**{counter: time})].reference[:, 0], FULL)


@pytest.mark.parametrize("flag", LEFT_OUT.values(), ids=LEFT_OUT)
def test_lines_that_are_no_image_data_are_left_out(flag):
    junk = [acquisition(noise(shape, 1e3), 20, [flag]) for shape in [(COILS, COLUMNS), (COILS + 2, 7)]]
    assert_holds(one_frame(HEADER, junk + lines_of(FULL)))


@pytest.mark.parametrize("stated_coils", [COILS, 0, 32])
def test_body_coil_lines_are_left_out_even_when_they_are_most(stated_coils):
    body = lines_of(FULL[:2], range(ROWS)) + lines_of(FULL[:2], range(ROWS), set=1)
    assert_holds(one_frame(HEADER.but(coils=stated_coils), body + lines_of(FULL)))


def test_averages_and_segments_merge_and_are_counted():
    second = full_kspace(seed=0) + noise(FULL.shape)
    lines = lines_of(FULL, KEPT[::2]) + lines_of(FULL, KEPT[1::2], segment=1) + lines_of(second, CENTRE, average=1)
    kspace = one_frame(HEADER, lines)
    assert kspace.counts[0, :, 0].tolist() == [(row in KEPT) + (row in CENTRE) for row in range(ROWS)]
    np.testing.assert_allclose(kspace.samples[:, 0, CENTRE], (FULL + second)[:, CENTRE] / 2, atol=1e-4)


def test_order_of_lines_changes_no_bit():
    lines = [line for seed in range(4) for line in lines_of(FULL + noise(FULL.shape, seed=seed), average=seed // 2)]
    first, second = (one_frame(HEADER, shuffled(lines, seed)) for seed in (1, 2))
    assert first.counts.max() == 4
    np.testing.assert_array_equal(first.samples, second.samples)


def test_zeros_in_every_coil_are_unmeasured():
    mask = np.random.default_rng(0).random((ROWS, COLUMNS)) < 0.4
    mask[3] = False
    np.testing.assert_array_equal(one_frame(HEADER, lines_of(FULL * mask, range(ROWS))).counts[0], mask)


def test_scattered_samples_are_solved_on_the_oversampled_view():
    mask = np.random.default_rng(0).random((ROWS, 2 * COLUMNS)) < 0.4
    kspace = one_frame(OVERSAMPLED, lines_of(oversample(FULL) * mask, range(ROWS)))
    assert kspace.axes[2] == (96, 96, COLUMNS, 2)
    np.testing.assert_array_equal(kspace.counts[0], mask)


def test_siemens_images_are_flipped_about_the_origin_on_both_axes():
    kspace = one_frame(HEADER.but(vendor="SIEMENS"), lines_of(FULL, range(ROWS)))
    flipped = np.roll(np.abs(to_image(FULL))[:, ::-1, ::-1], (1, 1), (1, 2))
    np.testing.assert_allclose(np.abs(to_image(kspace.samples[:, 0])), flipped, atol=1e-3)


def test_measured_siemens_scan_has_its_spine_coil_at_the_back(shared):
    with open_source(shared / "data/mrd/siemens_r3.h5") as source:
        kspace = one_frame(source.header, source.acquisitions())
    power = np.sum(np.abs(to_image(resize(kspace.samples[:, 0], [48, 192]))) ** 2, axis=-1)
    posterior = power @ np.linspace(-1, 1, 48) / power.sum(-1) * kspace.head.phase_dir[1]  # +y points to the back
    is_spine = np.array([name.startswith("Spine") for name in source.header.coil_names])
    assert posterior[is_spine].mean() > posterior[~is_spine].mean() + 0.2


def test_slices_under_one_counter_give_a_warning():
    lines = lines_of(FULL) + lines_of(2 * FULL, position=(0, 0, 12))
    assert "12 mm apart" in one_frame(HEADER, lines).findings[-1].text


@pytest.mark.parametrize(
    "changes",
    [{"encoded_view": (0, 0, 0), "recon_view": (0, 0, 0)}, {"encoded": (0, 0, 0)}, {"recon": (48, 40, 7)}],
    ids=["no-field-of-view", "no-encoded-space", "slices-as-partitions"],
)
def test_incomplete_spaces(changes):
    kspace = one_frame(OVERSAMPLED.but(**changes), lines_of(oversample(FULL)))
    assert [axis.kept for axis in kspace.axes] == [1, ROWS, COLUMNS]
    np.testing.assert_allclose(kspace.samples[:, 0, KEPT], FULL[:, KEPT], atol=1e-3)
