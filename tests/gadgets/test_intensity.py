"""Intensity correction of raw data: where the body coil's scan comes from, and that all entrances agree."""

import json
import threading
from dataclasses import replace

import ismrmrd
import numpy as np
import pydicom
import pytest
from scipy.ndimage import binary_erosion, gaussian_filter

from gadgets import load_result, reconstruct_file
from gadgets.cli import main
from gadgets.mrd.header import parse_header
from gadgets.pipeline import SliceImages, reconstruct_scan
from recon_core.settings import Settings
from recon_core.simulation import radial_trajectory, sample_along
from tests.support import twix
from tests.support.layouts import COMPLETE, acquisition, pixels, run_pipeline, shuffled, write_hdf5
from tests.support.online import Scan, assert_same_series, offline, read_images, through_gadget
from tests.support.shading import PRESCAN, SURVEY, TURNED, View, array, body, head, prescan, variation

OPTIONS = {"max-steps": 20, "intensity-correction": True}
CORRECTED = Settings(threads=1).updated(OPTIONS)
SLICE = View()
STACK = [View(centre=(0, 0, height)) for height in (-30, 30)]
STACK_HEADER = SLICE.header(counts=(("slice", 2),))


def stack_lines(views=STACK, **fields):
    return [line for index, view in enumerate(views) for line in view.lines(slice=index, seed=index, **fields)]


def stack_variation(images, subject=head):
    return variation(np.concatenate([view.ratios(image, subject) for view, image in zip(STACK, images, strict=True)]))


def recon(folder, *flags):
    return main(
        [str(word) for word in ("recon", folder / "scan.h5", "-o", folder / "out.h5", "--max-steps", 20, *flags)]
    )


def coarser_turned_slices():
    views = [View((20, 24, 1), (240, 260, 8), TURNED, (10, -8, height)) for height in (34, 0, -26)]
    return views[0].header(coils=2, counts=(("slice", 3),)), stack_lines(views, coils=body)


def sagittal_volume_of_another_vendor():
    return PRESCAN.header(coils=2, vendor="SIEMENS"), PRESCAN.lines(body, conjugate=True)


def radial_slices():
    points, lines = radial_trajectory(32, 50), []
    for index, view in enumerate(STACK):
        samples = sample_along((body(view.points) * head(view.points))[:, 0], points)
        for shot, own in enumerate(np.float32(points / 32)):
            lines.append(acquisition(samples[:, shot], shot, trajectory=own, slice=index, position=view.centre))
    return SLICE.header(coils=2, trajectory="radial"), lines


def slices_without_geometry():
    lines = stack_lines([replace(view, matrix=(24, 20, 1)) for view in STACK], coils=body)
    for line in lines:
        line.read_dir[:] = line.phase_dir[:] = line.slice_dir[:] = line.position[:] = (0, 0, 0)
    return View((24, 20, 1), (24, 20, 1)).header(coils=2), lines


@pytest.mark.parametrize(
    "body_scan", [coarser_turned_slices, sagittal_volume_of_another_vendor, radial_slices, slices_without_geometry]
)
def test_a_body_coil_file_of_any_geometry_evens_out_all_slices_together(tmp_path, body_scan):
    scan, other = write_hdf5(tmp_path / "scan.h5", STACK_HEADER, stack_lines()), tmp_path / "body.h5"
    plain = reconstruct_file(scan, max_steps=20)["mean"].values
    data = reconstruct_file(scan, body_coil=write_hdf5(other, *body_scan()), max_steps=20)
    assert stack_variation(plain) > 0.12 and stack_variation(data["mean"].values) < 0.05
    assert data["mean"].values.sum() == pytest.approx(plain.sum(), rel=0.02)
    assert list(data["intensity_source"]) == ["body coil"] * 2


def test_a_volume_gets_one_gain_that_is_smooth_across_its_slices():
    view = View((20, 20, 8), (200, 200, 120))
    lines = view.lines() + view.lines(body)
    plain, corrected = (
        np.array([*map(pixels, run_pipeline(view.header(), lines, settings)[0])])
        for settings in (replace(CORRECTED, intensity_correction=False), CORRECTED)
    )
    assert variation(view.ratios(plain)) > 0.12 and variation(view.ratios(corrected)) < 0.05


def other_contrast(points):
    return head(points) * (1 - points[..., 1] / 150)


def flagged_prescan_first():
    complete = {"parallel_extra": COMPLETE.parallel_extra}
    header = STACK_HEADER.but(extra=PRESCAN.header(**complete).encoding + COMPLETE.extra, **complete)
    return header, prescan(other_contrast, flags=[SURVEY], encoding_space_ref=1) + stack_lines()


def flagged_prescan_among_the_lines():
    header, lines = flagged_prescan_first()
    return header, [lines[-1], *shuffled(lines[:-1])]


