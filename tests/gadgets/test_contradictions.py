"""Scans that contradict their header or themselves are right, warned of or refused, alike at all three entrances."""

import re

import numpy as np
import pytest

from gadgets.cli import main
from recon_core.errors import ReconError
from recon_core.numerics.fourier import to_image, to_kspace
from tests.support.contradictions import CASES
from tests.support.layouts import COLUMNS, COMPLETE, ROWS, full_kspace, lines_of, noise, relative_error, truth
from tests.support.online import Scan, assert_same_series, offline, through_gadget

OPTIONS = {"max-steps": 400}


def assert_right(images, case):
    means, maps = ([image for image in images if image.image_series_index == series] for series in (1, 2))
    assert len(means) >= len(case.images)
    for mean, std, wanted in zip(means, maps, case.images, strict=False):
        inside = wanted > 15
        assert mean.field_of_view[:] == pytest.approx(case.size)
        assert relative_error(mean.data[0, 0][inside], wanted[inside]) < 0.05
        assert np.mean((np.abs(mean.data[0, 0] - wanted) < 1.645 * std.data[0, 0])[inside]) > 0.8


@pytest.mark.parametrize("name", CASES)
def test_outcome(server, tmp_path, capsys, caplog, name):
    case = CASES[name]()
    scan = Scan(case.header.xml, case.lines)
    replies = [through_gadget(scan.for_gadget(OPTIONS)), server.ask(scan.messages(OPTIONS))]
    caplog.clear()
    if case.refusal:
        with pytest.raises(ReconError, match=case.refusal):
            offline(scan, tmp_path, OPTIONS)
        assert main(["info", str(scan.write(tmp_path / "scan.h5"))]) == 1
        assert case.refusal in capsys.readouterr().err
        for reply in replies:
            assert not reply.images and case.refusal in reply.errors
        return
    images = offline(scan, tmp_path, OPTIONS)
    assert_right(images, case)
    assert re.search(case.says, caplog.text) if case.says else not caplog.text
    assert re.search(case.says, replies[1].log)
    assert case.says or {image.meta["bayesrecon_verdict"] for image in images} == {"sound"}
    for reply in replies:
        assert_same_series(reply.images, images)
        assert not reply.errors


@pytest.mark.parametrize("counter", ["contrast", "set"])
def test_echoes_and_flow_encodings_share_their_maps_so_their_phase_difference_is_right(server, tmp_path, counter):
    y, x = np.mgrid[-1 : 1 : ROWS * 1j, -1 : 1 : COLUMNS * 1j]
    change = np.exp(1j * (0.4 + 0.9 * x - 0.5 * y) - 0.6 * (x + 1))
    first = full_kspace(noise_std=0)
    lines = lines_of(first + noise(first.shape))
    lines += lines_of(to_kspace(to_image(first) * change) + noise(first.shape, seed=2), **{counter: 1})
    scan, options = Scan(COMPLETE.but(counts=((counter, 2),)).xml, lines), OPTIONS | {"phase": True}
    images = offline(scan, tmp_path, options)
    before, after = (image.data[0, 0] for image in images if image.image_series_index == 5)
    error = np.angle(np.exp(1j * (after - before)) / change)[np.abs(truth()) > 30]
    assert abs(error.mean()) < 0.01 and error.std() < 0.06
    assert_same_series(through_gadget(scan.for_gadget(options)).images, images)
    assert_same_series(server.ask(scan.messages(options | {"pixels": "float"})).images, images)
