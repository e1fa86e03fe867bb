"""From a file to labelled arrays."""

from pathlib import Path

import numpy as np
import pytest

import gadgets
from recon_core import ReconError, reconstruct, reconstruct_volume
from recon_core.numerics.fourier import to_kspace
from tests.support.layouts import COMPLETE, KEPT, ROWS, full_kspace, lines_of, noise, write_hdf5
from tests.support.online import read_images, small_scan


def test_each_image_lies_under_its_counters(tmp_path):
    scan, times = (
        small_scan(slices=2, contrasts=2, phases=3),
        "<sequenceParameters><TE>4</TE><TE>9</TE></sequenceParameters>",
    )
    path = scan._replace(xml=scan.xml.replace("</encoding>", f"</encoding>{times}")).write(tmp_path / "scan.h5")
    options = {"max_steps": 30, "joint": "none", "posterior_samples": 2, "phase": True}
    data = gadgets.reconstruct_file(path, output=tmp_path / "out.h5", workers=1, **options)
    assert data["samples"].sizes == {"cardiac_phase": 3, "contrast": 2, "slice": 2, "sample": 2, "y": 32, "x": 40}
    for image in read_images(tmp_path / "out.h5"):
        found = data.sel(cardiac_phase=image.phase, contrast=image.contrast, slice=image.slice)
        name = {1: "mean", 2: "std", 5: "phase", 6: "samples", 10: "phase_std"}[image.image_series_index]
        pixels = found[name][(image.image_index - 1) % 2] if name == "samples" else found[name]
        np.testing.assert_array_equal(pixels, image.data[0, 0])
        assert found["verdict"] == image.meta["bayesrecon_verdict"] == data.attrs["verdict"]
    assert (data["x"][20], data["x"][21], *np.diff(data["slice_location"])) == (0, 6, 5)
    assert data["echo_time"].values.tolist() == [4, 9]
    assert gadgets.load_result(tmp_path / "out.h5").identical(data)
    with pytest.raises(ReconError, match="already exists"):
        gadgets.reconstruct_file(path, output=tmp_path / "out.h5", **options)


def test_a_frame_that_fails_is_named_and_the_others_are_kept(tmp_path, caplog):
    kspace = full_kspace()
    lines = lines_of(kspace) + lines_of(kspace, slice=1) + lines_of(kspace, repetition=1)
    lines += lines_of(np.nan * kspace, slice=1, repetition=1)
    data = gadgets.reconstruct_file(write_hdf5(tmp_path / "scan.h5", COMPLETE, lines), workers=1)
    assert data["verdict"].values.tolist() == [["sound", "sound"], ["sound", "missing"]]
    assert data["mean"].isnull().sum() == data["mean"][1, 1].isnull().sum() == kspace[0].size
    assert "slice 1, repetition 1" in data.attrs["errors"] and "NaN" in caplog.text


def test_a_result_of_the_first_release_opens():
    data = gadgets.load_result(Path(__file__).parents[2] / "test_data" / "result_format_1.h5")
    assert data["phase"].dims == ("slice", "y", "x") and data["verdict"].values.tolist() == ["doubtful"] * 2
    assert data["std"].sum(["y", "x"]).values == pytest.approx([2829.676, 2450.915])


def test_arrays_give_the_pixels_of_their_file(tmp_path):
    kspace, mask = full_kspace(), np.isin(np.arange(ROWS), KEPT)
    data = gadgets.reconstruct_file(write_hdf5(tmp_path / "slice.h5", COMPLETE, lines_of(kspace)), max_steps=40)
    np.testing.assert_array_equal(data["std"][0], reconstruct(kspace, mask, max_steps=40).std)

    volume = to_kspace(full_kspace(noise_std=0)[:, None, :, 12:36] * np.hanning(8)[1:-1, None, None], [1])
    volume = (volume + noise(volume.shape)).astype(np.complex64)
    lines = [line for step in range(6) for line in lines_of(volume[:, step], kspace_encode_step_2=step)]
    header = COMPLETE.but(encoded=(24, ROWS, 6), recon=(24, ROWS, 6))
    data = gadgets.reconstruct_file(write_hdf5(tmp_path / "volume.h5", header, lines), max_steps=40, workers=1)
    np.testing.assert_array_equal(data["std"], reconstruct_volume(volume, mask, max_steps=40).std)
