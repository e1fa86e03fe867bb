"""Every chain in configs/, on a real Gadgetron, driven by Gadgetron's own client."""

import contextlib
import json
import re
import shutil
from types import SimpleNamespace

import ismrmrd
import numpy as np
import pydicom
import pytest
from scipy import ndimage

from gadgets.formats.sources import open_source
from gadgets.offline import simulate
from gadgets.options.presets import chain_paths
from tests.support import layouts, motion, twix
from tests.support.echo_planar import Simulated, score
from tests.support.gadgetron import empty_home, gadgetron, needs, run_client, storage_server
from tests.support.online import (
    QUICK,
    Scan,
    assert_same_series,
    bayesrecon,
    by_place,
    offline,
    read_images,
    running,
    small_scan,
    values,
)

pytestmark = [needs("gadgetron"), needs("gadgetron_ismrmrd_client")]

STEPS = f'<property name="max-steps" value="{QUICK["max-steps"]}"/>'
SUBJECT = """<subjectInformation><patientName>TEST^PHANTOM</patientName><patientID>1</patientID></subjectInformation>
<studyInformation><studyID>2</studyID></studyInformation>"""
MEASUREMENT = """<measurementInformation><measurementID>{}</measurementID><patientPosition>HFS</patientPosition>{}
</measurementInformation>"""
DEPENDENCY = """<measurementDependency><dependencyType>Noise</dependencyType><measurementID>0_1_2_3</measurementID>
</measurementDependency>"""
BUNDLER = "<gadget><dll>gadgetron_mricore</dll><classname>{}Gadget</classname>{}</gadget>"
TO_BUCKETS = BUNDLER.format("AcquisitionAccumulateTrigger", '<property name="sorting_dimension" value="slice"/>')
TO_BUFFERS = BUNDLER.format("BucketToBuffer", '<property name="split_slices" value="true"/>')
CROP = BUNDLER.format("RemoveROOversampling", "")
AS_3D = """<userParameters><userParameterString><name>mrAcquisitionType</name><value>3D</value></userParameterString>
</userParameters>"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A Gadgetron with two workers and two listeners. The installed chains get short runs and a listener's port."""
    home = empty_home(tmp_path_factory.mktemp("gadgetron"))
    assert bayesrecon("install-chains", home).returncode == 0
    chains = home / "share" / "gadgetron" / "config"
    with contextlib.ExitStack() as stack:
        steps = ("--max-steps", QUICK["max-steps"])
        listener = stack.enter_context(running("listen", home, *steps))
        behind_noise_adjust = stack.enter_context(running("listen", home / "share", *steps, "--noise-adjust"))
        for path in chains.iterdir():
            port = (behind_noise_adjust if "distributed" in path.name else listener).port
            text = path.read_text().replace('port="9020"', f'port="{port}"')
            path.write_text(text.replace("      </configuration>", f"{STEPS}</configuration>"))
        storage = stack.enter_context(storage_server())
        workers = [stack.enter_context(gadgetron(home, storage, f"worker{number}")) for number in (1, 2)]
        (home / "workers.json").write_text(json.dumps([f"127.0.0.1:{worker.port}" for worker in workers]))
        discovery = {"GADGETRON_REMOTE_WORKER_COMMAND": f"cat {home / 'workers.json'}"}
        main = stack.enter_context(gadgetron(home, storage, "main", **discovery))
        yield SimpleNamespace(port=main.port, chains=chains, workers=workers)


@pytest.fixture
def scan():
    scan = small_scan(slices=4).with_sections(SUBJECT + MEASUREMENT.format("0_1_2_4", ""))
    labels = "".join(f"<coilLabel><coilNumber>{n}</coilNumber><coilName>C{n}</coilName></coilLabel>" for n in range(4))
    return scan._replace(xml=scan.xml.replace("</receiverChannels>", "</receiverChannels>" + labels))


