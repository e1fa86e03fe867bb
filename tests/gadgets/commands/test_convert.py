"""`convert`, and the same pixels by every way in."""

import ismrmrd
import numpy as np
import pytest

from gadgets.cli import main
from tests.support import pulseq, twix
from tests.support.online import QUICK, Scan, assert_same_series, offline, read_images, through_gadget
from tests.support.twix import Line, Measurement, noise, product_lines, write_dat

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pypulseq")


def product(path):
    quiet = Measurement([Line(noise((3, 256), seed), twix.NOISE) for seed in range(4)])
    rows = sorted({*range(0, 32, 2), *range(10, 22)})
    return write_dat(path, quiet, Measurement([*product_lines(rows), *product_lines(rows, depth=8, slice=1)]))


def convert(*words):
    return main(["convert", *map(str, words)])


@pytest.mark.parametrize("write", [product, lambda path: pulseq.segmented().write(path)], ids=["product", "Pulseq"])
def test_a_dat_gives_the_same_pixels_and_warnings_by_every_way(server, tmp_path, write):
    path, converted = write(tmp_path / "scan.dat"), tmp_path / "scan.h5"
    direct = offline(path, tmp_path / "direct")
    assert convert(path, "-o", converted) == 0
    again = offline(converted, tmp_path / "again")
    assert all(
        np.array_equal(a.data, b.data) and a.meta["ImageComments"] == b.meta["ImageComments"]
        for a, b in zip(direct, again, strict=True)
    )
    flags = [f"--{name}={value}" for name, value in QUICK.items()]
    assert main(["send", str(path), "-o", str(tmp_path / "sent.h5"), "--port", str(server.port), *flags]) == 0
    assert_same_series(read_images(tmp_path / "sent.h5"), direct)
    with ismrmrd.Dataset(str(converted), mode="r") as file:
        ismrmrd.xsd.CreateFromDocument(file.read_xml_header())
        scan = Scan(file.read_xml_header(), [file.read_acquisition(n) for n in range(file.number_of_acquisitions())])
    assert_same_series(through_gadget(scan.for_gadget()).images, direct)


def test_only_a_conversion_of_the_same_file_is_replaced(tmp_path, capsys):
    first, second = product(tmp_path / "a.dat"), write_dat(tmp_path / "b.dat", Measurement(product_lines()))
    assert convert(first, f"{tmp_path}/") == 0 == convert(first, tmp_path / "a.h5", "--overwrite")
    for words, message in [
        ((first, tmp_path / "a.h5"), "use --overwrite"),
        ((second, tmp_path / "a.h5", "--overwrite"), "holds raw data"),
        ((first, second, "--overwrite"), "holds raw data"),
        ((first, first, "--overwrite"), "would destroy the input"),
        ((first,), "name the file to write"),
    ]:
        assert convert(*words) > 0 and message in capsys.readouterr().err


def test_a_folder_of_dat_files_is_a_cohort_and_another_sequence_is_noticed(tmp_path, caplog):
    (folder := tmp_path / "scans").mkdir()
    pulseq.gradient_echo().write(folder / "a.dat")
    (folder / "notes.dat").write_text("not a scan")
    words = ["recon", str(folder), "-o", str(tmp_path / "out"), "--max-steps", "40", "--workers", "1"]
    assert main(words) == 0 and len(read_images(tmp_path / "out" / "a.h5")) == 2
    assert main(words) == 0 and "1 skipped" in caplog.text
    (folder / "a.seq").write_text((folder / "a.seq").read_text().replace("FOV 0.16 0.16", "FOV 0.2 0.2"))
    assert main(words) == 1 and "was made from another a.seq" in caplog.text


def test_kspace_for_bart_gives_the_same_image_and_is_one_scan_of_a_cohort(tmp_path):
    path = product(tmp_path / "scan.dat")
    assert convert(path, "-o", tmp_path / "pairs" / "ksp.cfl") == 0
    assert (tmp_path / "pairs" / "ksp_noise.cfl").is_file()
    assert main(["recon", str(tmp_path / "pairs"), "-o", str(tmp_path / "out"), "--max-steps", "40"]) == 0
    assert [result.name for result in (tmp_path / "out").iterdir()] == ["ksp.h5"]
    for ours, direct in zip(read_images(tmp_path / "out" / "ksp.h5")[:2], offline(path, tmp_path), strict=False):
        assert np.linalg.norm(ours.data - direct.data) < 0.01 * np.linalg.norm(direct.data)
