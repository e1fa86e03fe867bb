import csv
import re

import h5py
import ismrmrd
import numpy as np
import pytest

from gadgets import plan_file
from gadgets.cli import main
from gadgets.frames.lines import Line
from gadgets.mrd.header import parse_header
from gadgets.planning.duration import duration_of
from tests.support.layouts import COLUMNS, HEADER, ROWS, full_kspace, lines_of, write_hdf5

FULL, EVERY = full_kspace(), range(ROWS)
QUICK = ["--threads", "1", "--calibration-lines", "12"]
BRIEF = {"max_steps": 20, "threads": 1, "accelerations": [2], "calibration_lines": 12, "rounds": 3}
TIMED = "<sequenceParameters><TR>500</TR><echo_train_length>4</echo_train_length></sequenceParameters>"


def plan(*words):
    return main(["plan", *map(str, words), *QUICK, "--rounds", "3"])


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = HEADER.but(recon=(2 * COLUMNS, 72, 1), recon_view=(2 * COLUMNS, 72, 5), extra=TIMED)
    return write_hdf5(tmp_path / "=scan.h5", header, lines_of(FULL, EVERY))


def test_the_page_and_the_table_agree_with_recon(scan, tmp_path, capsys):
    assert plan(scan, "--accelerations", "3,1", "--masks", "random", "--lesion-contrast", 90) == 0
    full, fast = rows_of(tmp_path / "=scan_plan.csv")
    printed, page = capsys.readouterr().out, (tmp_path / "=scan_plan.html").read_text()
    assert main(["recon", str(scan), "-o", "r3.h5", "--undersample", "3", "--mask", "random", *QUICK]) == 0
    with h5py.File("r3.h5") as file:
        meta = ismrmrd.Meta.deserialize(file["dataset/image_1/attributes"][0])
    assert float(fast["nrmse_rss"]) == pytest.approx(float(meta["bayesrecon_nrmse"]), rel=1e-3)
    assert (full["mask"], full["scan_time_s"], full["nrmse"]) == ("full", "5", "")
    assert (fast["lines"], fast["net_acceleration"], fast["scan_time_s"]) == ("21", "1.90476", "3")  # 6 trains of 4
    assert (fast["pixel_y_mm"], fast["pixel_x_mm"]) == ("1", "1") and 0.8 < float(fast["coverage_90"]) < 1
    assert float(fast["contrast_percent"]) > float(fast["threshold_percent"]) > 0
    assert not any(cell.startswith(("=", "+", "-", "@")) for row in (full, fast) for cell in row.values())
    for text in (printed, page):
        assert "is R = 3 (random). It takes 3 s." in text and f"{float(fast['contrast_percent']):.1f}% darker" in text
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 4 and "<script" not in page


def test_the_seed_decides_the_outcome(scan):
    first, again, other = (plan_file(scan, **BRIEF | more).outcomes[0] for more in ({}, {"threads": 2}, {"seed": 1}))
    assert (first.contrast, first.contrast_interval) == (again.contrast, again.contrast_interval)
    assert first.contrast != other.contrast


def test_the_middle_slice_in_space_is_taken_unless_another_is_named(tmp_path, caplog):
    lines = [
        line
        for number, depth in enumerate((0, 10, 5))
        for echo in (0, 1)
        for line in lines_of((1 + number + 3 * echo) * FULL, EVERY, slice=number, contrast=echo, position=(0, 0, depth))
    ]
    scan = write_hdf5(tmp_path / "scan.h5", HEADER, lines)
    with caplog.at_level("INFO", "gadgets"):
        levels = [plan_file(scan, **BRIEF, **more).tissue_level for more in ({}, {"slice": 1, "frame": "contrast=1"})]
    assert levels[0] / levels[1] == pytest.approx(3 / 5, rel=0.02)
    assert "slice 2 (the middle one of 3 slices, and the first of 2 frames)" in caplog.text


def test_an_array_needs_its_pixel_size(tmp_path, capsys):
    np.save(tmp_path / "k.npy", FULL)
    assert plan(tmp_path / "k.npy", "--axes", "coil,ky,kx", "-o", tmp_path) == 1
    assert "give --pixel-size" in capsys.readouterr().err
    for size in ({"pixel_size": "2x1.5"}, {"field_of_view": "96x60"}):
        forecast = plan_file(tmp_path / "k.npy", axes="coil,ky,kx", **size, **BRIEF)
        assert forecast.pixel_size == (1.5, 2) and forecast.outcomes[0].scan_time is None


def test_time_stamps_go_before_the_headers_tr():
    lines = lines_of(FULL, [train + 5 * echo for train in range(5) for echo in range(8)])
    for index, line in enumerate(lines):
        line.acquisition_time_stamp = 1000 + 800 * (index // 8) + 4 * (index % 8)  # in ticks of 2.5 ms
    duration = duration_of([*map(Line, lines)], parse_header(HEADER.but(extra=TIMED).xml))
    assert duration == (pytest.approx(10), 8, "the time stamps")


@pytest.mark.parametrize(
    ("made", "words", "cause"),
    [
        (["--acceleration", 4], [], "undersampled already"),
        (["--trajectory", "radial"], [], "is radial or spiral"),
        (["--trajectory", "epi", "--acceleration", 1], [], "is EPI or multiband"),
        (["--volume", "--slices", 4, "--acceleration", 1], [], "is a volume"),
        (["--acceleration", 1], ["--slice", 1], "there is no slice 1; the scan has 0"),
        (["--acceleration", 1], ["--frame", "echo=1"], "as in contrast=1"),
        (["--acceleration", 1], ["--fit", "t2"], "cannot go with fit 't2'"),
        (["--acceleration", 1], ["--pixel-size", "1,5"], "one or two positive numbers"),
        (["--acceleration", 1], ["-o", "scan.h5", "--overwrite"], "ends in .html or .csv"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(tmp_path, monkeypatch, capsys, made, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "-o", "scan.h5", "--matrix", "40", "40", "--coils", "2", *map(str, made)]) == 0
    capsys.readouterr()
    assert plan("scan.h5", *words) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and [path.name for path in tmp_path.iterdir()] == ["scan.h5"]


def test_nothing_is_replaced_unasked_and_the_input_never(scan, tmp_path, capsys):
    (tmp_path / "out.csv").write_text("mine")
    assert plan(scan, "-o", "out.html") == 1 and "out.csv already exists" in capsys.readouterr().err
    assert (tmp_path / "out.csv").read_text() == "mine" and not (tmp_path / "out.html").exists()
    assert plan(scan, "-o", "out.html", "--overwrite", "--accelerations", 2, "--scan-time", 100) == 0
    assert rows_of(tmp_path / "out.csv")[0]["scan_time_s"] == "70"  # 26 of 40 lines, in trains of 4
    assert plan(scan.rename("raw.csv"), "-o", "raw", "--overwrite") == 1
    assert "would destroy the input" in capsys.readouterr().err