def run_chain(site, name, scan, folder, edit=None):
    """The images and the client's output. `edit` changes the installed chain's text."""
    flags = ["-c", name]
    if edit is not None:
        (folder / "chain.xml").write_text(edit((site.chains / name).read_text()))
        flags = ["-C", "chain.xml"]
    (folder / "out.h5").unlink(missing_ok=True)
    printed = run_client(site.port, scan.write(folder / "in.h5"), folder, *flags)
    return read_images(folder / "out.h5") if (folder / "out.h5").exists() else [], printed


@pytest.fixture
def whitened(site, scan, tmp_path):
    """Floats from a single gadget behind NoiseAdjust, whose whitening changes the units and the shading."""
    images, _ = run_chain(
        site, "bayesrecon_scanner.xml", scan, tmp_path, lambda xml: xml.replace('"integer"', '"float"')
    )
    return images


def test_the_chains_tested_here_are_all_there_are():
    names = {path.stem.removeprefix("bayesrecon") for path in chain_paths()}
    assert names == {"", "_paper", "_connect", "_scanner", "_dicom", "_distributed", "_generic"}


@pytest.mark.parametrize(
    ("name", "options"),
    [("bayesrecon.xml", {}), ("bayesrecon_connect.xml", {}), ("bayesrecon_paper.xml", {"sampler": "split-gibbs"})],
)
def test_chain_gives_what_replay_gives(site, scan, tmp_path, name, options):
    images, _ = run_chain(site, name, scan, tmp_path)
    assert_same_series(images, offline(scan, tmp_path, QUICK | options))


def test_scanner_chain_gives_integers_with_noise_from_an_earlier_measurement(site, scan, whitened, tmp_path):
    noise, data = scan.split_noise()
    noise = noise.with_sections(SUBJECT + MEASUREMENT.format("0_1_2_3", ""))
    images, printed = run_chain(site, "bayesrecon_scanner.xml", noise, tmp_path)
    assert not images and "ERROR" not in printed
    data = data.with_sections(SUBJECT + MEASUREMENT.format("0_1_2_4", DEPENDENCY))
    images, _ = run_chain(site, "bayesrecon_scanner.xml", data, tmp_path)
    assert {image.data.dtype.name for image in images} == {"uint16"}
    assert_same_series(images, whitened)
    plain = by_place(offline(scan, tmp_path))
    for place, image in by_place(images).items():
        if place[0] == 1:
            assert np.corrcoef(values(image).ravel(), plain[place].data.ravel())[0, 1] > 0.97


@pytest.mark.parametrize("name", ["bayesrecon.xml", "bayesrecon_scanner.xml", "bayesrecon_generic.xml"])
def test_the_time_stamps_reach_the_gadget_and_motion_is_corrected(site, tmp_path, name):
    header, lines = motion.scan()
    for line in lines:
        if 24 <= line.idx.kspace_encode_step_1 < 40:
            line.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
    sections = SUBJECT + MEASUREMENT.format("0_1_2_5", "")
    xml = header.but(mode="embedded").xml.replace("<acquisitionSystem", sections + "<acquisitionSystem", 1)
    images, printed = run_chain(site, name, Scan(xml, lines), tmp_path)
    assert images, printed
    found = [[pose[key] for key in ("y", "x", "angle")] for pose in json.loads(images[0].meta["bayesrecon_poses"])]
    np.testing.assert_allclose(found, motion.POSES, atol=0.2)


@pytest.mark.parametrize("name", ["bayesrecon.xml", "bayesrecon_scanner.xml", "bayesrecon_generic.xml"])
def test_a_converted_siemens_file_with_a_survey_of_the_coils(site, tmp_path, name):
    survey = [twix.Line(twix.noise((3, 256), seed, 0.7), twix.NOISE) for seed in range(8)]
    survey += [twix.Line(twix.noise((coils, 16)), 0, {"set": body}) for body, coils in enumerate((3, 2))]
    measurements = (
        twix.Measurement(survey, parameters={"ProtocolName": "AdjCoilSens"}),
        twix.Measurement(twix.product_lines()),
    )
    done = bayesrecon("convert", twix.write_dat(tmp_path / "scan.dat", *measurements), tmp_path / "scan.h5")
    assert done.returncode == 0, done.stderr
    with open_source(tmp_path / "scan.h5") as source:
        images, printed = run_chain(site, name, Scan(source.header.xml, list(source.acquisitions())), tmp_path)
    assert len(images) == 2 and twix.likeness(images[:1]) > 0.98, printed


