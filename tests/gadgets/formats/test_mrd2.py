"""MRD 2, as its own library writes it."""

import datetime

import ismrmrd
import numpy as np
import pytest

from gadgets.export.raw_data import raw_data_in
from recon_core.errors import ReconError
from tests.support.arrays import read
from tests.support.layouts import COILS, COLUMNS, KEPT, ROWS, assembled, full_kspace, noise

mrd = pytest.importorskip("mrd")

FULL = full_kspace().astype(np.complex64)
WRITERS = [mrd.BinaryMrdWriter, mrd.NDJsonMrdWriter]
FLAGS = mrd.AcquisitionFlags


def header():
    space = mrd.EncodingSpaceType(
        matrix_size=mrd.MatrixSizeType(x=COLUMNS, y=ROWS, z=1),
        field_of_view_mm=mrd.FieldOfViewMm(x=96.0, y=80.0, z=5.0),
    )
    encoding = mrd.EncodingType(encoded_space=space, recon_space=space, trajectory=mrd.Trajectory.CARTESIAN)
    encoding.encoding_limits.kspace_encoding_step_1 = mrd.LimitType(maximum=ROWS - 1, center=ROWS // 2)
    encoding.parallel_imaging = mrd.ParallelImagingType(calibration_mode=mrd.CalibrationMode.EMBEDDED)
    return mrd.Header(
        encoding=[encoding],
        subject_information=mrd.SubjectInformationType(patient_birthdate=datetime.date(1961, 2, 3)),
        study_information=mrd.StudyInformationType(study_time=mrd.Time.from_components(13, 5, 7)),
        measurement_information=mrd.MeasurementInformationType(patient_position=mrd.PatientPosition.F_FS),
        experimental_conditions=mrd.ExperimentalConditionsType(h1resonance_frequency_hz=63_000_000),
        sequence_parameters=mrd.SequenceParametersType(t_e=[2.5, 5.0]),
        user_parameters=mrd.UserParametersType(user_parameter_long=[mrd.UserParameterLongType(name="n", value=-7)]),
    )


def acquisition(samples, row=0, flags=0, **fields):
    head = mrd.AcquisitionHeader(
        flags=FLAGS(flags), center_sample=COLUMNS // 2, channel_order=[*range(COILS)], **fields
    )
    head.idx.kspace_encode_step_1 = row
    return mrd.Acquisition(head=head, data=np.ascontiguousarray(samples))


def write(path, items, writer=mrd.BinaryMrdWriter):
    with writer(str(path)) as stream:
        stream.write_header(header())
        stream.write_data(iter(items))
    return path


ITEMS = [mrd.StreamItem.Acquisition(acquisition(FULL[:, row], row)) for row in KEPT]
IMAGE = mrd.StreamItem.ImageFloat(
    mrd.Image(
        head=mrd.ImageHeader(image_type=mrd.ImageType.MAGNITUDE),
        data=np.ones((1, 1, 3, 2), np.float32),
        meta={"a": [mrd.ImageMetaValue.String("b")]},
    )
)


@pytest.mark.parametrize("writer", WRITERS)
def test_header_and_samples_among_other_items(tmp_path, writer):
    wave = mrd.StreamItem.WaveformUint32(mrd.Waveform(data=np.full((2, 5), 70_000, np.uint32)))
    quiet = mrd.StreamItem.Acquisition(acquisition(noise((COILS, 64)), flags=FLAGS.IS_NOISE_MEASUREMENT))
    path = write(tmp_path / "scan", [quiet, wave, *ITEMS[:3], IMAGE, *ITEMS[3:]], writer)
    found, lines, (noise_line,) = read(path)
    (frame,) = assembled(found, lines).values()
    np.testing.assert_array_equal(frame.samples[:, 0, KEPT], FULL[:, KEPT])
    np.testing.assert_array_equal(noise_line.data, noise((COILS, 64)))
    ismrmrd.xsd.CreateFromDocument(found.xml)
    assert (found.patient["patientBirthdate"], found.study["studyTime"]) == ("1961-02-03", "13:05:07")
    assert (found.echo_times, found.resonance_frequency, found.user_parameters) == ((2.5, 5), 63e6, {"n": "-7"})
    assert (found.measurement["patientPosition"], found.encoding_space().calibration_mode) == ("FFS", "embedded")
    assert [axis.spacing for axis in frame.axes] == [5, 2, 2] and raw_data_in(path) == path


@pytest.mark.parametrize("writer", WRITERS)
def test_the_fields_of_an_acquisition(tmp_path, writer):
    flags = FLAGS.IS_REVERSE | FLAGS.LAST_IN_SLICE
    item = acquisition(FULL[:, 0], 300, flags, discard_post=2, position=np.float32([1, -2, 3]), user_int=[-5])
    item.head.idx.contrast, item.head.idx.user, item.head.read_dir = 3, [0, 9], np.float32([0, 1, 0])
    item.trajectory = np.arange(2 * COLUMNS, dtype=np.float32).reshape(2, -1)
    (line,) = read(write(tmp_path / "scan", [mrd.StreamItem.Acquisition(item)], writer))[1]
    assert [flag for flag in range(1, 65) if line.is_flag_set(flag)] == [8, ismrmrd.ACQ_IS_REVERSE]
    assert (line.idx.kspace_encode_step_1, line.idx.contrast, line.idx.user[1], line.discard_post) == (300, 3, 9, 2)
    assert (line.position[:], line.read_dir[:], line.user_int[0]) == ([1, -2, 3], [0, 1, 0], -5)
    np.testing.assert_array_equal(line.traj, item.trajectory.T)


def test_a_bucket_gives_its_reference_lines_their_flag(tmp_path):
    bucket = mrd.AcquisitionBucket(data=[ITEMS[0].value], ref=[ITEMS[1].value])
    lines = read(write(tmp_path / "scan", [mrd.StreamItem.AcquisitionBucket(bucket)]))[1]
    assert [line.is_flag_set(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION) for line in lines] == [True, False]


@pytest.mark.parametrize("writer", WRITERS)
def test_refusals(tmp_path, writer):
    path = write(tmp_path / "scan", ITEMS, writer)
    content = path.read_bytes()
    for size in (20, 22_000, len(content) - 3):
        path.write_bytes(content[:size])
        with pytest.raises(ReconError, match="truncated"):
            read(path)
    with pytest.raises(ReconError, match="holds images, and no raw data"):
        read(write(path, [IMAGE], writer))
    with pytest.raises(ReconError, match="70000 exceeds the limit"):
        read(write(path, [mrd.StreamItem.Acquisition(acquisition(FULL[:, 0], 70_000))], writer))


def test_a_measured_scan_of_release_2_2(shared):
    found, lines, _ = read(shared / "data/mrd/marge_mrd2.mrd")
    (frame,) = assembled(found, lines).values()
    assert frame.samples.shape == (1, 10, 60, 60) and found.system["systemVendor"] == "PhysioMRI"
    assert np.abs(np.unravel_index(np.abs(frame.samples[0]).argmax(), (10, 60, 60)) - np.array([5, 30, 30])).max() <= 1
