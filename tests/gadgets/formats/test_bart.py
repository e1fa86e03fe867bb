"""BART's pairs in and out, and trajectories beside arrays."""

import ismrmrd
import numpy as np
import pytest

from gadgets.cli import main
from gadgets.export.raw_data import raw_data_in
from gadgets.formats.description import Description
from gadgets.formats.sources import open_source
from gadgets.notebook import load_result
from gadgets.offline.cfl_kspace import write_cfl
from recon_core.errors import ReconError
from recon_core.numerics.fourier import to_kspace
from tests.support.arrays import bart, images, in_barts_order, load_cfl, needs_bart, on_grid, read, save, save_cfl
from tests.support.layouts import (
    CENTRE,
    COILS,
    COLUMNS,
    HEADER,
    OVERSAMPLED,
    ROWS,
    full_kspace,
    lines_of,
    noise,
    noise_lines,
    oversample,
    relative_error,
    truth,
    write_hdf5,
)
from tests.support.online import small_scan

FULL = full_kspace().astype(np.complex64)
BART = FULL.T[:, :, None]
ANGLES = np.pi * np.arange(12) / 12
POINTS = (np.arange(-16, 16, 0.5)[:, None] * np.stack([np.cos(ANGLES), np.sin(ANGLES)], -1)[:, None]).astype("f4")
SPOKES = (noise((2, 12, 64)) + 100 * np.exp(-np.square(POINTS).sum(-1))).astype(np.complex64)
BART_POINTS = np.dstack([POINTS, np.zeros((12, 64))]).T


def correlation(first, second):
    return np.corrcoef(np.abs(first).ravel(), np.abs(second).ravel())[0, 1]


@pytest.mark.parametrize("name", ["k.1", "k.1.cfl", "k.1.hdr"])
def test_a_pair_by_any_of_its_names(tmp_path, name):
    save_cfl(tmp_path / "k.1.cfl", BART)
    np.testing.assert_array_equal(on_grid(tmp_path / name)[0], FULL)
    with open_source(tmp_path / name) as source:
        assert {name, *(path.name for path in source.companions)} >= {"k.1.cfl", "k.1.hdr"}


@pytest.mark.parametrize("start", [b"\x89HDF\r\n\x1a\n", b"\x93NUMPY\1\0", b"PK\3\4", b"yardl", b"\3\0\0\0"])
def test_samples_that_begin_like_another_format(tmp_path, start):
    path = save_cfl(tmp_path / "k", BART)
    path.write_bytes(start + path.read_bytes()[len(start) :])
    np.testing.assert_array_equal(on_grid(path)[0, :, 1:], FULL[:, 1:])


def test_another_format_that_is_called_cfl(tmp_path):
    np.testing.assert_array_equal(on_grid(save(tmp_path, "npy", "k.cfl", k=FULL), axes="cyx")[0], FULL)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_header_from_windows_with_other_sections(tmp_path, encoding):
    path = save_cfl(tmp_path / "k", BART)
    text = "# Command\r\nscale 2 a k\r\n\r\n# Dimensions\r\n48\t40 1 4 1 \r\n# Creator\r\nBART v0.9\r\n"
    path.with_suffix(".hdr").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(on_grid(path)[0], FULL)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("48 40 1 5", "k.cfl is truncated"),
        ("48 40 1 3", "k.cfl is too long"),
        ("99999999999 99999999999", "truncated"),
        ("48 40 -1 -4", "no BART header"),
        ("", "no BART header"),
        ("48 40 1 1 4", "dimension 4 has length 4"),
        (None, "k.hdr cannot be read"),
    ],
)
def test_a_header_that_does_not_fit(tmp_path, line, cause):
    path = save_cfl(tmp_path / "k", BART)
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{line}\n")
    if line is None:
        path.with_suffix(".hdr").unlink()
    with pytest.raises(ReconError, match=cause):
        read(path)


def test_a_first_dimension_of_one_is_a_plane_or_needs_its_trajectory(tmp_path):
    np.testing.assert_array_equal(on_grid(save_cfl(tmp_path / "plane", FULL.T[None]))[0], FULL)
    path = save_cfl(tmp_path / "k", SPOKES.T[None])
    with pytest.raises(ReconError, match="--trajectory"):
        read(path)
    save_cfl(tmp_path / "k_traj", BART_POINTS)
    np.testing.assert_array_equal([line.traj for line in read(path)[1]], POINTS)


