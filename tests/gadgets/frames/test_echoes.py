"""The echoes of a slice share the coil maps of a strong one, and one read direction."""

import ismrmrd
import numpy as np
import pytest

from recon_core import Settings, reconstruct_frames
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import radial_trajectory, sample_along
from tests.support.layouts import (
    COLUMNS,
    COMPLETE,
    KEPT,
    ROWS,
    acquisition,
    assembled,
    full_kspace,
    lines_of,
    noise,
    one_frame,
    oversample,
    pixels,
    relative_error,
    run_pipeline,
    shuffled,
    truth,
)

TWO = COMPLETE.but(counts=(("contrast", 2),))
REVERSE = [ismrmrd.ACQ_IS_REVERSE]


def nulled():
    """All but a small region."""
    image = 0.02 * np.abs(truth())
    image[12:18, 18:24] = 60
    return full_kspace(1, image=image)


@pytest.mark.parametrize(("weak", "source"), [((), 0), ((0,), 1), ((0, 1), 2), ((1,), 0)])
def test_maps_come_from_the_first_strong_contrast_in_any_order_of_lines(weak, source):
    scans = [nulled() if index in weak else (1 + index / 20) * full_kspace(index) for index in range(3)]
    lines = [line for index, kspace in enumerate(scans) for line in lines_of(kspace, set=index)]
    for counters, kspace in assembled(COMPLETE.but(counts=(("set", 3),)), shuffled(lines)).items():
        if counters.set == source:
            assert kspace.reference is None
        else:
            np.testing.assert_allclose(kspace.reference[:, 0, KEPT], scans[source][:, KEPT], rtol=1e-5)


def test_joint_echoes_in_python_pass_over_a_nulled_first_one():
    mask = np.isin(np.arange(ROWS), KEPT)
    _, second = reconstruct_frames([nulled(), full_kspace()], [mask] * 2, joint="contrast", max_steps=200)
    inside = np.abs(truth()) > 15
    assert relative_error(second.mean[inside], np.abs(truth())[inside]) < 0.04


@pytest.mark.parametrize(("phases", "spokes"), [(1, 48), (8, 5)], ids=["alone", "a cine of too few spokes"])
def test_radial_echoes_have_the_right_phase_difference(phases, spokes):
    y, x = np.mgrid[-1:1:32j, -1:1:32j]
    change, image = np.exp(1j * (0.3 + 1.2 * x - 0.8 * y * y) - 0.6 * (x + 1)), truth((32, 32))
    first, points = to_image(full_kspace(noise_std=0, image=image)), radial_trajectory(32, phases * spokes)
    lines = []
    for echo, images in enumerate((first, first * change)):
        samples = sample_along(images, points) + noise((4, *points.shape[:2]), seed=echo)
        lines += [
            acquisition(samples[:, shot], shot % spokes, (), np.float32(own), contrast=echo, phase=shot // spokes)
            for shot, own in enumerate(points)
        ]
    counts = (("contrast", 2), ("phase", phases))
    header = COMPLETE.but(encoded=(32, 32, 1), recon=(32, 32, 1), trajectory="radial", counts=counts, lines=())
    slices, _ = run_pipeline(header, lines, Settings(max_steps=60, threads=1, phase=True))
    error = np.exp(1j * (pixels(slices[1], 5) - pixels(slices[0], 5))) / change
    assert len(slices) == 2 * phases and abs(np.angle(error[np.abs(image) > 30].mean())) < 0.02


@pytest.mark.parametrize(
    ("flags", "is_stored_reversed"), [(REVERSE, True), (REVERSE, False), ([], True)], ids=["twice", "cancel", "no flag"]
)
@pytest.mark.parametrize("coils", [1, 4])
def test_an_echo_with_the_opposite_read_dir_gets_that_of_the_first(flags, is_stored_reversed, coils):
    kspace = full_kspace(coils=coils)
    second = lines_of(kspace[..., :: -1 if is_stored_reversed else 1], flags=flags, contrast=1, read_dir=(-1, 0, 0))
    _, found = (one for _, one in sorted(assembled(TWO.but(coils=coils), second + lines_of(kspace)).items()))
    np.testing.assert_array_equal(found.lines, kspace[:, KEPT])
    assert found.head.read_dir[:] == [1, 0, 0] and second[0].read_dir[0] == -1


def test_a_symmetric_object_cannot_say_which_way_an_echo_runs():
    kspace = to_kspace(100.0 * (np.hypot(*np.mgrid[-20:20, -24:24]) < 15))[None] + noise((1, ROWS, COLUMNS))
    second = lines_of(kspace[..., ::-1], range(ROWS), flags=REVERSE, contrast=1, read_dir=(-1, 0, 0))
    _, notices = run_pipeline(TWO.but(coils=1), lines_of(kspace, range(ROWS)) + second)
    assert "may-be-mirrored" in [notice.finding.code for notice in notices]


@pytest.mark.parametrize("kept", [np.s_[40:], np.s_[:60], np.s_[16:]])
def test_a_partial_echo_is_placed_by_the_headers_readout_even_if_the_field_has_moved_its_peak(kept):
    kspace, header = np.roll(oversample(full_kspace()), 1, -1), COMPLETE.but(encoded=(2 * COLUMNS, ROWS, 1))
    stated = one_frame(header, lines_of(kspace[..., kept], center_sample=COLUMNS - (kept.start or 0)))
    found = one_frame(header, lines_of(kspace[..., kept]))
    np.testing.assert_array_equal(found.lines, stated.lines)
    assert [finding.code for finding in found.findings] == ["echo-moved"] and not stated.findings


def test_a_whole_echo_stays_where_it_is_despite_a_shift_or_a_burst():
    burst = full_kspace()
    burst[:, 4, 6:10] = 2 * np.abs(burst).max()
    assert not one_frame(COMPLETE, lines_of(burst)).findings
    shifted = np.roll(oversample(full_kspace()), 6, -1)
    assert not one_frame(COMPLETE.but(encoded=(2 * COLUMNS, ROWS, 1)), lines_of(shifted)).findings
