import io
import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from gadgets.export.provenance import fingerprint
from gadgets.offline.resume.identity import Identity, job_name
from gadgets.offline.resume.packing import packed, unpacked
from recon_core.calls import solve
from recon_core.couplings.alone import Alone
from recon_core.inputs import measurement_of
from recon_core.model.coupling import Study
from recon_core.result import Pose, Reconstruction
from recon_core.samplings.grid import Grid
from recon_core.settings import Settings
from tests.support.results import diagnostics


def round_trip(value):
    return unpacked(io.BytesIO(b"".join(packed(value))))


def test_a_result_comes_back_with_its_types_and_its_bits():
    image = np.random.default_rng(0).normal(size=(3, 5)).astype(np.float32)
    own = replace(diagnostics(["Not converged after all."]), poses=(Pose(0, None, 0.1, -0.0, 1e-300, 1.0),))
    plain = {(1, "a"): [np.float32(0.1), np.float64(0.1), np.bool_(True), float("inf"), 2j, range(2, 5), None, True]}
    (result,), again = round_trip(([Reconstruction(image.T, image[:, ::2], own, samples=np.zeros((0, 2)))], plain))
    assert repr(again) == repr(plain) and result.diagnostics == own and type(result.diagnostics.poses[0]) is Pose
    np.testing.assert_array_equal(result.mean, image.T, strict=True)
    np.testing.assert_array_equal(result.std, image[:, ::2], strict=True)
    np.testing.assert_array_equal(result.diagnostics.traces["energy"], own.traces["energy"], strict=True)
    assert result.mean.flags.f_contiguous and result.mean.flags.writeable and result.samples.shape == (0, 2)


@pytest.mark.parametrize(
    "tree",
    [
        ["function", "builtins", "print"],
        ["record", "gadgets.offline.resume.entries", "Entries", {"folder": "."}],
        ["record", "recon_core.result", "Path", {}],
        ["record", "recon_core.result", "draw", {}],
        ["record", "recon_core.result", "Pose", {"shot": 1}],
        ["array", "|O", [1], "C"],
    ],
)
def test_nothing_but_the_cores_records_and_plain_arrays_is_read(tree):
    with pytest.raises(ValueError, match="no part of a result"):
        unpacked(io.BytesIO(json.dumps(tree).encode() + b"\n" + bytes(8)))


def test_a_byte_counts_that_the_fingerprint_of_a_large_file_passes_over(tmp_path):
    (path := tmp_path / "scan").write_bytes(bytes(2**21))
    before, sampled = Identity.of({"scan": path}, Settings(), {}), fingerprint(path)
    path.write_bytes(bytes(2**21 - 1) + b"1")
    assert fingerprint(path) == sampled
    assert Identity.of({"scan": path}, Settings(), {}).changes_since(before.record()) == ["the content of scan"]


def test_a_jobs_name_follows_all_that_it_is_given_but_the_threads():
    def study(corner=1.0):
        kspace = np.ones((2, 8, 8), np.complex64)
        kspace[1, 7, 7] = corner
        return Study((measurement_of(kspace, Grid(counts=np.ones((8, 8), np.float32))),), Alone(), range(1))

    first = job_name(solve, study(), Settings())
    assert job_name(solve, study(), Settings(threads=3)) == first
    others = [
        job_name(solve, study(1.000001), Settings()),
        job_name(solve, study(), Settings(seed=1)),
        job_name(partial(solve, extras={"coil_maps"}), study(), Settings()),
        job_name(partial(solve, extras={"fit_samples"}), study(), Settings()),
        job_name(solve, study(), Settings(), np.zeros(2)),
        job_name(solve, study(), Settings(), np.ones(2)),
    ]
    assert len({first, *others}) == 7