def test_dicom_chain_gives_two_series_whose_comments_hold_the_scale(site, scan, whitened, tmp_path):
    run_chain(site, "bayesrecon_dicom.xml", scan, tmp_path)
    files = [pydicom.dcmread(path, force=True) for path in tmp_path.glob("*.dcm")]
    found = {(int(file.SeriesNumber), int(file.InstanceNumber)): file for file in files}
    assert len(found) == len(whitened) == 8
    assert len({(file.SeriesInstanceUID, file.SeriesDescription, file.WindowWidth) for file in files}) == 2
    for image in whitened:
        file = found[image.image_series_index, image.image_index]
        slope = float(re.search(r"pixel x (\S+)", file.ImageComments)[1])
        assert np.abs(file.pixel_array * slope - image.data[0, 0]).max() <= slope


@pytest.mark.parametrize(("parameters", "kind"), [("", "2D"), (AS_3D, "3D")], ids=["plain", "declared"])
def test_dicom_chain_numbers_a_volume_from_1_and_takes_its_type_from_the_header(site, tmp_path, parameters, kind):
    scan = small_scan(slices=8, volume=True, matrix=(32, 16))
    scan = scan._replace(xml=scan.xml.replace("</ismrmrdHeader>", f"{parameters}</ismrmrdHeader>"))
    run_chain(site, "bayesrecon_dicom.xml", scan, tmp_path)
    files = [pydicom.dcmread(path, force=True) for path in tmp_path.glob("*.dcm")]
    found = sorted((file.SeriesNumber, file.InstanceNumber, file.ImagePositionPatient[2]) for file in files)
    assert found == [(series, n, 5 * n - 25) for series in (1, 2) for n in range(1, 9)]
    assert {file.MRAcquisitionType for file in files} == {kind}


def test_distributed_chain_uses_both_workers(site, scan, whitened, tmp_path):
    before = [worker.log.count("Connecting to external module") for worker in site.workers]
    images, _ = run_chain(site, "bayesrecon_distributed.xml", scan, tmp_path)
    assert_same_series(images, whitened)
    after = [worker.log.count("Connecting to external module") for worker in site.workers]
    assert np.subtract(after, before).tolist() == [2, 2]


@pytest.mark.parametrize("upstream", [TO_BUCKETS, TO_BUCKETS + TO_BUFFERS], ids=["buckets", "buffers"])
def test_gadget_fits_behind_a_sites_bundling_gadgets(site, tmp_path, upstream):
    _, scan = small_scan(slices=2).split_noise()  # the bundling gadgets drop noise lines
    chain = (site.chains / "bayesrecon_connect.xml").read_text()
    with ismrmrd.Dataset(scan.write(tmp_path / "in.h5")) as dataset:
        dataset.append_waveform(ismrmrd.Waveform.from_array(np.arange(12, dtype=np.uint32).reshape(2, 6)))
    (tmp_path / "chain.xml").write_text(chain.replace("<external>", upstream + "<external>"))
    run_client(site.port, tmp_path / "in.h5", tmp_path, "-C", "chain.xml")
    assert_same_series(read_images(tmp_path / "out.h5"), offline(scan, tmp_path))


