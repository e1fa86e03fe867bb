"""Arrays in the files of NumPy, MATLAB, HDF5 and BART."""

import pickle
import zipfile

import h5py
import ismrmrd
import numpy as np
import pytest
import scipy.io

from gadgets.export.raw_data import raw_data_in
from gadgets.formats.arrays import named, stored
from gadgets.formats.arrays.axes import parse_axes
from gadgets.offline.replay import read_noise
from recon_core.errors import ReconError
from recon_core.numerics.fourier import to_image, to_kspace
from tests.support.arrays import ARCHIVES, WRITERS, images, in_barts_order, on_grid, read, save, save_cfl
from tests.support.layouts import (
    COILS,
    COLUMNS,
    HEADER,
    KEPT,
    ROWS,
    assembled,
    full_kspace,
    lines_of,
    noise,
    oversample,
    truth,
    write_hdf5,
)

FULL = full_kspace().astype(np.complex64)
ROWS_KEPT = np.isin(np.arange(ROWS), KEPT)
SPARSE = FULL * ROWS_KEPT[:, None]
SLICES = np.stack([SPARSE, 2j * SPARSE, -3 * SPARSE])
AXES, KINDS = "coil,ky,kx", [*WRITERS, "cfl"]


def test_every_format_gives_the_pixels_of_ismrmrd(tmp_path):
    wanted = images(write_hdf5(tmp_path / "scan.h5", HEADER, lines_of(FULL)))
    files = [(save(tmp_path, kind, kind[:3], k=SPARSE), AXES) for kind in ("npy", "mat 7", "hdf5")]
    for path, axes in [*files, (save_cfl(tmp_path / "k", SPARSE.T[:, :, None]), None)]:
        found = images(path, axes=axes, field_of_view="96x80x5")
        for name in ("mean", "std", "x", "y"):
            np.testing.assert_array_equal(found[name], wanted[name])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (1, 3, 0, 2)])
def test_axes_in_any_order_read_in_small_parts(tmp_path, monkeypatch, kind, order):
    monkeypatch.setattr(named, "_BLOCK_BYTES", 2 * SPARSE.nbytes)
    monkeypatch.setattr(stored, "_READ_BYTES", 5000)
    axes = ",".join(np.array(["slice", "coil", "ky", "kx"])[list(order)])
    path = save(tmp_path, kind, kspace=SLICES.transpose(order))
    np.testing.assert_array_equal(on_grid(path, axes=axes), SLICES)
    assert raw_data_in(path) == path


def test_the_header_is_valid_and_each_frame_ends_in_its_flag(tmp_path):
    kspace = np.stack([SLICES, 0 * SLICES, SLICES])[:, :2]
    header, lines, _ = read(save(tmp_path, "npy", k=kspace), axes="echo,average,coil,ky,kx")
    limits = ismrmrd.xsd.CreateFromDocument(header.xml).encoding[0].encodingLimits
    assert (limits.contrast.maximum, limits.average.maximum, limits.kspace_encoding_step_1.center) == (2, 1, ROWS // 2)
    last = [line.idx for line in lines if line.is_flag_set(ismrmrd.ACQ_LAST_IN_SLICE)]
    assert [(at.contrast, at.average, at.kspace_encode_step_1) for at in last] == [
        (0, 1, 38),
        (1, 1, 0),
        (2, 1, 38),
    ]
    assert len(lines) == 4 * len(KEPT) + 1 and not header.findings


@pytest.mark.parametrize(
    "text",
    [
        "Coil, KY, kx", " coil ky  kx ", "(coils,ky,kx)", "['ch', 'y', 'x']", "coil;ky;kx,", "coil x ky x kx", "cyx",
        "Nc×Ny×Nx", "channels, phase-encode, read out", "Cha Lin Col", "num_coils/k_y/k_x", "“coil,ky,kx”",
    ],
)  # fmt: skip
def test_axes_as_people_type_them(text):
    assert parse_axes(text) == ("coil", "ky", "kx")


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        (None, r"shape \(4, 40, 48\).*--axes coil,ky,kx$"),
        ("ky,kx", "names 2 axes, and the array has 3"),
        ("", "names 0 axes"),
        ("slice,coil,ky,kx", "names 4 axes"),
        ("coil,ky,y", "twice, as 'ky' and 'y'"),
        ("coyl,ky,kx", "unknown name 'coyl'; the nearest is 'coil'"),
        ("coil,slice,kx", "needs ky"),
        ("coil,shot,sample", "need a --trajectory"),
        ("ri,ky,kx", "real and imaginary parts to an axis of length 4"),
        ("1,ky,kx", "no name to an axis of length 4"),
    ],
)
def test_wrong_axes(tmp_path, axes, cause):
    with pytest.raises(ReconError, match=cause):
        read(save(tmp_path, "hdf5", kspace=FULL), axes=axes)


