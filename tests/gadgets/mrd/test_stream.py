"""The wire format, against the `ismrmrd` package's own writer and Gadgetron's recorded traffic."""

import io
import struct

import ismrmrd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gadgets.mrd.acquisitions import acquisitions_in
from gadgets.mrd.stream import CLOSE, MessageId, StreamEnded, StreamError, data_message, read_messages, text_message
from recon_core.errors import ReconError

LINE = ismrmrd.Acquisition.from_array(
    np.arange(15).reshape(3, 5) * np.complex64(1 + 2j), np.arange(10, dtype=np.float32).reshape(5, 2), scan_counter=9
)
IMAGE = ismrmrd.Image.from_array(np.arange(6, dtype=np.uint16).reshape(2, 3), image_series_index=2)
IMAGE.meta["ImageComments"] = "σ < 1"
WAVEFORM = ismrmrd.Waveform.from_array(np.arange(8, dtype=np.uint32).reshape(2, 4))


def written_by_the_package():
    stream = io.BytesIO()
    writer = ismrmrd.ProtocolSerializer(stream)
    for item in (ismrmrd.ConfigFile("default"), "{}", LINE, WAVEFORM, IMAGE, np.ones((2, 3), np.float32)):
        writer.serialize(item)
    return stream.getvalue() + bytes(CLOSE)


STREAM = written_by_the_package()


def read(content):
    return list(read_messages(io.BytesIO(content).read))


@given(st.integers(1, 400))
def test_messages_are_read_whole_however_the_bytes_arrive(piece):
    source = io.BytesIO(STREAM + b"ignored")
    name, text, line, waveform, image, array, close = read_messages(lambda count: source.read(min(count, piece)))
    assert (name, text) == (text_message(MessageId.CONFIG_NAME, "default"), text_message(MessageId.TEXT, "{}"))
    assert acquisitions_in(line) == [LINE] and acquisitions_in(line)[0].data.flags.writeable
    assert waveform == data_message(WAVEFORM)
    assert np.array_equal(image.image().data, IMAGE.data) and image.image().meta == IMAGE.meta
    assert (array.id, close) == (MessageId.ARRAY, CLOSE)


def test_a_stream_cut_anywhere_never_gives_part_of_a_message():
    whole = read(STREAM)
    boundaries = np.cumsum([0, *(len(bytes(message)) for message in whole)]).tolist()
    for end in range(len(STREAM)):
        if end in boundaries:
            assert read(STREAM[:end]) == whole[: boundaries.index(end)]
        else:
            with pytest.raises(StreamEnded):
                read(STREAM[:end])


def test_text_ends_at_the_first_nul_and_loses_its_byte_order_mark():
    assert text_message(MessageId.TEXT, "\ufeffσ\0rubbish").text == "σ"


@pytest.mark.parametrize(
    "start",
    [
        struct.pack("<HI", MessageId.TEXT, 2**31),
        struct.pack("<H13Q", MessageId.BUCKET, 1, 340, 2**50, *[0] * 10),
        struct.pack("<H4Q", MessageId.RECON_DATA, 1, 2, 2**30, 2**30),
        struct.pack("<H", MessageId.IMAGE) + bytes(IMAGE.getHead()) + struct.pack("<Q", 2**60),
    ],
    ids=["text", "bucket", "buffer", "meta"],
)
def test_an_oversized_message_is_refused_from_its_announcement(start):
    with pytest.raises(StreamError, match="over the limit"):
        read(start)


@given(st.sampled_from([MessageId.BUCKET, MessageId.RECON_DATA]), st.lists(st.integers(0, 3), min_size=13, max_size=40))
def test_a_malformed_bundle_is_refused_or_holds_no_lines(kind, numbers):
    content = struct.pack(f"<H{len(numbers)}Q", kind, *numbers) + bytes(5000)
    try:
        lines = acquisitions_in(next(read_messages(io.BytesIO(content).read)))
    except ReconError:
        lines = []
    assert not lines


@pytest.mark.parametrize("name", ["bucket", "recondata"])
def test_recorded_bundles_hold_exactly_the_recorded_lines(shared, name):
    def lines(name):
        content = (shared / "gadgetron" / f"server_to_gadget_{name}.bin").read_bytes()
        assert b"".join(map(bytes, read(content))) == content
        return sorted(line.to_bytes() for message in read(content) for line in acquisitions_in(message))

    assert len(lines(name)) == 80 and lines(name) == lines("acquisitions")