@pytest.mark.parametrize("name", ["bayesrecon.xml", "bayesrecon_generic.xml", "bayesrecon_dicom.xml"])
def test_a_parameter_map_passes_the_chain(site, tmp_path, name):
    scan, options = small_scan(contrasts=3, slices=2), {"fit": "t2", "echo-times": "10,30,50"}
    properties = "".join(f'<property name="{key}" value="{value}"/>' for key, value in options.items())
    images, printed = run_chain(
        site,
        name,
        scan,
        tmp_path,
        lambda xml: re.sub("(<configuration>)(?!.*<configuration>)", rf"\1{properties}", xml.replace("\n", " ")),
    )
    assert "ERROR" not in printed
    wanted = {
        one.image_index: one.data[0, 0]
        for one in offline(scan, tmp_path, QUICK | options)
        if one.image_series_index == 8
    }
    found = {one.image_index: values(one)[0, 0] for one in images if one.image_series_index == 8}
    for file in (pydicom.dcmread(path, force=True) for path in tmp_path.glob("*.dcm")):
        if int(file.SeriesNumber) == 8:
            slope = float(re.search(r"\(ms\).*pixel x (\S+); pixel 0 has no fit", file.ImageComments)[1])
            found[int(file.InstanceNumber)] = np.where(file.pixel_array, file.pixel_array * slope, np.nan)
    assert found.keys() == wanted.keys() == {1, 2}
    assert [np.nanmedian(found[index] / wanted[index]) for index in found] == pytest.approx([1, 1], abs=0.02)


def test_a_wrong_option_reaches_the_client(site, scan, tmp_path):
    images, printed = run_chain(
        site, "bayesrecon.xml", scan, tmp_path, lambda xml: xml.replace("max-steps", "max-stps")
    )
    assert not images
    assert "unknown option 'max-stps'; the nearest valid one is 'max-steps'" in printed


@pytest.mark.parametrize(
    ("name", "upstream", "trajectory", "cause"),
    [
        ("bayesrecon_generic.xml", "", "spiral", "put this gadget before BucketToBuffer"),
        ("bayesrecon_generic.xml", "", "radial", "put this gadget before BucketToBuffer"),
        ("bayesrecon_paper.xml", "", "radial", "split Gibbs needs a Cartesian scan"),
        ("bayesrecon_connect.xml", CROP, "radial", "resize the samples but not the trajectory"),
        ("bayesrecon_connect.xml", CROP + TO_BUCKETS, "radial", "resize the samples but not the trajectory"),
    ],
    ids=["generic-spiral", "generic-radial", "paper", "cropped", "cropped-buckets"],
)
def test_a_chain_that_cannot_take_a_trajectory_says_why(site, tmp_path, name, upstream, trajectory, cause):
    """`run_client` also holds the client to its exit status of 0."""
    scan = small_scan(trajectory=trajectory, matrix=(32, 32), acceleration=1)
    images, printed = run_chain(
        site, name, scan, tmp_path, lambda xml: xml.replace("<external>", upstream + "<external>")
    )
    assert not images and cause in printed


def test_what_the_client_saved_is_exported(site, scan, tmp_path):
    images, _ = run_chain(site, "bayesrecon_distributed.xml", scan, tmp_path)
    done = bayesrecon("export", tmp_path / "out.h5", "--png", "--dicom", "--scan", tmp_path / "in.h5")
    assert done.returncode == 0, done.stderr
    for image in images:
        name = {1: "mean", 2: "std"}[image.image_series_index]
        file = pydicom.dcmread(tmp_path / "out_dicom" / f"{name}_{image.image_index:04d}.dcm")
        assert file.PatientID == "1"
        pixels = pydicom.pixels.apply_rescale(file.pixel_array, file)
        assert np.corrcoef(pixels.ravel(), image.data.ravel())[0, 1] > 0.99999


def test_a_bad_slice_reaches_the_client_after_the_good_ones(site, scan, tmp_path):
    scan.lines[-3].data[0, 5] = np.nan
    images, printed = run_chain(site, "bayesrecon_connect.xml", scan, tmp_path)
    assert sorted(image.slice for image in images) == [0, 0, 1, 1, 2, 2]
    assert re.search("slice 3: .*NaN", printed)


def test_send_drives_gadgetron_and_sees_its_errors(site, scan, tmp_path):
    words = ["send", scan.write(tmp_path / "in.h5"), "--port", site.port, "-o", tmp_path / "out.h5", "--overwrite"]
    assert bayesrecon(*words, "--config", site.chains / "bayesrecon_connect.xml").returncode == 0
    assert_same_series(read_images(tmp_path / "out.h5"), offline(scan, tmp_path))
    assert bayesrecon(*words, "--config", "missing.xml").returncode == 1