def test_only_evident_axes_need_no_names(tmp_path):
    np.testing.assert_array_equal(on_grid(save(tmp_path, "mat 7.3", k=FULL[None, :1]))[0], FULL[:1])
    with h5py.File(tmp_path / "labelled", "w") as file:
        file["scan/kspace"] = SLICES
        for dimension, label in zip(file["scan/kspace"].dims, ("slice", "coil", "ky", "kx"), strict=True):
            dimension.label = label
    np.testing.assert_array_equal(on_grid(tmp_path / "labelled"), SLICES)
    with pytest.raises(ReconError, match=r"--axes ky,kx,coil$"):
        read(save(tmp_path, "mat 5", k=FULL.transpose(1, 2, 0)))


def test_axes_override_fastmri_and_may_omit_those_of_length_one(tmp_path):
    path = save(tmp_path, "hdf5", kspace=SPARSE[None])
    for axes in (AXES, "slice,coil,phase,read", "1,coil,ky,kx"):
        np.testing.assert_array_equal(on_grid(path, axes=axes)[0], SPARSE)
    np.testing.assert_array_equal(on_grid(save(tmp_path, "mat 5", k=SPARSE), axes="coil,ky,kx,slice")[0], SPARSE)


def test_real_and_imaginary_parts_along_an_axis(tmp_path):
    whole = np.round(50 * SPARSE)
    path = save(tmp_path, "npy", k=np.stack([whole.real, whole.imag], -1).astype(np.int32))
    np.testing.assert_array_equal(on_grid(path, axes="coil,ky,kx,real/imag")[0], whole)
    with pytest.raises(ReconError, match=r"--axes coil,ky,kx,ri$"):
        read(path)


@pytest.mark.parametrize("kind", ARCHIVES)
def test_the_array_is_chosen_and_its_mask_and_noise_are_used(tmp_path, kind):
    samples = noise((COILS, 300))
    path = save(tmp_path, kind, raw=FULL, picture=np.abs(truth()), mask=ROWS_KEPT.astype(np.uint8), noise=samples.T)
    np.testing.assert_array_equal(on_grid(path, axes=AXES)[0], SPARSE)
    np.testing.assert_array_equal(np.hstack([line.data for line in read(path, axes=AXES)[2]]), samples)
    np.testing.assert_allclose(read_noise(path).covariance(COILS, 0), 2 * np.eye(COILS), atol=0.3)
    path = save(tmp_path, kind, first=FULL, second=SPARSE)
    np.testing.assert_array_equal(on_grid(path, "second", axes=AXES)[0], SPARSE)
    with pytest.raises(ReconError, match=r"--group: 'first' \(4, 40, 48\), 'second'"):
        read(path, axes=AXES)


@pytest.mark.parametrize("kind", ["npz", "mat 5", "hdf5"])
def test_text_is_no_trajectory(tmp_path, kind):
    np.testing.assert_array_equal(on_grid(save(tmp_path, kind, k=FULL, trajectory="cartesian"), axes=AXES)[0], FULL)


