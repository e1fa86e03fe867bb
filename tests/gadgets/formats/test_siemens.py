"""Siemens files of product sequences, written here in both layouts."""

import random
import struct
import sys
from dataclasses import replace

import ismrmrd
import numpy as np
import pydicom
import pytest
import twixtools

from gadgets.cli import main
from gadgets.formats.sources import open_source
from gadgets.offline.replay import read_noise
from recon_core.calibration.ramps import Trapezoid
from recon_core.errors import ReconError
from tests.support import twix
from tests.support.twix import SIZE, VIEW, Line, Measurement, likeness, noise, product_lines, reconstructed, write_dat

PLAIN = Measurement(product_lines())


def read(path, *arguments, **keywords):
    with open_source(path, *arguments, **keywords) as source:
        return source.header, list(source.acquisitions())


def flagged(lines, flag):
    return [line for line in lines if line.is_flag_set(flag)]


@pytest.mark.parametrize(("is_vd", "states_length"), [(False, False), (True, True), (True, False)])
def test_the_samples_are_those_that_twixtools_reads(tmp_path, is_vd, states_length):
    path = write_dat(tmp_path / "scan.dat", PLAIN, is_vd=is_vd, states_length=states_length)
    theirs = twixtools.read_twix(str(path), verbose=False, parse_geometry=False, parse_pmu=False)[-1]["mdb"]
    header, lines = read(path.rename(tmp_path / "any name"))
    assert [line.idx.kspace_encode_step_1 for line in lines] == [line.cLin for line in theirs] == [*range(SIZE)]
    np.testing.assert_array_equal([line.data for line in lines], np.complex64([line.samples for line in PLAIN.lines]))
    np.testing.assert_allclose([lines[0].read_dir, lines[0].phase_dir, lines[0].slice_dir], twix.AXES, atol=1e-6)
    assert ismrmrd.xsd.CreateFromDocument(header.xml).encoding[0].encodedSpace.matrixSize.x == 2 * SIZE


def test_each_flow_encoding_has_its_venc(tmp_path):
    flow = {f"sAngio.sFlowArray.asElm[{index}].nVelocity": venc for index, venc in enumerate((150, 60, 99))}
    for size, wanted in ((0, {}), (2, {"VENC_0": "150", "VENC_1": "60"})):
        measurement = replace(PLAIN, settings=flow | {"sAngio.sFlowArray.lSize": size})
        header, _ = read(write_dat(tmp_path / f"{size}.dat", measurement))
        assert {name: value for name, value in header.user_parameters.items() if "VENC" in name} == wanted


def test_slices_bipolar_echoes_and_averages_lie_where_the_object_is(tmp_path):
    lines = [
        line
        for average in (0, 1)
        for number, depth in enumerate((-8, 8, 0))
        for echo in (0, 1)
        for line in product_lines(depth=depth, flags=twix.REVERSED * echo, slice=number, echo=echo, average=average)
    ]
    junk = [
        Line(99 * noise((3, 64)), flags, {"line": 16})
        for flags in (twix.FEEDBACK, twix.PHASE_CORRECTION, twix.SIDE_DATA)
    ]
    images = reconstructed(write_dat(tmp_path / "scan.dat", Measurement(junk + lines)), "--dicom")
    assert len(images) == 6 and images[0].data.shape[-2:] == (SIZE, SIZE) and likeness(images) > 0.98
    files = [pydicom.dcmread(path) for path in (tmp_path / "scan_result_dicom").rglob("*.dcm")]
    assert {float(file.EchoTime) for file in files} == {3, 7.5} and "InversionTime" not in files[0]
    fields = ("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition")
    assert [files[0].get(name) for name in fields] == ["Müller^Test", "007", "19810203", "F", "FFS"]


def test_interleaved_slices_come_one_after_the_other_unless_the_order_is_to_be_kept(tmp_path):
    lines = [line for row in range(4) for number in (0, 1) for line in product_lines([row], slice=number)]
    path = write_dat(tmp_path / "scan.dat", Measurement(lines))
    assert [line.scan_counter for line in read(path)[1]] == [1, 3, 5, 7, 2, 4, 6, 8]
    assert [line.scan_counter for line in read(path, as_measured=True)[1]] == [*range(1, 9)]


def test_info_does_not_name_the_patient(tmp_path, capsys):
    assert main(["info", str(write_dat(tmp_path / "scan.dat", PLAIN))]) == 0
    said = capsys.readouterr().out
    assert "Siemens raw data of E11" in said and "ller" not in said and "007" not in said


def test_an_inversion_keeps_its_time(tmp_path):
    header, _ = read(write_dat(tmp_path / "scan.dat", replace(PLAIN, settings={"sPrepPulses.ucInversion": "0x2"})))
    assert header.inversion_time(0, 0) == 300