@pytest.mark.parametrize("name", [path.name for path in chain_paths()])
def test_a_simulated_file_passes_every_chain(site, tmp_path, name):
    protocol = simulate.Protocol(matrix=(32, 40), coils=4, acceleration=2, calibration=16)
    simulate.write_simulation(tmp_path / "in.h5", protocol)
    assert "ERROR" not in run_client(site.port, tmp_path / "in.h5", tmp_path, "-c", name)
    images = list(tmp_path.glob("*.dcm")) if "dicom" in name else read_images(tmp_path / "out.h5")
    assert len(images) == 2


def assert_alike_but_for_units(images, expected):
    """Whitening changes the units and the shading, so images and maps are compared as ratios, inside the object.

    It changes the draws too, so a slice of air must only be empty in both.
    """
    found, wanted = by_place(images), by_place(expected)
    assert found.keys() == wanted.keys()
    for place in (place for place in wanted if place[0] == 1):
        mean, std, their_mean, their_std = (values(both[n, *place[1:]]) for both in (found, wanted) for n in (1, 2))
        inside = their_mean > 0.2 * np.percentile(their_mean, 99)
        is_air = (mean / std).max() < 5 and (their_mean / their_std).max() < 5
        assert is_air or 1 - np.corrcoef(mean.ravel(), their_mean.ravel())[0, 1] < 0.03
        assert np.median((std / mean)[inside] / (their_std / their_mean)[inside]) == pytest.approx(1, abs=0.1)


def with_separate_reference():
    kspace, sections = layouts.full_kspace(), SUBJECT + MEASUREMENT.format("0_1_2_9", "")
    lines = layouts.noise_lines(layouts.noise((16, layouts.COILS, 64)))
    lines += layouts.lines_of(layouts.full_kspace(1) / 2, range(10, 30), flags=[ismrmrd.ACQ_IS_PARALLEL_CALIBRATION])
    lines += layouts.lines_of(kspace, range(0, layouts.ROWS, 2), last=True)
    for number, line in enumerate(lines):
        line.scan_counter = number
    return Scan(layouts.COMPLETE.but(mode="separate", extra=layouts.COMPLETE.extra + sections).xml, lines)


@pytest.mark.parametrize(
    "make",
    [
        lambda: small_scan(slices=2),
        lambda: small_scan(contrasts=2),
        lambda: small_scan(repetitions=2),
        lambda: small_scan(slices=8, volume=True, matrix=(32, 16)),
        with_separate_reference,
    ],
    ids=["slices", "echoes", "repetitions", "volume", "separate-reference"],
)
def test_generic_chain_gives_what_replay_gives(site, tmp_path, make):
    images, printed = run_chain(site, "bayesrecon_generic.xml", make(), tmp_path)
    assert "ERROR" not in printed
    assert_alike_but_for_units(images, offline(make(), tmp_path))


def test_the_generic_chains_later_gadgets_may_stay(site, scan, tmp_path):
    names = ["GenericReconPartialFourierHandlingFilter", "GenericReconKSpaceFiltering"]
    names += ["GenericReconFieldOfViewAdjustment", "GenericReconImageArrayScaling", "ImageArraySplit"]
    names += ["ComplexToFloat", "FloatToUShort", "ImageFinish"]
    later = "</external>" + "".join(BUNDLER.format(gadget, "") for gadget in names)
    name = "bayesrecon_generic.xml"
    images, _ = run_chain(site, name, scan, tmp_path, lambda xml: xml.replace("</external>", later))
    floats, _ = run_chain(site, name, scan, tmp_path, lambda xml: xml.replace('"integer"', '"float"'))
    assert_same_series(images, floats)