def test_a_field_of_a_matlab_structure(tmp_path):
    scan = {"note": "text", "cells": np.array([1, "a"], object), "inner": {"a": FULL, "b": 2 * FULL}, "te": 3.0}
    scipy.io.savemat(tmp_path / "scan.mat", {"scan": scan}, do_compression=True)
    np.testing.assert_array_equal(on_grid(tmp_path / "scan.mat", "scan.inner.b", axes=AXES)[0], 2 * FULL)


def test_every_point_of_a_mask_is_kept_even_one_alone_in_its_line(tmp_path):
    mask = np.random.default_rng(0).random((ROWS, COLUMNS)) < 0.6
    mask[15:25] = True
    mask[17, 9] = False
    for arrays in ({"kspace": FULL * mask}, {"kspace": FULL, "mask": mask}):
        header, lines, _ = read(save(tmp_path, "npz", **arrays), axes=AXES)
        (frame,) = assembled(header, lines).values()
        np.testing.assert_array_equal(frame.counts[0], mask)
        assert not header.findings


def test_matrix_and_field_of_view(tmp_path):
    path = save(tmp_path, "npz", kspace=oversample(FULL), matrix=[ROWS, COLUMNS])
    for description in ({"field_of_view": "240 mm"}, {"matrix": "48 X 40", "field_of_view": "(240, 200, 5)"}):
        (frame,) = assembled(*read(path, axes=AXES, **description)[:2]).values()
        np.testing.assert_allclose(frame.samples[:, 0], FULL, atol=1e-3)
        assert [axis.spacing for axis in frame.axes] == [5, 5, 5]
    for flag, text in [("matrix", "48.5"), ("matrix", "-48"), ("matrix", "48x40x3"), ("matrix", "5000")]:
        with pytest.raises(ReconError, match="matrix"):
            read(path, axes=AXES, **{flag: text})
    for text, cause in [("0.24", "metres"), ("240,5", "ambiguous"), ("nan", "positive"), ("24cm", "in mm")]:
        with pytest.raises(ReconError, match=cause):
            read(path, axes=AXES, field_of_view=text)


VOLUME = to_kspace(np.array([0.5, 0.8, 1, 1, 1, 0.9, 0.7, 0.6]), [0])[:, None, None, None] * FULL
OUTLINE = np.hypot(*np.ogrid[-20:20, -24:24]) < 15


@pytest.mark.parametrize(
    ("arrays", "axes", "sign"),
    [
        ({"k": FULL}, "ky,kx,coil", "middle of the coil axis"),
        ({"k": VOLUME}, "slice,coil,ky,kx", "middle of the slice axis"),
        ({"k": np.stack([FULL] * 6)}, "kz,coil,ky,kx", "does not peak near the middle of kz"),
        ({"k": to_image(FULL, [-1])}, AXES, "does not peak near the middle of kx"),
        ({"k": FULL, "mask": OUTLINE}, AXES, "outline"),
        ({"k": FULL * OUTLINE, "mask": OUTLINE}, AXES, None),
        ({"k": VOLUME}, "kz,coil,ky,kx", None),
        ({"k": FULL[:, 14:, 12:]}, AXES, None),
    ],
)
def test_axes_that_the_signal_contradicts_are_doubted(tmp_path, arrays, axes, sign):
    findings = read(save(tmp_path, "npz", **arrays), axes=axes)[0].findings
    assert [(one.code, sign in one.text) for one in findings] == [("array-doubted", True)] * bool(sign)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"k": to_image(FULL)}, "an image, and not k-space"),
        ({"k": np.abs(FULL)}, "is real"),
        ({"k": np.fft.ifftshift(FULL, (1, 2))}, "not centred.*kx and ky"),
        ({"k": FULL[:0]}, "empty"),
        ({"k": FULL[0, 0]}, "needs two axes"),
        ({"k": np.array([["a", "b"]] * 2)}, "must hold numbers"),
        ({"k": FULL, "mask": np.ones(7)}, "does not fit"),
        ({"k": np.zeros((300, 4, 4), complex)}, "300 coils exceed"),
    ],
)
def test_what_is_not_k_space(tmp_path, arrays, cause):
    with pytest.raises(ReconError, match=cause):
        read(save(tmp_path, "npz", **arrays), axes=AXES)