def test_phase_oversampling_partial_fourier_and_a_separate_reference(tmp_path):
    lines = product_lines(range(0, 34, 2), centre=14, view=1.25 * VIEW)
    reference = product_lines(range(16), centre=8, view=1.25 * VIEW, flags=twix.REFERENCE, seed=1)
    settings = {"sPat.lAccelFactPE": 2, "sPat.ucRefScanMode": 4, "sKSpace.lPhaseEncodingLines": 40}
    path = write_dat(tmp_path / "scan.dat", Measurement(reference + lines, settings, {"phaseOversampling": 0.25}))
    (image,) = reconstructed(path)
    assert (
        image.data.shape[-2:] == (SIZE, SIZE) and image.field_of_view[:] == [VIEW, VIEW, 4] and likeness([image]) > 0.98
    )


def test_a_volume_with_slice_oversampling(tmp_path):
    lines = [line for partition in range(20) for line in product_lines(kz=(partition, 10, 100))]
    settings = {"sKSpace.lImagesPerSlab": 16, "sKSpace.lPartitions": 20, "sKSpace.dSliceOversamplingForDialog": 0.25}
    settings["sSliceArray.asSlice[0].dThickness"] = 80.0
    images = reconstructed(write_dat(tmp_path / "scan.dat", Measurement(lines, settings)))
    assert len(images) == 16 and images[0].field_of_view[2] == 5 and likeness(images[4:13]) > 0.98


def survey(*elements, name="AdjCoilSens", levels=(1, 2, 3, 4)):
    lines = [Line(noise((len(elements), 256), n) * np.c_[levels[: len(elements)],], twix.NOISE) for n in range(8)]
    lines += [
        Line(noise((channels, 16)), 0, {"line": 1, "set": body}) for body, channels in enumerate((len(elements), 2))
    ]
    return Measurement(lines, parameters={"ProtocolName": name}).named(*elements)


@pytest.mark.parametrize("states_length", [True, False])
def test_noise_comes_from_the_last_earlier_measurement_of_the_same_coils(tmp_path, states_length):
    measurements = survey("H1", "H2", "H3", levels=(9, 9, 9)), survey("H3", "S1", "H1", "H2"), survey("S1", "S2", "S3")
    path = write_dat(tmp_path / "scan.dat", *measurements, PLAIN.named("H1", "H2", "H3"), states_length=states_length)
    header, lines = read(path)
    quiet = flagged(lines, ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    assert len(lines) == SIZE + 8 and lines[:8] == quiet and len(header.encoding_spaces) == 1
    np.testing.assert_allclose(np.real([line.data for line in quiet]).std((0, 2)), [1.5, 2, 0.5], rtol=0.06)
    assert (quiet[0].sample_time_us, lines[-1].sample_time_us) == (5, 10)
    assert read(path, "3")[0].coil_names == ("::S1", "::S2", "::S3") and read_noise(f"{path}:2").lines == 8
    with pytest.raises(ReconError, match=r"no measurement 'se', only 1 \('AdjCoilSens'\), .* 4 \('gre'\)"):
        read(path, "se")


def test_a_survey_of_the_coils_comes_on_request_and_alone_is_no_scan(tmp_path):
    path = write_dat(tmp_path / "scan.dat", survey("H3", "S1", "H1", "H2"), PLAIN.named("H1", "H2", "H3"))
    header, lines = read(path, with_survey=True)
    lines = flagged(lines, ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA)
    assert [(line.idx.set, line.active_channels, line.encoding_space_ref) for line in lines] == [(0, 3, 1), (1, 2, 1)]
    assert len(header.encoding_spaces) == 2
    alone = write_dat(tmp_path / "adjustment.dat", survey("H1", "H2", "H3"))
    assert read_noise(alone).lines == 8
    with pytest.raises(ReconError, match="only an adjustment of the coils"):
        read(alone)


def test_lines_of_low_gain_are_raised_to_the_others(tmp_path):
    factors = np.array([2 + 0.2j, 1.9, 2.1 - 0.1j])
    lines = [replace(one, samples=one.samples / factors[:, None], flags=twix.LOW_GAIN) for one in PLAIN.lines[12:20]]
    rows = " ".join(f'{{ {{ "H" }} {{ 2.5 }} {{ {one.real} }} {{ {one.imag or ""} }} }}' for one in factors)
    mixed = Measurement(PLAIN.lines[:12] + lines + PLAIN.lines[20:], text=f'<ParamArray."CoilSelects"> {{ {rows} }}')
    _, lines = read(write_dat(tmp_path / "scan.dat", mixed))
    np.testing.assert_allclose([line.data for line in lines], [line.samples for line in PLAIN.lines], rtol=1e-5)
    assert not flagged(lines, ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alRegridRampupTime[0]": 99, "alRegridRampdownTime[0]": 99, "alRegridMode[0]": 4}, "sinusoidal"),
        ({"ucSequenceType": 32}, "spectroscopy"),
        ({"sKSpace.ucTrajectory": 2}, "hold no trajectory"),
        ({"sSliceAcceleration.lMultiBandFactor": 2}, "multiband"),
        ({"sKSpace.lBaseResolution": 60000}, "exceeds the limit of 4096"),
        ({"alTE[999999999]": 1}, "protocol cannot be parsed"),
    ],
)
def test_what_cannot_be_reconstructed_is_refused(tmp_path, capsys, settings, message):
    path = write_dat(tmp_path / "scan.dat", replace(PLAIN, settings=settings))
    assert main(["recon", str(path), "-o", str(tmp_path / "out.h5")]) == 1
    assert message in (said := capsys.readouterr().err) and said.count("\n") == 1


