"""Scans that contradict their header or themselves are right, warned of or refused, alike at all three entrances."""

import re

import numpy as np
import pytest

from gadgets.cli import main
from recon_core.errors import ReconError
from tests.support.contradictions import CASES
from tests.support.layouts import relative_error
from tests.support.online import Scan, assert_same_series, offline, running, through_gadget

OPTIONS = {"max-steps": 400}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running("serve", tmp_path_factory.mktemp("server")) as started:
        yield started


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
    for reply in replies:
        assert_same_series(reply.images, images)
        assert not reply.errors