@pytest.mark.parametrize(
    ("kind", "points"),
    [("npy", POINTS), ("mat 5", POINTS.T), ("hdf5", POINTS @ [1, 1j]), ("cfl", BART_POINTS), ("npz", BART_POINTS)],
)
def test_trajectories_in_each_layout(tmp_path, kind, points):
    path, trajectory = save(tmp_path, "npy", k=SPOKES), save(tmp_path, kind, "points", k=points)
    header, lines, _ = read(path, axes="coil,spoke,readout", trajectory=trajectory)
    np.testing.assert_array_equal([line.traj for line in lines], POINTS)
    np.testing.assert_array_equal([line.data for line in lines], SPOKES.swapaxes(0, 1))
    assert header.encoding_space().recon.matrix == (32, 32, 1) and not header.findings
    with open_source(path, None, Description(axes="coil,shot,sample", trajectory=trajectory)) as source:
        assert trajectory in source.companions


def test_trajectories_that_do_not_fit(tmp_path):
    def opened(points, **description):
        return read(save(tmp_path, "npz", kspace=SPOKES, trajectory=points), axes="coil,shot,sample", **description)[0]

    for points, cause in [(POINTS[1:], "does not fit"), (POINTS / 32, "--matrix"), (POINTS * 4.5, "--matrix")]:
        with pytest.raises(ReconError, match=cause):
            opened(points)
    assert opened(POINTS / 32, matrix="32").encoding_space().recon.matrix == (32, 32, 1)
    assert "centre of the trajectory" in opened(np.roll(POINTS, 28, 1), matrix="32").warnings[0]


def test_zeros_along_a_shot_are_unmeasured(tmp_path):
    kspace = SPOKES.copy()
    kspace[:, 0, :3] = kspace[:, 0, 20] = kspace[:, 0, -1] = 0
    line = read(save(tmp_path, "npz", kspace=kspace, trajectory=POINTS), axes="coil,shot,sample")[1][0]
    assert line.number_of_samples == 60 and np.flatnonzero(np.isnan(line.traj[:, 0])).tolist() == [17]


def test_a_trajectory_for_each_frame_and_a_stack_in_the_slice_dimension(tmp_path):
    path = save_cfl(tmp_path / "k", in_barts_order(np.stack([SPOKES] * 3), (13, 3, 2, 1)))
    points = np.stack([BART_POINTS, -BART_POINTS, BART_POINTS])
    lines = read(path, trajectory=save_cfl(tmp_path / "t", in_barts_order(points, (13, 0, 1, 2))))[1]
    np.testing.assert_array_equal([line.traj for line in lines if line.idx.slice == 1], -POINTS)
    points[:, 2] = np.array([-1, 0, 1])[:, None, None]
    lines = read(path, trajectory=save_cfl(tmp_path / "t", in_barts_order(points, (13, 0, 1, 2))))[1]
    assert [(line.idx.slice, line.idx.kspace_encode_step_2) for line in lines[::12]] == [(0, 0), (0, 1), (0, 2)]


@needs_bart
@pytest.mark.parametrize("is_radial", [False, True])
def test_the_image_lies_as_barts_does(tmp_path, monkeypatch, is_radial):
    monkeypatch.chdir(tmp_path)
    save_cfl(tmp_path / "object", truth((33, 33 if is_radial else 37)).T)
    commands = ["traj -r -x 66 -y 55 wide", "scale 0.5 wide t", "nufft t object clean"]
    for command in [*(commands if is_radial else ["fft -u 3 object clean"]), "noise -s 1 -n 1 clean k"]:
        bart(command, tmp_path)
    bart("nufft -i -d 33:33:1 t k theirs" if is_radial else "fft -u -i 3 k theirs", tmp_path)
    flags = ["--trajectory", "t", "--matrix", "33"] * is_radial
    assert main(["recon", "k", "-o", "ours.cfl", "--max-steps", "40", "--workers", "1", *flags]) == 0
    ours = load_cfl(tmp_path / "ours").squeeze()
    assert relative_error(ours, np.abs(load_cfl(tmp_path / "object"))) < 0.15
    assert correlation(ours, load_cfl(tmp_path / "theirs")) > 0.95


def converted(path):
    with open_source(path) as source:
        return write_cfl(source, path.with_name("out.cfl"), overwrite=False)


