"""The gadget, fed as Gadgetron feeds it."""

import ctypes
import struct

import ismrmrd
import numpy as np
import pytest

from gadgets.mrd.acquisitions import acquisitions_in
from gadgets.mrd.stream import CLOSE, Message, MessageId, data_message, read_messages, text_message
from gadgets.options.presets import chain_paths
from tests.support.online import (
    ENDLESS,
    PATIENCE,
    QUICK,
    Reply,
    assert_same_series,
    configuration,
    gadget_process,
    offline,
    small_scan,
    through_gadget,
    wire,
)


def recording(shared, name, properties=QUICK):
    """A recorded stream, with our properties in place of its own."""
    with (shared / "gadgetron" / f"server_to_gadget_{name}.bin").open("rb") as file:
        _, *messages = read_messages(file.read)
    return [configuration(properties), *messages]


def test_recorded_acquisitions_give_two_images_in_each_series(shared):
    with gadget_process() as (process, peer):
        peer.sendall(wire(recording(shared, "acquisitions", {})))
        reply = Reply.read(peer)
        assert process.wait(PATIENCE) == 0
    assert {message.id for message in reply.messages} == {MessageId.IMAGE}
    assert sorted((image.image_series_index, image.repetition) for image in reply.images) == [
        (1, 0), (1, 1), (2, 0), (2, 1),
    ]  # fmt: skip
    # The recording is whitened, so the truth is the root sum of squares of the two repetitions' lines merged.
    kspace = np.zeros((4, 64, 64), complex)
    for line in (line for message in recording(shared, "acquisitions") for line in acquisitions_in(message)):
        kspace[:, line.idx.kspace_encode_step_1] = line.data
    truth = np.linalg.norm(np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace), norm="ortho"), (1, 2)), axis=0)
    inside = truth > 0.15 * truth.max()
    for image in reply.images:
        assert image.data.dtype == np.float32 and image.data.shape == (1, 1, 64, 64)
        if image.image_series_index == 1:
            assert np.linalg.norm((image.data[0, 0] - truth)[inside]) < 0.2 * np.linalg.norm(truth[inside])
        else:
            assert 0 < np.median(image.data[0, 0][inside]) < 0.2 * np.median(truth[inside])


@pytest.mark.parametrize("name", ["acquisitions", "bucket", "recondata"])
def test_each_recording_gives_what_replay_of_its_lines_gives(shared, tmp_path, name):
    expected = offline(shared / "gadgetron" / "server_to_gadget_acquisitions.bin", tmp_path)
    assert len(expected) == 4
    assert_same_series(through_gadget(recording(shared, name)).images, expected)


def test_properties_are_options_and_a_preset(tmp_path):
    scan = small_scan()
    reply = through_gadget(scan.for_gadget(QUICK | {"config": "paper", "Seed": 5, "pixels": "integer"}))
    assert reply.images[0].data.dtype == np.uint16
    assert_same_series(reply.images, offline(scan, tmp_path, QUICK | {"sampler": "split-gibbs", "seed": 5}))


def test_only_the_dicom_chain_counts_from_0_since_dicom_finish_adds_1():
    assert [path.name for path in chain_paths() if "dicom-finish" in path.read_text()] == ["bayesrecon_dicom.xml"]
    (chain,) = (path.read_text() for path in chain_paths() if "dicom" in path.name)
    reply = through_gadget(small_scan(slices=2).messages(QUICK, text_message(MessageId.CONFIG_TEXT, chain)))
    found = sorted((image.image_series_index, image.slice, image.image_index) for image in reply.images)
    assert found == [(1, 0, 0), (1, 1, 1), (2, 0, 0), (2, 1, 1)]


def test_what_is_meant_for_other_gadgets_is_passed_on_unchanged():
    waveform = data_message(ismrmrd.Waveform.from_array(np.arange(12, dtype=np.uint32).reshape(2, 6), waveform_id=3))
    image = data_message(ismrmrd.Image.from_array(np.ones((3, 5), np.complex64), image_series_index=9))
    array = struct.pack("<3Q", 2, 2, 1) + bytes(16) + struct.pack("<2Q", 1, 1) + bytes(198) + bytes(8) + b"\0\0"
    foreign = [waveform, image, Message(MessageId.IMAGE_ARRAY, array)]
    messages = small_scan().for_gadget()
    messages[30:30] = [text_message(MessageId.TEXT, "a remark"), *foreign]
    reply = through_gadget(messages)
    assert reply.messages[:3] == foreign
    assert [message.image().image_series_index for message in reply.messages[3:]] == [1, 2]


def test_a_bucket_with_waveforms_gives_images_and_passes_the_waveforms_on(tmp_path):
    _, scan = small_scan().split_noise()
    waveforms = [ismrmrd.Waveform.from_array(np.full((2, size), size, np.uint32)) for size in (3, 5)]
    heads, samples = (
        b"".join(bytes(line.getHead()) for line in scan.lines),
        b"".join(a.data.tobytes() for a in scan.lines),
    )
    split = ctypes.sizeof(ismrmrd.WaveformHeader)
    wave_heads, wave_samples = (b"".join(w.to_bytes()[part] for w in waveforms) for part in np.s_[:split, split:])
    sizes = (len(scan.lines), len(heads), len(samples), 0, 0, 0, 0, 0, 8, 8, 2, len(wave_heads), len(wave_samples))
    bucket = struct.pack("<13Q", *sizes) + heads + samples + bytes(16) + wave_heads + wave_samples
    reply = through_gadget([*scan.for_gadget()[:2], Message(MessageId.BUCKET, bucket), CLOSE])
    assert reply.messages[:2] == [data_message(waveform) for waveform in waveforms]
    assert_same_series(reply.images, offline(scan, tmp_path))


def test_a_bad_slice_is_the_last_message_so_that_gadgetron_keeps_sending():
    scan = small_scan(slices=3)
    next(line for line in scan.lines if line.idx.slice == 1).data[0, 7] = np.inf
    reply = through_gadget(scan.for_gadget())
    assert sorted(image.slice for image in reply.images) == [0, 0, 2, 2]
    assert [message.id for message in reply.messages] == [MessageId.IMAGE] * 4 + [MessageId.ERROR]
    assert "slice 1" in reply.errors and "infinite" in reply.errors


@pytest.mark.parametrize(
    ("properties", "trajectory", "cause"),
    [({"prio": "tv"}, "cartesian", "nearest valid one is 'prior'"), (QUICK, "spiral", "not Cartesian")],
)
def test_a_failure_is_an_error_message(properties, trajectory, cause):
    scan = small_scan()
    reply = through_gadget(scan._replace(xml=scan.xml.replace("cartesian", trajectory)).for_gadget(properties))
    assert [message.id for message in reply.messages] == [MessageId.ERROR]
    assert cause in reply.errors


def test_a_scan_of_noise_alone_or_of_nothing_ends_quietly():
    noise, _ = small_scan().split_noise()
    assert through_gadget(noise.for_gadget()).messages == []
    assert through_gadget(noise._replace(lines=[]).messages({}, text_message(MessageId.CONFIG_TEXT, ""))).messages == []


@pytest.mark.parametrize("missing_bytes", [2, 1000], ids=["between messages", "inside a message"])
def test_a_dropped_link_ends_the_process_even_while_it_samples(missing_bytes):
    with gadget_process() as (process, peer):
        peer.sendall(wire(small_scan(slices=2).for_gadget(ENDLESS))[:-missing_bytes])
        peer.close()
        assert process.wait(PATIENCE) == 1
