"""Awkward layouts of raw data give the same two series from a file, through the gadget and from the server."""

import ismrmrd
import numpy as np
import pytest

from gadgets.mrd.stream import read_messages
from recon_core.numerics.fourier import to_kspace
from recon_core.priors.weights import SHIPPED, read_weights
from tests.support import layouts
from tests.support.echo_planar import Simulated
from tests.support.layouts import CENTRE, COILS, COLUMNS, KEPT, ROWS, full_kspace, lines_of, noise, noise_lines
from tests.support.online import QUICK, Scan, assert_same_series, offline, running, small_scan, through_gadget

HEADER = layouts.COMPLETE
KSPACE = full_kspace()


def unannounced_oversampling_and_reversed_readouts():
    lines = lines_of(layouts.oversample(KSPACE))
    for line in lines[::2]:
        line.data[:] = line.data[:, ::-1].copy()
        line.set_flag(ismrmrd.ACQ_IS_REVERSE)
    return HEADER, lines


def partial_fourier_and_asymmetric_echo():
    lines = lines_of(KSPACE[..., 10:], [row for row in KEPT if row >= 8], first=8, center_sample=COLUMNS // 2 - 10)
    return HEADER.but(lines=(0, ROWS - 9, ROWS // 2 - 8)), lines


def separate_reference_after_a_siemens_image():
    reference = lines_of(full_kspace(seed=0) / 3, CENTRE, CENTRE[0], flags=[ismrmrd.ACQ_IS_PARALLEL_CALIBRATION])
    return HEADER.but(mode="separate", vendor="SIEMENS"), lines_of(KSPACE, range(0, ROWS, 2), last=True) + reference


def shuffled_slices_among_noise_and_navigators():
    lines = [line for index in range(3) for line in lines_of(full_kspace(index) * (1 + index), last=True, slice=index)]
    lines += lines_of(noise(KSPACE.shape, 500), CENTRE, flags=[ismrmrd.ACQ_IS_NAVIGATION_DATA])
    lines += noise_lines(noise((8, COILS, 64), 0.5), sample_time_us=20.0)
    return HEADER.but(counts=(("slice", 3),)), layouts.shuffled(lines)


def tiny_values_averaged_after_an_early_last_flag():
    repeat = KSPACE + noise(KSPACE.shape)
    lines = lines_of(KSPACE * 1e-9, last=True) + lines_of(repeat * 1e-9, average=1)
    return HEADER.but(counts=(("average", 2),)), lines


def volume_with_dark_outer_planes():
    planes = np.stack([full_kspace(noise_std=0)[:, :, 16:32] * gain for gain in (0, 0.3, 1, 1, 0.5, 0)], axis=1)
    kspace = to_kspace(planes, [1]) + noise(planes.shape)
    lines = [line for step in range(6) for line in lines_of(kspace[:, step], range(ROWS), kspace_encode_step_2=step)]
    return HEADER.but(encoded=(16, ROWS, 6), recon=(16, ROWS, 6)), lines


def object_that_folds_over():
    return HEADER, lines_of(layouts.folded_kspace(), sorted({*KEPT, *range(10, 30)}))


def accelerated_epi_in_two_shots():
    simulated = Simulated.of(shots=2, acceleration=2)
    return simulated, simulated.lines


def multiband_that_the_header_omits():
    simulated = Simulated.of(multiband=2, slices=4, matrix=(32, 32), calibration=16).without("multiband")
    return simulated, simulated.lines


@pytest.mark.parametrize(
    "layout",
    [
        unannounced_oversampling_and_reversed_readouts,
        partial_fourier_and_asymmetric_echo,
        separate_reference_after_a_siemens_image,
        shuffled_slices_among_noise_and_navigators,
        tiny_values_averaged_after_an_early_last_flag,
        volume_with_dark_outer_planes,
        object_that_folds_over,
        accelerated_epi_in_two_shots,
        multiband_that_the_header_omits,
    ],
)
def test_all_three_entrances_agree(server, tmp_path, layout):
    header, lines = layout()
    scan = Scan(header.xml, lines)
    expected = offline(scan, tmp_path)
    assert_same_series(through_gadget(scan.for_gadget()).images, expected)
    images = server.ask(scan.messages()).images
    assert_same_series(images, expected)
    assert {image.meta["bayesrecon_map_sets"] for image in images} == {"2" if layout is object_that_folds_over else "1"}
    assert len({(image.image_series_index, image.meta["RescaleSlope"]) for image in images}) == 2


def test_the_learned_prior_and_contrast_recovery_agree_too(server, tmp_path):
    scan, options = small_scan(), QUICK | {"prior": "learned", "contrast-recovery": "true"}
    expected = offline(scan, tmp_path, options)
    assert [image.image_series_index for image in expected] == [1, 2, 7]
    assert_same_series(through_gadget(scan.for_gadget(options | {"prior-file": SHIPPED})).images, expected)
    images = server.ask(scan.messages(options)).images
    assert_same_series(images, expected)
    assert images[0].meta["bayesrecon_prior_digest"] == read_weights(SHIPPED).digest
    assert 0.5 < float(images[2].meta["bayesrecon_median_contrast_recovery"]) < 1


def test_a_client_cannot_name_a_file_on_the_server(server):
    reply = server.ask(small_scan().messages({"prior-file": str(SHIPPED)}))
    assert not reply.images and "start the server with --prior-file" in reply.errors


def test_the_listener_never_applies_earlier_noise_to_data_that_may_be_whitened(tmp_path):
    study = "<studyInformation><studyID>1</studyID></studyInformation>"
    noise_scan, scan = small_scan().with_sections(study).split_noise()
    with running("listen", tmp_path) as listener:
        assert listener.ask(noise_scan.for_gadget()).messages == []
        reply = listener.ask(scan.for_gadget())
    assert len(reply.messages) == 2 and reply.images[0].data.dtype == np.float32
    assert_same_series(reply.images, offline(scan, tmp_path))


def test_a_measured_scan_agrees_too(server, shared, tmp_path):
    path = shared / "data" / "mrd" / "siemens_r3.h5"
    with ismrmrd.Dataset(path, mode="r") as dataset:
        lines = [dataset.read_acquisition(index) for index in range(dataset.number_of_acquisitions())]
        scan = Scan(dataset.read_xml_header(), lines)
    expected = offline(path, tmp_path)
    assert_same_series(through_gadget(scan.for_gadget()).images, expected)
    assert_same_series(server.ask(scan.messages()).images, expected)


def test_the_recorded_client_is_served_although_it_asks_for_another_chain(server, shared, tmp_path):
    with (shared / "gadgetron" / "client_to_server.bin").open("rb") as file:
        reply = server.ask(list(read_messages(file.read)))
    assert "the default options apply" in reply.log
    assert_same_series(reply.images, offline(shared / "gadgetron" / "phantom.h5", tmp_path, {}))
