import h5py
import ismrmrd
import numpy as np
import pytest

from gadgets.cli import main
from gadgets.offline.simulate import Protocol, acquisitions, header_xml
from recon_core.numerics.fourier import resize, to_image

SMALL = ["--matrix", "24", "35", "--coils", "3", "--calibration", "4", "--object", "asymmetric"]


def simulate(path, *flags):
    assert main(["simulate", "-o", str(path), *SMALL, *flags]) == 0
    with ismrmrd.Dataset(str(path), mode="r") as dataset:
        return [dataset.read_acquisition(index) for index in range(dataset.number_of_acquisitions())]


@pytest.mark.parametrize("volume", [False, True])
def test_full_noiseless_scan_transforms_to_the_stored_truth(tmp_path, volume):
    flags = ["--acceleration", "1", "--noise-std", "0", "--slices", "4", "--contrasts", "2", *["--volume"] * volume]
    kspace = np.zeros((2, 3, 4, 24, 70), complex)
    for line in simulate(tmp_path / "scan.h5", *flags):
        index = line.idx
        kspace[index.contrast, :, index.slice + index.kspace_encode_step_2, index.kspace_encode_step_1] = line.data
    images = resize(np.linalg.norm(to_image(kspace, (2, 3, 4) if volume else (3, 4)), axis=1), (35,))
    with h5py.File(tmp_path / "scan.h5") as file:
        truth = file["dataset/truth"][:]
    np.testing.assert_allclose(images, truth, atol=1e-3)
    assert len({image.tobytes() for image in truth[:, 1:3].reshape(4, -1)}) == 4 and truth[:, 0].any() != volume


def test_noise_scan_predicts_the_noise_of_the_data_once_scaled_by_dwell_time():
    def lines(noise_std):
        return list(acquisitions(Protocol(matrix=(48, 64), coils=3, acceleration=1, noise_std=noise_std)))

    noisy, clean = lines(3.0), lines(0.0)
    scan = noisy[: -len(clean)]
    assert all(line.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT) for line in scan)
    in_data = np.cov(np.hstack([a.data - b.data for a, b in zip(noisy[len(scan) :], clean, strict=True)]))
    predicted = np.cov(np.hstack([line.data for line in scan])) * scan[0].sample_time_us / clean[0].sample_time_us
    assert np.trace(in_data).real / 3 == pytest.approx(2 * 3.0**2, rel=0.03)
    assert np.linalg.norm(predicted - in_data) < 0.08 * np.linalg.norm(in_data) and abs(in_data[0, 1]) > 4


@pytest.mark.parametrize(("mask", "slices"), [("cartesian", 1), ("random", 10), ("radial", 10)])
def test_masks_take_the_asked_share_and_change_with_the_repetition(tmp_path, mask, slices):
    flags = ["--mask", mask, "--acceleration", "2.4", "--repetitions", "2", "--volume", "--slices", str(slices)]
    lines = simulate(tmp_path / "scan.h5", *flags, "--no-noise-scan")
    first, second = (
        {(a.idx.kspace_encode_step_2, a.idx.kspace_encode_step_1) for a in lines if a.idx.repetition == repetition}
        for repetition in (0, 1)
    )
    assert len(first) == len(second) == 10 * slices == len(lines) / 2 and first != second
    flagged = [a for a in lines if a.is_flag_set(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)]
    assert {a.idx.kspace_encode_step_1 for a in flagged} == {10, 11, 12, 13}
    assert [a.is_flag_set(ismrmrd.ACQ_LAST_IN_MEASUREMENT) for a in lines] == [False] * (len(lines) - 1) + [True]


def test_header_passes_the_strict_parser():
    encoding = ismrmrd.xsd.CreateFromDocument(header_xml(Protocol(matrix=(48, 64), slices=3))).encoding[0]
    assert (encoding.encodedSpace.matrixSize.x, encoding.reconSpace.matrixSize.x) == (128, 64)
    assert (encoding.reconSpace.fieldOfView_mm.y, encoding.encodingLimits.slice.maximum) == (180, 2)


