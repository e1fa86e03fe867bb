"""The pipeline with the real sampler."""

import json

import ismrmrd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gadgets.frames.census import take_census
from gadgets.frames.lines import LEFT_OUT
from gadgets.mrd.header import parse_header
from gadgets.mrd.limits import Limits
from gadgets.pipeline.workers import Workers
from recon_core.numerics.fourier import resize, to_kspace
from recon_core.simulation.coils import coil_sensitivities
from recon_core.simulation.kspace import fold_over
from recon_core.version import VERSION
from tests.support.layouts import (
    CENTRE,
    COILS,
    COLUMNS,
    HEADER,
    KEPT,
    QUICK,
    ROWS,
    acquisition,
    full_kspace,
    lines_of,
    noise,
    noise_lines,
    oversample,
    pixels,
    relative_error,
    run_pipeline,
    shuffled,
    truth,
)

FULL = full_kspace()
NOISE = noise((8, COILS, 128))
CALIBRATION = ismrmrd.ACQ_IS_PARALLEL_CALIBRATION
INSIDE = truth() > 10


def only_slice(header, lines, options=None, **keywords):
    (finished,), _ = run_pipeline(header, lines, QUICK.updated(options or {}), **keywords)
    return finished


@pytest.fixture(scope="module")
def clean():
    return only_slice(HEADER, noise_lines(NOISE) + lines_of(FULL, last=True))


def test_clean_scan_gives_the_object_the_right_way_round(clean):
    assert relative_error(pixels(clean)[INSIDE], truth()[INSIDE]) < 0.06
    assert relative_error(pixels(clean), truth()[::-1, ::-1]) > 0.3
    assert 0.5 < np.median(pixels(clean, 2)[INSIDE]) < 3
    assert [image.meta["SequenceDescriptionAdditional"] for image in clean.images] == ["MMSE", "Uncertainty"]