@pytest.mark.parametrize(("is_vd", "states_length"), [(False, False), (True, True), (True, False)])
def test_a_file_cut_anywhere_is_truncated(tmp_path, is_vd, states_length):
    content = write_dat(path := tmp_path / "scan.dat", PLAIN, is_vd=is_vd, states_length=states_length).read_bytes()
    first, length = 10240 * (1 + is_vd), len(PLAIN.lines[0].packed(is_vd, 0))
    for size in (30, 5000, first - 1, first, first + 100, first + 7 * length, first + SIZE * length - 1):
        path.write_bytes(content[:size])
        with pytest.raises(ReconError, match="the Siemens file is truncated"):
            read(path)


def test_sizes_that_the_file_cannot_hold_are_refused(tmp_path):
    content = write_dat(path := tmp_path / "scan.dat", PLAIN, is_vd=False).read_bytes()
    for place, patch, message in [
        (0, struct.pack("<I", 2**31), "protocol of 2147483648 bytes exceeds the limit"),
        (10240 + 28, struct.pack("<HH", 65535, 65535), "65535 coils exceed the limit"),
        (10240 + 28, struct.pack("<HH", 65535, 200), "ends within line 1"),
        (10240, bytes(4096), "line 1 has no length"),
    ]:
        path.write_bytes(content[:place] + patch + content[place + len(patch) :])
        with pytest.raises(ReconError, match=message):
            read(path)


def test_damage_anywhere_gives_lines_or_a_refusal(tmp_path):
    small = Measurement([Line(noise((1, 4)), 0, {"line": row}, (2, 2, 0)) for row in range(4)]).named("H1")
    content, generator = write_dat(path := tmp_path / "scan.dat", survey("H1"), small).read_bytes(), random.Random(0)
    places, outcomes = [place for place, byte in enumerate(content) if byte and not 20480 < place < 38000], set()
    for _ in range(150):
        damaged = bytearray(content)
        for place in generator.sample(places, 6):
            damaged[place] = generator.choice([0, 255, *b'-9e.[]"{}'])
        path.write_bytes(damaged)
        try:
            outcomes.add(bool(read(path, with_survey=True)[1]))
        except ReconError:
            outcomes.add(None)
    assert {True, None} <= outcomes


def test_without_its_library_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "twixtools", None)
    with pytest.raises(ReconError, match="needs the package twixtools: install bayesrecon with its 'formats' extra"):
        read(write_dat(tmp_path / "scan.dat", PLAIN))


def echo_planar_lines(depths, rows, flags=0, slice_=0):
    """Three navigators and a train, as the scanner records them off centre. Each further depth is shifted by half."""
    trapezoid, lines = Trapezoid(100, 200, 100, 40, 5.0, 2 * SIZE), []
    lag = trapezoid.positions(SIZE) - (trapezoid.times - 200) * trapezoid.speed(SIZE)
    for echo, row in enumerate([SIZE // 2] * 3 + list(rows)):
        sign = 1 if echo % 2 else -1
        k = np.stack(np.broadcast_arrays(sign * trapezoid.positions(SIZE), row - SIZE // 2, 0), 1) / twix.VIEW
        coils = (np.exp(0.1j * depth * np.arange(3))[:, None] * twix.signal(k, depth) for depth in depths)
        samples = sum(own * (-1) ** (band * row) for band, own in enumerate(coils))
        samples = samples * np.exp(sign * (0.3j + 2j * np.pi * lag * (twix.CENTRE @ twix.READ) / twix.VIEW))
        own = flags | twix.REVERSED * (sign < 0) | twix.PHASE_CORRECTION * (echo < 3)
        counters = {"line": row, "slice": slice_, "segment": int(sign < 0)}
        samples = samples + twix.noise(samples.shape, [echo, slice_, flags])
        lines.append(twix.Line(samples, own, counters, (SIZE, SIZE // 2, 0), depths[0]))
    return lines


@pytest.mark.parametrize("depths", [(0.0,), (-8.0, 8.0)])
def test_epi_and_multiband_lie_where_they_should(tmp_path, depths):
    times = {"RampupTime": 100, "FlattopTime": 200, "RampdownTime": 100, "DelaySamplesTime": 40, "DestSamples": 64}
    settings = {f"alRegrid{name}[0]": value for name, value in times.items()}
    settings |= {
        "ucSequenceType": 4,
        "sRXSPEC.alDwellTime[0]": 5000,
        "sSliceAcceleration.lMultiBandFactor": len(depths),
    }
    references = [echo_planar_lines([depth], range(6, 26), twix.REFERENCE, n) for n, depth in enumerate(depths)]
    lines = [*(line for own in references for line in own), *echo_planar_lines(depths, range(SIZE))]
    images = twix.reconstructed(write_dat(tmp_path / "scan.dat", twix.Measurement(lines, settings)))
    assert len(images) == len(depths) and twix.likeness(images) > 0.993
