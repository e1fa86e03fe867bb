"""A moving slice is mended alike at every entrance, and its poses reach every output."""

import json

import numpy as np
import pytest

from gadgets.cli import main
from gadgets.export.result import open_result
from tests.support import motion
from tests.support.online import Scan, assert_same_series, read_images, through_gadget


def test_the_poses_are_in_every_output(server, tmp_path):
    header, lines = motion.scan()
    scan, result, sent = Scan(header.xml, lines), tmp_path / "out.h5", tmp_path / "sent.h5"
    path = scan.write(tmp_path / "scan.h5")
    assert main(["recon", str(path), "-o", str(result), "--strict", "--nifti", "--report", "--workers", "1"]) == 0
    mean, std = images = read_images(result)
    error, coverage = motion.scores(mean.data[0, 0], std.data[0, 0])
    assert error < 0.03 and coverage > 0.85 and mean.meta["bayesrecon_verdict"] == "mended"
    assert "motion of up to 5.9 mm and 3." in mean.meta["ImageComments"]

    records = json.loads(mean.meta["bayesrecon_poses"])
    np.testing.assert_allclose([[one["y"], one["x"], one["angle"]] for one in records], motion.POSES, atol=0.15)
    assert [one["time"] for one in records] == pytest.approx([0, 3, 6, 9, 12])
    assert json.loads((tmp_path / "out_nifti" / "mean.json").read_text())["poses"] == [[records]]
    assert 'alt="The pose of each shot"' in (tmp_path / "out.html").read_text()

    assert_same_series(through_gadget(scan.for_gadget({})).images, images)
    assert main(["send", str(path), "--port", str(server.port), "-o", str(sent)]) == 0
    assert_same_series(read_images(sent), images)
    for stored in (result, sent):
        with open_result(stored) as opened:
            details = opened.details(0)
        assert [pose.as_record() for pose in details.poses] == records and "poses" not in details.figures
