"""Tiny files that claim much are refused at once, in little memory, and real use is not."""

import os
import resource

import h5py
import numpy as np
import pytest
from ismrmrd.hdf5 import acquisition_dtype

from gadgets.frames.refusals import check_sizes
from gadgets.mrd.header import parse_header
from gadgets.mrd.limits import LimitError, Limits
from tests.support.layouts import COMPLETE, acquisition, full_kspace, lines_of, run_pipeline, stream_bytes, write_hdf5
from tests.support.online import SINGLE_THREADED, Scan, bayesrecon, through_gadget

FULL = full_kspace()
FEW = lines_of(FULL, range(14, 26))
FEW_IN_3D = [line for z in range(2) for line in lines_of(FULL, range(14, 26), kspace_encode_step_2=z)]
VIEW = {"encoded_view": (240, 240, 240), "recon_view": (240, 240, 240)}
CLAIMS = {
    "encoded slice": (COMPLETE.but(encoded=(4096, 4096, 1), **VIEW), FEW),
    "recon slice": (COMPLETE.but(recon=(4096, 4096, 1), **VIEW), FEW),
    "both": (COMPLETE.but(encoded=(4096, 4096, 1), recon=(4096, 4096, 1)), FEW),
    "encoded volume": (COMPLETE.but(encoded=(4096, 4096, 4096), **VIEW), FEW_IN_3D),
    "recon volume": (COMPLETE.but(encoded=(48, 40, 2), recon=(4096, 4096, 4096), **VIEW), FEW_IN_3D),
    "smaller volume": (COMPLETE.but(encoded=(512, 512, 512), recon=(512, 512, 512)), FEW_IN_3D),
}


def assert_refused_under_a_cap(path):
    """Limits on memory and on processor time, which does not depend on the machine's load, end a run that goes on."""

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (60,) * 2)

    run = bayesrecon("recon", path, "-o", path.with_name("out.h5"), preexec_fn=cap, env=os.environ | SINGLE_THREADED)
    assert run.returncode == 1 and "the limit of" in run.stderr and len(run.stderr.splitlines()) == 1
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", CLAIMS)
def test_a_huge_matrix_over_a_few_lines(server, tmp_path, name):
    header, lines = CLAIMS[name]
    assert_refused_under_a_cap(write_hdf5(tmp_path / "scan.h5", header, lines))
    scan = Scan(header.xml, lines)
    for reply in (server.ask(scan.messages()), through_gadget(scan.for_gadget())):
        assert not reply.images and "the limit of" in reply.errors


@pytest.mark.parametrize("count", [10**9, 10**7])
def test_lines_that_were_never_written(tmp_path, count):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["dataset/xml"] = [COMPLETE.xml.encode()]
        file.create_dataset("dataset/data", (count,), acquisition_dtype, chunks=(1024,))
    assert_refused_under_a_cap(tmp_path / "scan.h5")


def test_empty_slices(server, tmp_path):
    lines = [acquisition(np.zeros((1, 2)), slice=number) for number in range(5000)]
    (tmp_path / "scan").write_bytes(stream_bytes(COMPLETE, lines))
    assert_refused_under_a_cap(tmp_path / "scan")
    assert "limit of 4096 slices" in server.ask(Scan(COMPLETE.xml, lines).messages()).errors


@pytest.mark.parametrize("slices", [60_000, 4000])
def test_fastmri_slices_that_were_never_written(tmp_path, slices):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("kspace", (slices, 8, 320, 320), np.complex64, chunks=(1, 1, 320, 320))
    assert_refused_under_a_cap(tmp_path / "scan.h5")


def test_a_large_real_volume_is_within_every_limit():
    limits, grid = Limits(), (240, 320, 320)
    check_sizes(parse_header(COMPLETE.but(encoded=(640, 320, 240), recon=(320, 320, 240), coils=32).xml), limits)
    limits.check_grid(32, grid)
    limits.check_undersampling(grid, np.prod(grid) // 16)
    limits.check_interpolation(grid, (480, 640, 640))
    with pytest.raises(LimitError, match="the limit of"):
        limits.check_grid(256, grid)


def test_a_frame_of_one_or_two_lines_costs_no_other():
    kspace = full_kspace(image=np.ones((368, 368)), coils=1)
    header = COMPLETE.but(encoded=(368, 368, 1), recon=(368, 368, 1), lines=(0, 367, 184), coils=1)
    lines = lines_of(kspace, range(368)) + lines_of(kspace, range(2), phase=1)
    (finished,), notices = run_pipeline(header, lines)
    (error,) = (notice.text for notice in notices if notice.level == "error")
    assert finished.counters.phase == 0 and "phase 1" in error and "undersampling" in error