def test_seed_decides_the_data(tmp_path):
    first, again, other = (simulate(tmp_path / f"{name}.h5", "--seed", name[0])[-1].data for name in ("0", "0b", "1"))
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--coils", "0"], "--coils"),
        (["--noise-std", "nan"], "--noise-std"),
        (["--matrix", "2", "64"], "--matrix"),
        (["--matrix", "4096", "4096", "--slices", "100"], "too large"),
        (["--mask", "radial"], "--volume"),
        (["--acceleration", "2.5"], "whole"),
        (["--mask", "cartesian", "--calibration", "20"], "centre of 20"),
    ],
)
def test_impossible_scan_is_refused_in_one_line_and_leaves_nothing(tmp_path, capsys, flags, cause):
    assert main(["simulate", "-o", str(tmp_path / "scan.h5"), *SMALL, *flags]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not list(tmp_path.iterdir())


def test_existing_file_is_kept_unless_asked(tmp_path):
    (tmp_path / "scan.h5").write_text("mine")
    assert main(["simulate", "-o", str(tmp_path / "scan.h5")]) == 1 and (tmp_path / "scan.h5").read_text() == "mine"
    assert simulate(tmp_path / "scan.h5", "--overwrite")


def test_demo_file_reconstructs_to_its_truth(tmp_path, pytestconfig):
    demo = pytestconfig.rootpath / "test_data/demo.h5"
    assert main(["recon", str(demo), "-o", str(tmp_path / "out.h5"), "--png"]) == 0
    with h5py.File(demo) as scan, h5py.File(tmp_path / "out.h5") as result:
        truth, mean = scan["dataset/truth"][0, 0], result["dataset/image_1/data"][0, 0, 0]
    assert np.linalg.norm(mean - truth) < 0.08 * np.linalg.norm(truth) and (tmp_path / "out.png").exists()


def test_multiband_epi_is_valid_under_the_schema_and_has_its_references(tmp_path):
    lines = simulate(tmp_path / "scan.h5", "--trajectory", "epi", "--multiband", "2", "--no-noise-scan")
    with ismrmrd.Dataset(str(tmp_path / "scan.h5"), mode="r") as dataset:
        (encoding,) = ismrmrd.xsd.CreateFromDocument(dataset.read_xml_header()).encoding
    assert encoding.parallelImaging.multiband.multiband_factor == 2 and encoding.trajectory.value == "epi"
    kinds = [(line.is_flag_set(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION), line.idx.slice) for line in lines]
    assert kinds == [(True, 0)] * (3 + 4) + [(True, 1)] * (3 + 4) + [(False, 0)] * (3 + 12)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--multiband", "2", "--slices", "3"], "a multiple of --multiband"),
        (["--multiband", "2", "--trajectory", "radial"], "2-D slices on a grid"),
        (["--trajectory", "epi", "--shots", "20"], "between 1 and 6"),
        (["--trajectory", "epi", "--acceleration", "1.5"], "a whole --acceleration"),
        (["--ghost", "2"], "need --trajectory epi"),
        (["--partial-fourier", "0.75"], "needs --trajectory epi"),
    ],
)
def test_flags_that_do_not_suit_epi(tmp_path, capsys, flags, message):
    assert main(["simulate", "-o", str(tmp_path / "scan.h5"), *SMALL, *flags]) == 1
    assert message in capsys.readouterr().err


def test_echoes_decay_by_the_stated_t2_and_the_header_has_their_times(tmp_path):
    lines = simulate(tmp_path / "scan.h5", "--echo-times", "10,45.5,80")
    with h5py.File(tmp_path / "scan.h5") as file:
        echoes, header = file["dataset/truth"][:, 0], ismrmrd.xsd.CreateFromDocument(file["dataset/xml"][0])
    assert header.sequenceParameters.TE == [10, 45.5, 80] and {line.idx.contrast for line in lines} == {0, 1, 2}
    first, second, third = echoes[:, echoes[0] > 10]
    t2 = 70 / np.log(first / third)
    np.testing.assert_allclose(t2, 160 - first * np.exp(10 / t2) / 2, rtol=1e-4)
    np.testing.assert_allclose(second, first * np.exp(-35.5 / t2), rtol=1e-4)


def test_echo_trains_hold_the_same_lines_in_another_order():
    def lines(length):
        return list(acquisitions(Protocol(matrix=(24, 32), acceleration=1, noise_std=0, echo_train_length=length)))

    linear, trains = lines(1), lines(8)
    rows = [line.idx.kspace_encode_step_1 for line in trains]
    assert rows == [*range(0, 24, 3), *range(1, 24, 3), *range(2, 24, 3)]
    assert all(np.array_equal(line.data, linear[row].data) for line, row in zip(trains, rows, strict=True))
    pauses = np.diff([line.acquisition_time_stamp for line in trains])
    assert list(np.flatnonzero(pauses > 10 * pauses.min())) == [7, 15]
    assert not any(line.acquisition_time_stamp for line in linear)


def test_the_head_jerks_by_the_stated_mm_and_degrees():
    """A point 90 mm from the middle, under one flat coil: the phase along each line says where in x it lay."""
    protocol = Protocol(matrix=(32, 32), coils=1, acceleration=1, noise_std=0, echo_train_length=8, head_motion=4)
    image = np.zeros((1, 1, 32, 32), np.float32)
    image[..., 28, 16] = 1
    lines = list(acquisitions(protocol, image, np.ones((1, 1, 32, 32))))
    turned = 90 * np.sin(np.radians(-4))
    for line, place in zip(lines[4::8], [0, 0, 0, 2.8 + turned], strict=True):
        slope = np.angle(np.vdot(line.data[0, 24:40], line.data[0, 25:41]))
        assert -slope / (2 * np.pi) * 480 == pytest.approx(place, abs=0.2)


def test_scans_that_differ_only_in_echoes_or_motion_have_different_ids():
    changes = [{}, {"echo_times": (10.0,)}, {"echo_train_length": 4}, {"head_motion": 1.0}]
    headers = [ismrmrd.xsd.CreateFromDocument(header_xml(Protocol(**change))) for change in changes]
    assert len({header.measurementInformation.measurementID for header in headers}) == 4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--echo-times", "10,x"], "numbers with commas"),
        (["--echo-times", "10,nan"], "positive numbers"),
        (["--echo-times", "10,20", "--contrasts", "3"], "2 values for 3"),
        (["--head-motion", "-1"], "between 0 and 20"),
        (["--echo-train-length", "0"], "between 1 and"),
        (["--head-motion", "2", "--trajectory", "epi"], "Cartesian slices"),
        (["--echo-train-length", "4", "--volume", "--slices", "4"], "Cartesian slices"),
    ],
)
def test_echoes_and_motion_that_cannot_be_simulated(tmp_path, capsys, flags, message):
    assert main(["simulate", "-o", str(tmp_path / "scan.h5"), *SMALL, *flags]) != 0
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