def unflagged_body_coil_last():
    return STACK_HEADER, stack_lines() + stack_lines(coils=body)


@pytest.mark.parametrize("layout", [flagged_prescan_first, flagged_prescan_among_the_lines, unflagged_body_coil_last])
def test_the_scans_own_body_coil_serves_at_all_three_entrances(server, tmp_path, layout):
    header, lines = layout()
    scan = Scan(header.xml, lines)
    expected = offline(scan, tmp_path, OPTIONS)
    assert stack_variation([image.data for image in expected[:2]]) < 0.05
    assert {image.meta["bayesrecon_intensity_source"] for image in expected} == {"body coil"}
    reply = server.ask(scan.messages(OPTIONS))
    assert_same_series(reply.images, expected)
    assert "left out" not in reply.log
    if layout is flagged_prescan_first:
        assert_same_series(through_gadget(scan.for_gadget(OPTIONS)).images, expected)


def test_a_prescan_in_another_group_is_found_by_its_name_and_keeps_the_scans_coils(tmp_path, capsys):
    def with_unused_element(points):
        return np.concatenate([5 * array(points)[3:], array(points)])

    def with_idle_channels(points):
        return np.concatenate([body(points), np.zeros((3, *points.shape[:-1]))])

    lines = PRESCAN.lines(with_unused_element, other_contrast) + PRESCAN.lines(
        with_idle_channels, other_contrast, set=1
    )
    name = "<measurementInformation><protocolName>AdjCoilSens</protocolName></measurementInformation>"
    path = write_hdf5(tmp_path / "scan.h5", PRESCAN.header(coil_names=tuple("XABCD"), extra=name), lines, "dataset_1")
    write_hdf5(path, STACK_HEADER.but(coil_names=tuple("ABCD")), stack_lines(), "dataset_2")
    assert stack_variation(reconstruct_file(path, **OPTIONS)["mean"].values) < 0.05
    assert main(["info", str(path), "--intensity-correction"]) == 0
    assert "16 × 16 × 16 (slices, rows, columns), compared with the same scan by the array" in capsys.readouterr().out