def test_a_converted_scan_gives_the_same_image(tmp_path):
    """It is oversampled and conjugated, with reversed lines, a separate reference, and noise at another dwell time."""
    wide = oversample(FULL)
    lines = noise_lines(noise((8, COILS, 96), 0.5), sample_time_us=20.0)
    lines += lines_of(0.5 * wide, CENTRE, flags=[ismrmrd.ACQ_IS_PARALLEL_CALIBRATION])
    lines += lines_of(wide, range(0, ROWS, 4)) + lines_of(
        wide[..., ::-1], range(2, ROWS, 4), flags=[ismrmrd.ACQ_IS_REVERSE]
    )
    path = write_hdf5(tmp_path / "scan.h5", OVERSAMPLED.but(vendor="Siemens", mode="separate"), lines)
    written = converted(path)
    assert [file.name for file in written[::2]] == ["out.cfl", "out_ref.cfl", "out_noise.cfl"]
    cropped = oversample(wide.conj(), 0.5)
    np.testing.assert_allclose(load_cfl(written[0]).squeeze().T[:, ::2], cropped[:, ::2], atol=1e-3)
    wanted, found = images(path), images(written[0])
    for name in ("mean", "std", "x", "y"):
        assert relative_error(found[name].values, wanted[name].values) < 1e-3
    assert [raw_data_in(file) for file in written] == written
    with pytest.raises(ReconError, match="holds raw data"), open_source(path) as source:
        write_cfl(source, written[0], overwrite=True)


def test_conversion_keeps_frames_volumes_and_doubts(tmp_path):
    volume = to_kspace(np.array([0.8, 1, 1, 0.9]), [0])[:, None, None, None] * FULL
    lines = [
        line
        for echo, z in np.ndindex(2, 4)
        for line in lines_of((1 + echo) * volume[z], range(ROWS), contrast=echo, kspace_encode_step_2=z)
    ]
    lines[3].position[2] = 40
    size = (COLUMNS, ROWS, 4)
    path = converted(write_hdf5(tmp_path / "scan.h5", HEADER.but(encoded=size, recon=size), lines))[0]
    np.testing.assert_allclose(load_cfl(path), in_barts_order(np.stack([volume, 2 * volume]), (5, 2, 3, 1, 0)), 1e-6)
    assert [finding.code for finding in read(path)[0].findings] == ["lines-apart"]


@pytest.mark.parametrize("fields", [{"slices": 2}, {"slices": 4, "volume": True}], ids=["slices", "stack"])
def test_a_converted_radial_scan_gives_the_same_image(tmp_path, fields):
    path = small_scan(matrix=(24, 24), trajectory="radial", **fields).write(tmp_path / "scan.h5")
    written = converted(path)
    assert load_cfl(tmp_path / "out_traj").squeeze().ndim == 3
    assert relative_error(images(written[0])["mean"].values, images(path)["mean"].values) < 1e-3


@needs_bart
def test_bart_reconstructs_a_converted_scan(tmp_path):
    converted(write_hdf5(tmp_path / "scan.h5", OVERSAMPLED, lines_of(oversample(FULL))))
    for command in ("ecalib -m 1 out maps", "pics -S -r 0.001 out maps image"):
        bart(command, tmp_path)
    assert correlation(load_cfl(tmp_path / "image").T, truth()) > 0.95


def test_images_as_pairs_may_be_replaced_and_k_space_may_not(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scan = save_cfl(tmp_path / "k", in_barts_order(np.stack([FULL, 2 * FULL]), (13, 3, 1, 0)))
    recon, content = ["recon", "k", "--max-steps", "20", "--workers", "1", "--cfl", "--overwrite"], scan.read_bytes()
    assert main([*recon, "-o", "out.h5", "--posterior-samples", "2"]) == 0
    result = load_result("out.h5")
    for name, variable in (("out", "mean"), ("out_std", "std")):
        np.testing.assert_array_equal(load_cfl(tmp_path / name), in_barts_order(result[variable].values, (13, 1, 0)))
    assert load_cfl(tmp_path / "out_samples").shape[13:] == (2, 1, 2)
    assert main([*recon, "-o", "out.h5"]) == main(["export", "out.h5", "--cfl", "--overwrite"]) == 0
    assert sorted(path.name for path in tmp_path.glob("out*.cfl")) == ["out.cfl", "out_std.cfl"]
    save_cfl(tmp_path / "other_std", BART)
    assert main([*recon, "-o", "k.h5"]) == main([*recon, "-o", "other.h5"]) == main(["info", "out"]) == 1
    assert scan.read_bytes() == content and "images that bayesrecon wrote" in capsys.readouterr().err
