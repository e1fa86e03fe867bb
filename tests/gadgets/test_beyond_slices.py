"""Trajectories, series and volumes, from raw data to images."""

import threading

import ismrmrd
import numpy as np
import pytest

from gadgets.cli import main
from gadgets.mrd.header import parse_header
from gadgets.offline import simulate
from gadgets.pipeline import Notice, reconstruct_scan
from recon_core import ReconError, Settings
from recon_core.settings import find_option
from tests.support.online import PATIENCE, Scan, assert_same_series, offline, read_images, small_scan, through_gadget

SQUARE = {"object": "asymmetric", "matrix": (40, 40), "coils": 4, "acceleration": 2, "calibration": 16}
QUICK = {"precision": 0.15}


def scan_of(**changes):
    return small_scan(**SQUARE | changes)


def pixels(images, series=1):
    return np.array([image.data[0, 0] for image in images if image.image_series_index == series])


def error(found, **changes):
    truth = simulate.truth(simulate.Protocol(**SQUARE | changes)).reshape(found.shape)
    return np.linalg.norm((found - truth)[truth > 20]) / np.linalg.norm(truth[truth > 20])


def imaging(scan):
    return scan.split_noise()[1].lines


@pytest.mark.parametrize(
    "changes",
    [
        {"trajectory": "radial", "gradient_delay": 1.3},
        {"trajectory": "golden-angle", "noise_scan": False},
        {"trajectory": "spiral", "shots": 5},
        {"trajectory": "radial", "volume": True, "slices": 6},
        {"trajectory": "spiral", "shots": 4, "phases": 4},
    ],
    ids=str,
)
def test_an_asymmetric_object_lands_where_its_cartesian_scan_does(tmp_path, changes):
    shared = {name: changes[name] for name in ("volume", "slices", "phases") if name in changes}
    images, cartesian = (offline(scan_of(**fields), tmp_path, QUICK) for fields in (changes, shared))
    assert error(pixels(images), **changes) < 0.09 and error(pixels(cartesian), **shared) < 0.09
    for name in ("position", "read_dir", "phase_dir", "field_of_view"):
        assert [getattr(one, name)[:] for one in images] == [getattr(one, name)[:] for one in cartesian]


def test_all_units_give_one_image(tmp_path, capsys):
    found = []
    for units in find_option("trajectory-units").choices:
        found.append(pixels(offline(scan_of(trajectory="radial", trajectory_units=units), tmp_path)))
        assert main(["info", str(tmp_path / "offline-input.h5")]) == 0
        (tmp_path / "offline-input.h5").unlink()
    np.testing.assert_allclose(found[1:], [found[0]] * 5, atol=0.5)
    said = capsys.readouterr().out
    assert all(f"{words}, assumed" in said for words in ("±0.5", "(±π)", "per field of view", "1/m", "±1", "rad/m"))


def test_odd_units_are_refused_unless_they_are_named(tmp_path):
    scan = scan_of(trajectory="radial", trajectory_units="cycles-per-fov")
    for line in imaging(scan):
        line.traj[:] *= 0.31
    with pytest.raises(ReconError, match="trajectory-units"):
        offline(scan, tmp_path)
    images = offline(tmp_path / "offline-input.h5", tmp_path, {"trajectory-units": "cycles-per-fov", "max-steps": 40})
    assert "spans 31% of the matrix" in images[0].meta["ImageComments"]


@pytest.mark.parametrize("label", ["other", "cartesian"])
def test_the_trajectory_counts_for_more_than_the_label_and_may_carry_weights(tmp_path, label):
    scan = scan_of(trajectory="radial")
    for line in imaging(scan):
        samples, points = line.data.copy(), line.traj.copy()
        line.resize(line.number_of_samples, line.active_channels, 3)
        line.data[:], line.traj[:] = samples, np.c_[points, np.linalg.norm(points, axis=1)]
    assert error(pixels(offline(scan._replace(xml=scan.xml.replace("radial", label)), tmp_path, QUICK))) < 0.09


def test_a_stack_with_a_missing_partition_is_refused(tmp_path):
    scan = scan_of(trajectory="radial", volume=True, slices=6)
    with pytest.raises(ReconError, match="needs every partition"):
        offline(scan._replace(lines=[line for line in scan.lines if line.idx.kspace_encode_step_2 != 2]), tmp_path)


