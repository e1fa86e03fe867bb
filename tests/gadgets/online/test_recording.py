from gadgets.mrd.stream import CLOSE, MessageId, text_message
from gadgets.online.recording import recorded

MESSAGES = [text_message(MessageId.CONFIG_NAME, "default"), text_message(MessageId.HEADER, "<a/>"), CLOSE]


def test_a_cut_stream_is_kept_as_partial_and_an_empty_one_not_at_all(tmp_path):
    assert list(recorded([MESSAGES[0], CLOSE], tmp_path)) == [MESSAGES[0], CLOSE]
    assert list(recorded(MESSAGES[:2], tmp_path)) == MESSAGES[:2]
    (saved,) = tmp_path.iterdir()
    assert saved.suffix == ".partial" and saved.read_bytes() == b"".join(map(bytes, MESSAGES[:2]))


def test_a_folder_that_cannot_be_written_does_not_cost_the_scan(tmp_path, caplog):
    assert list(recorded(MESSAGES, tmp_path / "gone")) == MESSAGES
    assert "not being saved" in caplog.text