@pytest.mark.parametrize("kind", ["npy", "npz"])
def test_objects_are_not_unpickled(tmp_path, monkeypatch, kind):
    path = save(tmp_path, kind, scan=np.array({"kspace": FULL}))
    assert raw_data_in(path) == path
    monkeypatch.delattr(pickle, "load")
    with pytest.raises(ReconError, match="never unpickled"):
        read(path, axes=AXES)


@pytest.mark.parametrize("kind", KINDS)
def test_truncated_files(tmp_path, kind):
    path = save(tmp_path, kind, kspace=FULL)
    content = path.read_bytes()
    for size in (60, 100, len(content) // 2, len(content) - 9):
        path.write_bytes(content[:size])
        with pytest.raises(ReconError, match="truncated"):
            read(path, axes=AXES)


@pytest.mark.parametrize("kind", ["npz", "npz compressed", "mat 7"])
def test_a_changed_byte_fails_the_checksum(tmp_path, kind):
    content = bytearray(save(tmp_path, kind, kspace=FULL).read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "scan").write_bytes(content)
    with pytest.raises(ReconError, match="damaged"):
        read(tmp_path / "scan", axes=AXES)


def test_small_files_that_state_huge_arrays(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_STORED_ANYWAY", 2**10)
    zeros = np.zeros((8, 4, 128, 128), np.complex64)
    with h5py.File(tmp_path / "unwritten", "w") as file:
        file.create_dataset("k", (4000, 8, 320, 320), np.complex64, chunks=True)
    with zipfile.ZipFile(tmp_path / "bomb", "w", zipfile.ZIP_BZIP2) as archive, archive.open("k.npy", "w") as member:
        np.save(member, zeros)
    for path in (tmp_path / "unwritten", tmp_path / "bomb", save(tmp_path, "mat 7", k=zeros)):
        with pytest.raises(ReconError, match="limit of 500 times"):
            read(path, axes="slice,coil,ky,kx")


@pytest.mark.parametrize("way", ["link", "soft link", "virtual", "raw"])
def test_hdf5_data_in_other_files_is_not_followed(tmp_path, way):
    other = str(save(tmp_path, "hdf5", "other", k=SLICES))
    with h5py.File(tmp_path / "scan", "w") as file:
        if way == "virtual":
            layout = h5py.VirtualLayout(SLICES.shape, SLICES.dtype)
            layout[:] = h5py.VirtualSource(other, "k", SLICES.shape)
            file.create_virtual_dataset("kspace", layout)
        elif way == "raw":
            file.create_dataset("kspace", SLICES.shape, SLICES.dtype, external=[(other, 0, SLICES.nbytes)])
        else:
            file["te"], file["far"] = 1.0, h5py.ExternalLink(other, "k")
            file["kspace"] = h5py.SoftLink("/far") if way == "soft link" else h5py.ExternalLink(other, "k")
    with pytest.raises(ReconError, match="not followed"):
        read(tmp_path / "scan")


@pytest.mark.parametrize(
    ("counter", "dimension"),
    [("contrast", 5), ("set", 6), ("repetition", 10), ("phase", 11), ("slice", 13), ("average", 14)],
)
def test_barts_dimensions(tmp_path, counter, dimension):
    path = save_cfl(tmp_path / "k", in_barts_order(SLICES, (dimension, 3, 1, 0)))
    np.testing.assert_array_equal(on_grid(path, counter=counter), SLICES)