@pytest.mark.parametrize("name", ["bayesrecon_scanner.xml", "bayesrecon_generic.xml"])
def test_behind_noise_adjust_a_measured_scan_has_the_map_that_replay_gives(site, shared, tmp_path, name):
    """The chains run to their end, since a map from 40 steps is off by more than the tolerance."""
    path = shutil.copyfile(shared / "data/mrd/siemens_r3.h5", tmp_path / "in.h5")  # the client opens it for writing
    (tmp_path / "chain.xml").write_text((site.chains / name).read_text().replace(STEPS, ""))
    run_client(site.port, path, tmp_path, "-C", "chain.xml")
    images = read_images(tmp_path / "out.h5")
    assert images[0].meta["bayesrecon_noise_source"] == "noise scan"
    assert_alike_but_for_units(images, offline(path, tmp_path, {}))


EPI_GADGET = "<gadget><dll>gadgetron_epi</dll><classname>{}Gadget</classname></gadget>"
REGRID, CORRECT, TRANSFORM = map(EPI_GADGET.format, ("EPIReconX", "EPICorr", "FFTX"))


def on_gadgetrons_columns(images):
    """EPIReconXGadget spaces its columns so that the last lies half a pixel too far out."""
    count = images.shape[-1]
    waves = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(count), np.linspace(0, count - 0.5, count)))
    return np.abs(np.fft.fft(images) @ waves) / count


def before_the_gadget(*gadgets):
    return lambda xml: xml.replace("<external>", "".join(gadgets) + "<external>").replace(STEPS, "")


@pytest.mark.parametrize("changes", [{"shots": 2}, {"multiband": 2}], ids=str)
def test_raw_epi_gives_what_replay_gives(site, tmp_path, changes):
    scan = Simulated.of(**changes).scan
    assert_same_series(run_chain(site, "bayesrecon.xml", scan, tmp_path)[0], offline(scan, tmp_path), rounding=5e-5)


@pytest.mark.parametrize(
    ("name", "changes", "more"),
    [
        ("bayesrecon.xml", {"noise_scan": False}, ()),
        ("bayesrecon.xml", {"acceleration": 2}, ()),
        ("bayesrecon.xml", {"multiband": 2}, ()),
        ("bayesrecon.xml", {"acceleration": 2, "noise_scan": False}, (TO_BUCKETS,)),
        ("bayesrecon.xml", {"acceleration": 2, "noise_scan": False}, (TO_BUCKETS, TO_BUFFERS)),
        ("bayesrecon_scanner.xml", {"acceleration": 2}, ()),
    ],
    ids=["plain", "accelerated", "multiband", "buckets", "buffers", "whitened"],
)
def test_behind_gadgetrons_epi_gadgets(site, tmp_path, name, changes, more):
    simulated = Simulated.of(**changes)
    images, printed = run_chain(
        site, name, simulated.scan, tmp_path, before_the_gadget(REGRID, CORRECT, TRANSFORM, *more)
    )
    assert len(images) == 2 * len(simulated.truth), printed
    assert {image.meta["bayesrecon_verdict"] for image in images} == {"sound"}
    means, stds = ([values(image)[0, 0] for image in images if image.image_series_index == index] for index in (1, 2))
    slack = 0.04 * ("scanner" in name)
    for truth, mean, std in zip(on_gadgetrons_columns(simulated.truth), means, stds, strict=True):
        if slack:  # whitening changes the units and the shading, which are restored only roughly
            gain = ndimage.gaussian_filter(truth, 6) / ndimage.gaussian_filter(mean, 6)
            mean, std = gain * mean, gain * std
        error, coverage = score(truth, mean, std)
        assert error < 0.045 + slack / 4 and 0.84 - slack < coverage < 0.97


@pytest.mark.parametrize(
    ("gadgets", "advice"), [((REGRID, CORRECT), "put FFTXGadget"), ((REGRID, TRANSFORM), "must pass EPICorrGadget")]
)
def test_half_of_gadgetrons_epi_chain_is_refused(site, tmp_path, gadgets, advice):
    images, printed = run_chain(site, "bayesrecon.xml", Simulated.of().scan, tmp_path, before_the_gadget(*gadgets))
    assert not images and advice in printed