@pytest.mark.parametrize(
    ("changes", "options", "count"),
    [
        ({"trajectory": "radial", "gradient_delay": 1.0}, {}, 1),
        ({"phases": 5, "slices": 2, "acceleration": 4, "calibration": 8}, {}, 10),
        ({"trajectory": "golden-angle", "shots": 50}, {"shots-per-frame": 13}, 4),
        ({"repetitions": 26, "matrix": (16, 16), "calibration": 8}, {"joint": "repetition"}, 26),
        ({"volume": True, "slices": 8, "matrix": (16, 40), "calibration": 8}, {}, 8),
    ],
    ids=["radial", "cine", "cut into frames", "two windows", "three slabs"],
)
def test_all_three_entrances_agree(server, tmp_path, changes, options, count):
    scan, options = scan_of(**changes), options | {"max-steps": 40}
    expected = offline(scan, tmp_path, options)
    assert len(pixels(expected)) == count
    assert_same_series(through_gadget(scan.for_gadget(options)).images, expected)
    assert_same_series(server.ask(scan.messages(options)).images, expected)


@pytest.mark.parametrize(
    ("counter", "joint", "frames"),
    [("phases", "auto", "3"), ("phases", "none", None), ("repetitions", "auto", None), ("contrasts", "contrast", "3")],
)
def test_which_frames_are_coupled(tmp_path, counter, joint, frames):
    images = offline(scan_of(**{counter: 3}), tmp_path, {"joint": joint, "max-steps": 20})
    assert {image.meta.get("bayesrecon_joint_frames") for image in images} == {frames}


def test_a_frame_that_cannot_be_read_costs_only_itself(tmp_path):
    scan = scan_of(phases=4)
    next(line for line in imaging(scan) if line.idx.phase == 2).data[0, 0] = np.nan
    with pytest.raises(ReconError, match=r"phase 2: .*NaN"):
        offline(scan, tmp_path)
    assert [image.phase for image in read_images(tmp_path / "offline-output.h5")] == [0, 1, 3] * 2


def live(scan, before, after, received, **options):
    def source():
        yield from before
        assert received.wait(PATIENCE), "the pipeline waited for the source"
        yield from after

    results = reconstruct_scan(parse_header(scan.xml), source(), Settings(max_steps=20, **options))
    return (item for item in results if not isinstance(item, Notice))


def test_the_first_window_of_a_long_series_is_sent_while_the_scan_goes_on():
    scan, received = scan_of(repetitions=40, matrix=(16, 16), calibration=8), threading.Event()
    early = [line for line in scan.lines if line.idx.repetition < 20]
    results = live(scan, early, scan.lines[len(early) :], received, joint="repetition")
    assert [next(results).counters.repetition for _ in range(14)] == list(range(14))
    received.set()
    assert sorted(item.counters.repetition for item in results) == list(range(14, 40))


def test_a_cine_whose_lines_go_on_after_its_images_is_sent_again(tmp_path):
    scan, received = scan_of(phases=3, matrix=(16, 16), calibration=8), threading.Event()
    repeats = imaging(scan_of(phases=3, matrix=(16, 16), calibration=8))
    for line in repeats:
        line.idx.average = 1
        line.clear_flag(ismrmrd.ACQ_LAST_IN_MEASUREMENT)
    results = live(scan, scan.lines, repeats, received)
    assert len([next(results) for _ in range(3)]) == 3
    received.set()
    expected = offline(Scan(scan.xml, scan.lines + repeats), tmp_path, {"max-steps": 20})
    assert_same_series([image for item in results for image in item.images], expected)


def test_a_volume_gains_from_its_3d_prior_and_has_no_seams(tmp_path, monkeypatch):
    fields = {
        "object": "shepp-logan",
        "volume": True,
        "slices": 24,
        "matrix": (32, 48),
        "mask": "random",
        "acceleration": 4,
        "calibration": 10,
    }
    path = scan_of(**fields).write(tmp_path / "volume.h5")
    joint, alone = (offline(path, tmp_path, {"joint": name, "precision": 0.1}) for name in ("auto", "none"))
    assert error(pixels(joint), **fields) < 0.95 * error(pixels(alone), **fields)
    monkeypatch.setattr("recon_core.couplings.volume._SLAB", 48)
    whole = offline(path, tmp_path, {"precision": 0.1})
    ratios = pixels(joint, 2).mean((0, 1)) / pixels(whole, 2).mean((0, 1))  # of three slabs to one, plane by plane
    assert np.abs(np.diff(ratios)[[15, 31]]).max() < 0.04 and np.abs(ratios - 1).max() < 0.25


@pytest.mark.parametrize(("name", "size"), [("spiral.h5", 148), ("koma_epi.mrd", 102)])
def test_other_simulators_trajectories_give_a_head_in_air(shared, tmp_path, name, size):
    (image,) = pixels(offline(shared / "data/mrd" / name, tmp_path, QUICK))
    middle = image[size // 4 : -size // 4, size // 4 : -size // 4].mean()
    assert image.shape == (size, size) and image[:8, :8].mean() < 0.05 * middle
