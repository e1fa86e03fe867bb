"""Marks at known places in the patient go through a scan and `bayesrecon recon`, and are found in each format."""

import ismrmrd
import nibabel
import numpy as np
import pydicom
import pytest
from scipy.spatial.transform import Rotation

from gadgets.cli import main
from recon_core.numerics.fourier import to_kspace

ROWS, COLUMNS, ROW_MM, COLUMN_MM = 36, 50, 3.0, 2.0
READ, PHASE, NORMAL = Rotation.from_euler("xyz", [25, -40, 65], degrees=True).as_matrix()
CENTRES = [np.array([12.0, -30.0, 45.0]) + depth * NORMAL for depth in (0, 14, 7)]  # interleaved, with gaps
#: Axes (slice, mark, xyz), the brightest mark first. No flip or turn maps them onto each other.
MARKS = np.array(
    [
        [centre + (across + 3 * index) * READ + down * PHASE for across, down in ((-25, -20), (21, -8), (-6, 27))]
        for index, centre in enumerate(CENTRES)
    ]
)
SPACE = f"""<matrixSize><x>{COLUMNS}</x><y>{ROWS}</y><z>1</z></matrixSize>
<fieldOfView_mm><x>{COLUMNS * COLUMN_MM}</x><y>{ROWS * ROW_MM}</y><z>4</z></fieldOfView_mm>"""
HEADER = f"""<ismrmrdHeader><encoding><encodedSpace>{SPACE}</encodedSpace><reconSpace>{SPACE}</reconSpace>
<trajectory>cartesian</trajectory></encoding></ismrmrdHeader>"""


def points(origin, column_step, row_step):
    """The place of every pixel, axes (row, column, xyz)."""
    rows, columns = np.indices((ROWS, COLUMNS))[..., None]
    return origin + columns * np.asarray(column_step) + rows * np.asarray(row_step)


def about_centre(centre, column_step, row_step):
    return points(centre - COLUMNS / 2 * column_step - ROWS / 2 * row_step, column_step, row_step)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, generator = tmp_path_factory.mktemp("oblique"), np.random.default_rng(0)
    with ismrmrd.Dataset(str(folder / "scan.h5")) as dataset:
        dataset.write_xml_header(HEADER)
        for index, centre in enumerate(CENTRES):
            distance = about_centre(centre, COLUMN_MM * READ, ROW_MM * PHASE)[:, :, None] - MARKS[index]
            image = np.exp(-np.sum(distance**2, -1) / (2 * 4.0**2)) @ [300, 200, 100]
            noise = generator.normal(0, 0.3, (ROWS, 2 * COLUMNS)).view(complex)
            for row, samples in enumerate(to_kspace(image) + noise):
                line = ismrmrd.Acquisition.from_array(
                    samples[None].astype(np.complex64), center_sample=COLUMNS // 2, position=tuple(centre),
                    read_dir=tuple(READ), phase_dir=tuple(PHASE), slice_dir=tuple(NORMAL),
                )  # fmt: skip
                line.idx.slice, line.idx.kspace_encode_step_1 = index, row
                dataset.append_acquisition(line)
    flags = ["--dicom", "--nifti", "--max-steps", "60"]
    assert main(["recon", str(folder / "scan.h5"), "-o", str(folder / "out.h5"), *flags]) == 0
    return folder


def from_ismrmrd(folder):
    with ismrmrd.Dataset(str(folder / "out.h5"), mode="r") as dataset:
        for image in (dataset.read_image("image_1", index) for index in range(3)):
            across, down = np.divide(image.field_of_view[:2], (COLUMNS, ROWS))
            steps = across * np.array(image.read_dir), down * np.array(image.phase_dir)
            yield image.data[0, 0], about_centre(np.array(image.position), *steps)


def from_dicom(folder):
    files = sorted(folder.glob("out_dicom/mean_*"))
    for item in (pydicom.dcmread(files[depth]) for depth in (0, 2, 1)):
        along_row, along_column = np.reshape(item.ImageOrientationPatient, (2, 3))
        down, across = item.PixelSpacing
        places = points(np.array(item.ImagePositionPatient), across * along_row, down * along_column)
        yield item.pixel_array * item.RescaleSlope, places


def from_nifti(folder):
    volume = nibabel.load(folder / "out_nifti/mean.nii.gz")
    np.testing.assert_allclose(volume.get_qform(), volume.get_sform(), atol=1e-3)
    places = nibabel.affines.apply_affine(volume.affine, np.moveaxis(np.indices(volume.shape), 0, -1)) * (-1, -1, 1)
    for depth in (0, 2, 1):
        yield volume.get_fdata()[:, :, depth], places[:, :, depth]


@pytest.mark.parametrize("read", [from_ismrmrd, from_dicom, from_nifti])
def test_marks_are_found_where_they_lie_in_the_patient(folder, read):
    for (values, places), marks in zip(read(folder), MARKS, strict=True):
        for mark, peak in zip(marks, (300, 200, 100), strict=True):
            near = np.linalg.norm(places - mark, axis=-1) < 12
            assert values[near].max() == pytest.approx(peak, rel=0.12)
            assert np.linalg.norm(np.average(places[near], 0, values[near] ** 2) - mark) < 0.1  # mm
