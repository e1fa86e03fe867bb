"""Contrast recovery, the zero-filled image and the lines at fault, from a scan to every stored format."""

import nibabel
import numpy as np
import pydicom
import pytest

from gadgets.cli import main
from gadgets.export.result import open_result
from gadgets.images.meta import LESION_PIXELS
from recon_core import reconstruct
from recon_core.simulation import asymmetric_object, regular_lines_mask, simulate_kspace
from tests.support.layouts import HEADER, QUICK, full_kspace, lines_of, run_pipeline
from tests.support.online import small_scan


@pytest.mark.parametrize(
    "shape", [{"slices": 2}, {"slices": 8, "volume": True, "calibration": 8}], ids=["slices", "volume"]
)
def test_series_7_is_in_every_export(tmp_path, shape):
    scan, switches = small_scan(**shape).write(tmp_path / "scan.h5"), ["--png", "--report", "--dicom", "--nifti"]
    assert (
        main(["recon", str(scan), "-o", str(tmp_path / "out.h5"), "--contrast-recovery", "--workers", "1", *switches])
        == 0
    )
    with open_result(tmp_path / "out.h5") as result:
        recovery, figures = np.array(list(result.series[7])), result.details(1).figures
        tissue = np.array(list(result.mean)) > 50
        assert (
            np.corrcoef(result.zero_filled(len(recovery) // 2).ravel(), result.mean.pixels(len(recovery) // 2).ravel())[
                0, 1
            ]
            > 0.9
        )
    assert figures["median_contrast_recovery"] == pytest.approx(np.median(recovery[tissue]), abs=0.1)
    assert 0 < figures["faintest_lesion"] < 5 * figures["noise_std"]
    np.testing.assert_array_equal(nibabel.load(tmp_path / "out_nifti/contrast_recovery.nii.gz").get_fdata().T, recovery)
    stored = pydicom.dcmread(tmp_path / "out_dicom/contrast_recovery_0001.dcm")
    np.testing.assert_allclose(stored.pixel_array * float(stored.RescaleSlope), recovery[0], atol=1e-4)
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert page.count("<section ") == (1 if "volume" in shape else 2) and 'id="contrast_recovery-1"' in page


def test_the_zero_filled_image_has_the_units_of_the_mean():
    truth = asymmetric_object((40, 48))
    result = reconstruct(simulate_kspace(truth, 4, 0.5).kspace, np.arange(40) % 2 + 1)
    assert np.abs(result.zero_filled - truth)[truth > 20].mean() < 1.5


def test_a_lost_line_is_recorded_by_its_row():
    kspace, mask = simulate_kspace(asymmetric_object((64, 64)), 6, 1).kspace, regular_lines_mask((64, 64), 2)
    assert reconstruct(kspace, mask).diagnostics.faulty_rows == ()
    kspace[:, 38] = 0.01
    diagnostics = reconstruct(kspace, mask).diagnostics
    assert (diagnostics.faulty_rows, diagnostics.faulty_columns) == ((38,), ())


@pytest.mark.parametrize("is_volume", [False, True])
def test_a_spike_is_marked_on_the_stored_pattern(tmp_path, is_volume):
    scan = small_scan(**({"slices": 8, "volume": True, "calibration": 8} if is_volume else {}))
    next(line for line in scan.lines if line.idx.kspace_encode_step_1 == 28).data[:, 25] += 3000
    assert (
        main(["recon", str(scan.write(tmp_path / "scan.h5")), "-o", str(tmp_path / "out.h5"), "--max-steps", "40"]) == 0
    )
    with open_result(tmp_path / "out.h5") as result:
        details = result.details(0)
    assert (details.faulty_columns if is_volume else details.faulty_rows) == (28,)


@pytest.mark.parametrize(("recon", "expected"), [((48, 40, 1), (3, 3, 1)), ((96, 60, 1), (6, 4.5, 1))])
def test_the_lesion_is_recorded_in_pixels_of_the_image_so_interpolation_makes_it_no_smaller(recon, expected):
    header = HEADER.but(recon=recon, recon_view=(96, 80, 5))
    (finished,), _ = run_pipeline(header, lines_of(full_kspace()), QUICK.updated({"contrast-recovery": "true"}))
    assert tuple(float(finished.images[0].meta[key]) for key in LESION_PIXELS) == expected