def test_the_prescan_of_a_siemens_file_is_used(tmp_path):
    def measured(view, coils, number=0):
        """In the axes of the file's own slice."""
        centres = [size // 2 for size in view.matrix]
        return [
            twix.Line(one.data, 0, {"line": y, "partition": z, "set": number}, tuple(centres))
            for one in view.lines(coils, conjugate=True)
            for y, z in [(one.idx.kspace_encode_step_1, one.idx.kspace_encode_step_2)]
        ]

    def protocol(size, view):
        slab = {f"sSliceArray.asSlice[0].d{name}": view for name in ("ReadoutFOV", "PhaseFOV")}
        return slab | {"sKSpace.lBaseResolution": size, "sKSpace.lPhaseEncodingLines": size}

    cube, once = View((16, 16, 16), (260, 260, 260)), {"flReadoutOSFactor": 1.0}
    volume = {"sKSpace.ucDimension": 4, "sKSpace.lPartitions": 16, "sSliceArray.asSlice[0].dThickness": 260.0}
    survey = twix.Measurement(
        measured(cube, array) + measured(cube, body, 1),
        protocol(16, 260.0) | volume,
        once | {"ProtocolName": "AdjCoilSens"},
    )
    scan = twix.Measurement(measured(SLICE, array), protocol(32, 200.0), once)
    data = reconstruct_file(twix.write_dat(tmp_path / "scan.dat", survey, scan), **OPTIONS)
    assert list(data["intensity_source"]) == ["body coil"] and variation(SLICE.ratios(data["mean"].values)) < 0.03


def test_all_frames_of_a_slice_share_a_gain_in_any_order_and_a_nulled_first_echo_does_no_harm():
    def uniform(points):
        return 100.0 * (head(points) > 0)

    subjects = {(0, 0): lambda points: 0.01 * head(points), (0, 1): uniform, (1, 0): other_contrast, (1, 1): head}
    frames = [SLICE.lines(subject=own, repetition=key[0], contrast=key[1]) for key, own in subjects.items()]
    header, gains = SLICE.header(counts=(("contrast", 2), ("repetition", 2))), []
    plain, _ = run_pipeline(header, [line for own in frames for line in own], Settings(max_steps=20))
    for order in (frames, frames[::-1]):
        slices, _ = run_pipeline(header, [line for own in order for line in own], CORRECTED)
        gains += [pixels(after, 2) / pixels(before, 2) for after, before in zip(slices, plain, strict=True)]
    np.testing.assert_allclose(gains, [gains[0]] * 8, rtol=1e-6)
    assert variation(SLICE.ratios(pixels(slices[1]), uniform)) < 0.02


def test_a_slice_that_is_sent_again_gets_the_gain_of_all_its_lines():
    header = parse_header(SLICE.header().but(extra=PRESCAN.header().encoding).xml)
    first = PRESCAN.lines(body, flags=[SURVEY], encoding_space_ref=1) + SLICE.lines()
    first[-1].set_flag(ismrmrd.ACQ_LAST_IN_SLICE)
    late, sent = SLICE.lines(subject=other_contrast, seed=3, average=1), threading.Event()

    def live():
        yield from first
        assert sent.wait(60)
        yield from late

    images = []
    for result in reconstruct_scan(header, live(), CORRECTED):
        if isinstance(result, SliceImages):
            images.append(pixels(result))
            sent.set()
    (whole,) = (one for one in reconstruct_scan(header, first + late, CORRECTED) if isinstance(one, SliceImages))
    assert len(images) == 2
    np.testing.assert_array_equal(images[1], pixels(whole))


def test_a_slice_that_the_body_coil_misses_says_so_and_every_export_names_the_source(tmp_path):
    write_hdf5(tmp_path / "scan.h5", STACK_HEADER, stack_lines())
    other = write_hdf5(tmp_path / "body.h5", SLICE.header(coils=2), STACK[0].lines(body))
    assert recon(tmp_path, "--body-coil", other, "--dicom", "--nifti", "--phase") == 0
    assert "shows only 0% of the object" in str(load_result(tmp_path / "out.h5")["warnings"].values[1])
    sidecar = json.loads((tmp_path / "out_nifti/std.json").read_text())
    assert sidecar["intensity_source"] == ["body coil", "image"] and sidecar["options"]["intensity-correction"]
    assert sidecar["reading"]["body-coil"] == sidecar["inputs"][1]
    first, second, phase = (
        pydicom.dcmread(tmp_path / f"out_dicom/{name}.dcm") for name in ("mean_0001", "std_0002", "phase_0001")
    )
    assert "NORM" in first.ImageType and "NORM" in second.ImageType and "NORM" not in phase.ImageType
    assert "from the body coil" in first.ImageComments and "corrected from the image" in second.ImageComments
    assert json.loads(first.DerivationDescription)["reading"] == sidecar["reading"]


@pytest.mark.parametrize(
    ("lines", "flags", "cause"),
    [
        (SLICE.lines(), (), "body.h5: it is no scan by the body coil: it has 4 channels"),
        (SLICE.lines(body)[::2], (), "body.h5: it cannot serve as the body coil's scan: the centre of its k-space"),
        (SLICE.lines(body, flags=[ismrmrd.ACQ_IS_NOISE_MEASUREMENT]), (), "body.h5: it holds no lines"),
        (SLICE.lines(body), ("--no-intensity-correction",), "cannot go with"),
        (SLICE.lines(body), ("-o", "body.h5", "--overwrite"), "body.h5"),
    ],
    ids=["array", "undersampled", "noise", "contradiction", "overwrite"],
)
def test_a_body_coil_file_that_cannot_serve_is_refused_and_kept(tmp_path, monkeypatch, capsys, lines, flags, cause):
    monkeypatch.chdir(tmp_path)
    write_hdf5(tmp_path / "scan.h5", SLICE.header(), SLICE.lines())
    content = write_hdf5(tmp_path / "body.h5", SLICE.header(), lines).read_bytes()
    assert recon(tmp_path, "--body-coil", "body.h5", *flags) in (1, 2)
    assert cause in capsys.readouterr().err
    assert (tmp_path / "body.h5").read_bytes() == content and not (tmp_path / "out.h5").exists()


def test_a_body_coil_file_travels_to_a_server_as_a_survey(server, tmp_path):
    path = write_hdf5(tmp_path / "scan.h5", STACK_HEADER, stack_lines())
    body_coil = write_hdf5(tmp_path / "body.h5", *coarser_turned_slices())
    words = [
        "send",
        path,
        "-o",
        tmp_path / "sent.h5",
        "--port",
        server.port,
        "--max-steps",
        20,
        "--body-coil",
        body_coil,
    ]
    assert main([*map(str, words)]) == 0
    assert recon(tmp_path, "--body-coil", tmp_path / "body.h5") == 0
    assert_same_series(read_images(tmp_path / "sent.h5"), read_images(tmp_path / "out.h5"))


def test_a_measured_brain_becomes_as_even_as_the_body_coils_image(shared):
    scan, other = (shared / f"data/siemens/xa61_brain_{name}.dat" for name in ("16ch", "bodycoil"))
    reference = gaussian_filter(reconstruct_file(other, max_steps=20)["mean"].values[0], 2)
    inside = binary_erosion(reference > 0.4 * reference.max())
    plain, corrected = (
        gaussian_filter(reconstruct_file(scan, body_coil=path, max_steps=20)["mean"].values[0], 2) / reference
        for path in (None, other)
    )
    assert variation(plain[inside]) > 0.12 and variation(corrected[inside]) < 0.03