@settings(max_examples=20)
@given(
    readout=st.sampled_from(["plain", "declared", "silent", "stripped"]),
    faults=st.sets(
        st.sampled_from(
            ["reversed", "padded", "renumbered", "calibration", "junk", "body", "siemens", "dwell", "flag", "outliers"]
        ),
        min_size=2,
    ),
    exponent=st.integers(-40, 30),
    order=st.integers(0, 99),
    counted=st.booleans(),
)
def test_any_mix_of_layouts_gives_the_clean_image(clean, readout, faults, exponent, order, counted):
    scale, header = 2.0**exponent, HEADER
    kspace = scale * (oversample(FULL) if readout in ("declared", "silent") else FULL)
    noise_samples, dwell_time = scale * NOISE, 5.0
    if readout in ("declared", "stripped"):
        header = header.but(encoded=(2 * COLUMNS, ROWS, 1))
    if "siemens" in faults:
        header, kspace, noise_samples = header.but(vendor="SIEMENS"), kspace.conj(), noise_samples.conj()
    if "dwell" in faults:
        noise_samples, dwell_time = noise_samples / 2, 20.0
    first = -7 if faults & {"renumbered", "outliers"} else 0
    header = header.but(lines=(0, ROWS - 1 - first, ROWS // 2 - first))
    lines = noise_lines(noise_samples, sample_time_us=dwell_time)
    for row in KEPT:
        samples, flags, fields = kspace[:, row], [], {}
        if "reversed" in faults and row % 4:
            samples, flags = samples[:, ::-1], [ismrmrd.ACQ_IS_REVERSE]
        if "padded" in faults:
            samples, fields = np.pad(samples, [(0, 0), (3, 3)], "edge"), {"discard_pre": 3, "discard_post": 3}
        if "calibration" in faults and row in CENTRE:
            flags.append(CALIBRATION if row % 2 else ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
        if "flag" in faults and row == 30:
            flags.append(ismrmrd.ACQ_LAST_IN_SLICE)
        lines.append(acquisition(samples, row - first, flags, segment=row % 3, **fields))
    if "junk" in faults:
        lines += [acquisition(9 * kspace[:, 20], 20, [flag]) for flag in LEFT_OUT.values()]
    if "body" in faults:
        lines += lines_of(kspace[:2], CENTRE)
    if "outliers" in faults:
        lines += [acquisition(kspace[:, 0], step) for step in (0, 1)]
    lines = shuffled(lines, order)
    census = take_census(parse_header(header.xml), lines, Limits()) if counted else None
    finished = only_slice(header, lines, census=census)
    if readout in ("plain", "stripped") and not exponent:
        np.testing.assert_array_equal(pixels(finished), pixels(clean))
    assert relative_error(pixels(finished) / scale, pixels(clean)) < 1e-3
    assert relative_error(pixels(finished, 2) / scale, pixels(clean, 2)) < 0.02


def test_averages_narrow_the_map_by_their_square_root():
    exact = full_kspace(noise_std=0)
    options = {"prior": "tv", "prior-weight": 1e-3, "noise-std": 1, "max-steps": 400}
    maps = []
    for count in (1, 4):
        averages = [lines_of(exact + noise(exact.shape, seed=n), range(ROWS), average=n) for n in range(count)]
        maps.append(np.median(pixels(only_slice(HEADER, sum(averages, []), options), 2)[INSIDE]))  # noqa: RUF017
    assert maps == pytest.approx([1, 0.5], rel=0.1)


@pytest.mark.parametrize("layout", ["partial-fourier", "asymmetric-echo", "separate", "phase-oversampling", "one-coil"])
def test_layouts_with_other_information_still_give_the_object(layout):
    header, lines = HEADER, None
    if layout == "partial-fourier":
        header, lines = HEADER.but(lines=(0, 31, 12)), lines_of(FULL, KEPT[4:], first=8)
    elif layout == "asymmetric-echo":
        lines = lines_of((oversample(full_kspace(noise_std=0)) + noise((4, ROWS, 96)))[..., 20:], center_sample=28)
    elif layout == "separate":
        reference = lines_of(full_kspace(image=30.0 * (truth() > 0), seed=3), range(12, 28), 12, flags=[CALIBRATION])
        lines = lines_of(FULL, range(0, ROWS, 2)) + reference
    elif layout == "phase-oversampling":
        header = HEADER.but(encoded=(COLUMNS, 56, 1), lines=(0, 55, 28))
        lines = lines_of(full_kspace(image=resize(truth(), [56, COLUMNS])), {*range(0, 56, 2), *range(22, 34)})
    else:
        lines = lines_of(full_kspace(coils=1), range(ROWS))
    assert relative_error(pixels(only_slice(header, lines))[INSIDE], truth()[INSIDE]) < 0.11


def test_larger_recon_matrix_keeps_intensity_and_noise_between_the_pixels(clean):
    header = HEADER.but(recon=(2 * COLUMNS, 2 * ROWS, 1), recon_view=(96, 80, 5))
    finished = only_slice(header, noise_lines(NOISE) + lines_of(FULL))
    assert finished.images[0].field_of_view[:] == [96, 80, 5]
    assert relative_error(pixels(finished)[::2, ::2], pixels(clean)) < 0.02
    between = np.median(pixels(finished, 2)[1::2, 1::2][INSIDE]) / np.median(pixels(clean, 2)[INSIDE])
    assert between == pytest.approx(1, abs=0.25)


def test_interleaved_frames_take_maps_from_the_merge_and_keep_their_own_content():
    frames = enumerate([FULL, FULL, 1.2 * FULL, 1.2 * FULL])
    lines = [line for time, kspace in frames for line in lines_of(kspace, range(time % 2, ROWS, 2), repetition=time)]
    (first, _, _, last), _ = run_pipeline(HEADER.but(mode="interleaved"), lines)
    assert relative_error(pixels(first)[INSIDE], truth()[INSIDE]) < 0.12
    assert pixels(last)[INSIDE].sum() / pixels(first)[INSIDE].sum() == pytest.approx(1.2, abs=0.03)


def test_scan_without_a_calibration_region_is_refused():
    slices, (notice,) = run_pipeline(HEADER, lines_of(FULL, range(0, ROWS, 2)))
    assert (slices, notice.level) == ([], "error")
    assert "calibration" in notice.text


@pytest.mark.parametrize("separate", [False, True], ids=["embedded", "separate-reference"])
def test_volume_gives_slices_in_their_places(separate):
    """Twelve partitions are encoded and eight kept; half of the (kz, ky) points outside the centre are measured."""
    volume = np.zeros((12, 24, 10))
    volume[3:8, 4:15, 2:8], volume[6:9, 13:20, 3:6] = 60, 100
    coils = coil_sensitivities((12, 24), COILS)[..., None]
    kspace = oversample(to_kspace(coils * volume, (1, 2, 3))) + noise((COILS, 12, 24, 20))
    centre = [(z, y) for z in range(2, 10) for y in range(7, 17)]
    points = [(z, y) for z in range(12) for y in range(24) if (y + z) % 2 or ((z, y) in centre and not separate)]
    lines = [acquisition(kspace[:, z, y], y, kspace_encode_step_2=z, position=(1, 2, 3)) for z, y in points]
    if separate:
        lines += [acquisition(3 * kspace[:, z, y], y - 7, [CALIBRATION], kspace_encode_step_2=z - 2) for z, y in centre]
    header = HEADER.but(encoded=(20, 24, 12), recon=(10, 24, 8), lines=(0, 23, 12))
    slices, _ = run_pipeline(header, shuffled(lines))
    assert relative_error(np.array([pixels(item) for item in slices]), volume[2:10]) < 0.1
    assert [item.images[1].position[:] for item in slices] == [[1, 2, 3 + 5 * (z - 4)] for z in range(8)]
    assert [(item.images[0].slice, item.images[0].image_index) for item in slices] == [(z, z + 1) for z in range(8)]
    assert slices[0].images[0].field_of_view[:] == [20, 48, 5]
    assert slices[0].mask.sum() == len(points)
    assert slices[0].diagnostics.thermal_noise_std == pytest.approx(1, rel=0.25)


def test_volume_that_folds_over_gets_two_sets():
    volume = np.zeros((20, 60, 4))
    volume[4:16, 3:57], volume[8:12, 6:20], volume[5:9, 48:53] = 100, 200, 20
    images = fold_over(coil_sensitivities((20, 60), 8)[..., None] * volume, 36)
    kspace = to_kspace(images, (1, 2, 3)) + noise(images.shape)
    points = [(z, y) for z in range(20) for y in range(36) if (y + z) % 2 or (2 <= z < 18 and 10 <= y < 26)]
    lines = [acquisition(kspace[:, z, y], y, kspace_encode_step_2=z) for z, y in points]
    header = HEADER.but(encoded=(4, 36, 20), recon=(4, 36, 20), lines=(0, 35, 18), coils=8)
    errors = {}
    for sets in ("auto", 1):
        slices, _ = run_pipeline(header, lines, QUICK.updated({"map-sets": sets, "max-steps": 200}))
        found = np.array([pixels(item) for item in slices])
        errors[slices[0].diagnostics.map_sets] = relative_error(found, np.linalg.norm(images, axis=0))
    assert errors[2] < min(0.04, 0.5 * errors[1])


def test_workers_give_the_same_pixels_and_slices_their_own_random_streams():
    lines = [line for index in range(3) for line in lines_of(FULL, last=True, slice=index)]
    serial, _ = run_pipeline(HEADER, lines)
    with Workers(2, warm=False) as workers:
        parallel, _ = run_pipeline(HEADER, lines[::-1], workers=workers)
    for one, other in zip(serial, parallel, strict=True):
        np.testing.assert_array_equal([pixels(one), pixels(one, 2)], [pixels(other), pixels(other, 2)])
    assert not np.array_equal(pixels(serial[0], 2), pixels(serial[1], 2))


def test_extra_series_meta_and_warning():
    options = {"credible-interval": 0.9, "phase": True, "posterior-samples": 2, "precision": 0.001, "seed": 7}
    (finished,), (notice,) = run_pipeline(HEADER, lines_of(FULL), QUICK.updated(options))
    indices = [(image.image_series_index, image.image_index) for image in finished.images]
    assert indices == [(1, 1), (2, 1), (3, 1), (4, 1), (5, 1), (6, 1), (6, 2), (10, 1)]
    assert np.all((pixels(finished, 3) <= pixels(finished, 4))[INSIDE])
    assert finished.images[4].image_type == ismrmrd.IMTYPE_PHASE
    for image in finished.images:
        meta = ismrmrd.Image.from_bytes(image.to_bytes()).meta
        assert (meta["bayesrecon_version"], meta["bayesrecon_seed"]) == (VERSION, "7")
        assert json.loads(meta["bayesrecon_options"])["posterior-samples"] == 2
        assert float(meta["bayesrecon_r_hat"]) == pytest.approx(finished.diagnostics.r_hat, rel=1e-5)
        assert meta["bayesrecon_converged"] == "false"
        assert finished.diagnostics.warnings[0] in meta["ImageComments"]
    assert notice.level == "warning" and finished.diagnostics.warnings[0] in notice.text
