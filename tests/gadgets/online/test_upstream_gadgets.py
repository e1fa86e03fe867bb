"""Scans with trajectories, as they come from the Gadgetron gadgets that were written for Cartesian ones."""

import functools
import struct

import ismrmrd
import numpy as np
import pytest

from gadgets.cli import main
from gadgets.mrd.acquisitions import acquisitions_in
from gadgets.mrd.header import parse_header
from gadgets.mrd.stream import CLOSE, Message, MessageId
from tests.support.online import small_scan, through_gadget, wire

BEFORE_BUFFERS = "(in Gadgetron, put this gadget before BucketToBuffer)"


@functools.cache
def off_grid(trajectory):
    return small_scan(trajectory=trajectory, matrix=(16, 16), acceleration=1).split_noise()[1]


def as_buffer(lines):
    """BucketToBuffer's message: a row for each line, as wide as the first."""
    first, count = lines[0], len(lines)
    samples = np.zeros((first.active_channels, count, first.number_of_samples), np.complex64)
    points = np.zeros((count, *first.traj.shape), np.float32)
    for row, line in enumerate(lines):
        samples[:, row, : line.number_of_samples], points[row, : line.number_of_samples] = line.data, line.traj
    body = struct.pack("<6Q", 1, 4, first.number_of_samples, count, 1, first.active_channels) + samples.tobytes()
    body += b"\1" + struct.pack("<4Q", 3, *points.shape[::-1]) + points.tobytes() if points.size else b"\0"
    body += b"\0" + struct.pack("<2Q", 1, count) + b"".join(bytes(line.getHead()) for line in lines)
    return Message(MessageId.RECON_DATA, body + bytes(56) + b"\0")


def cut(line, samples, axes):
    head = line.getHead()
    head.number_of_samples, head.trajectory_dimensions = samples, axes
    return ismrmrd.Acquisition(head, line.data[:, :samples].copy(), line.traj[:samples, :axes].copy())


def refusal(scan, messages):
    reply = through_gadget([*scan.for_gadget()[:2], *messages, CLOSE])
    assert not reply.images
    return reply.errors


@pytest.mark.parametrize(
    ("trajectory", "shorter", "axes"), [("radial", 0, 2), ("spiral", 0, 2), ("spiral", 3, 2), ("spiral", 0, 0)]
)
def test_shots_in_a_buffer_are_refused_with_the_remedy(trajectory, shorter, axes):
    scan = off_grid(trajectory)
    lines = [cut(line, line.number_of_samples - shorter * (row % 2), axes) for row, line in enumerate(scan.lines)]
    error = refusal(scan, [as_buffer(lines)])
    assert f"its trajectory as '{trajectory}'" in error and BEFORE_BUFFERS in error


def test_spokes_that_the_header_calls_cartesian_are_refused_live_and_from_a_saved_stream(tmp_path, capsys):
    scan = off_grid("radial")
    scan = scan._replace(xml=scan.xml.replace(">radial<", ">cartesian<"))
    assert refusal(scan, [as_buffer(scan.lines)]).endswith(BEFORE_BUFFERS)
    (tmp_path / "saved.mrd").write_bytes(wire([*scan.for_gadget()[:2], as_buffer(scan.lines), CLOSE]))
    assert main(["recon", str(tmp_path / "saved.mrd"), "-o", str(tmp_path / "out.h5")]) == 1
    assert BEFORE_BUFFERS in capsys.readouterr().err


def test_cartesian_lines_that_carry_their_trajectory_come_out_of_a_buffer():
    _, scan = small_scan().split_noise()
    lines = []
    for line in scan.lines:
        head, kx = line.getHead(), np.arange(line.number_of_samples) - line.center_sample
        head.trajectory_dimensions = 2
        points = np.stack([kx, np.full_like(kx, line.idx.kspace_encode_step_1 - 16)], axis=1)
        lines.append(ismrmrd.Acquisition(head, line.data, points.astype(np.float32)))
    found = acquisitions_in(as_buffer(lines), parse_header(scan.xml))
    np.testing.assert_array_equal([line.data for line in found], [line.data for line in lines])


def resized(line, factor):
    """Header, trajectory and samples, of which Gadgetron's gadgets leave the second as it was."""
    head = line.getHead()
    head.number_of_samples = round(factor * line.number_of_samples)
    samples = np.resize(line.data, (line.active_channels, head.number_of_samples))
    return bytes(head), line.traj.tobytes(), samples.tobytes()


def as_acquisitions(parts):
    return [Message(MessageId.ACQUISITION, b"".join(line)) for line in parts]


def as_bucket(parts):
    heads, points, samples = map(b"".join, zip(*parts, strict=True))
    sizes = struct.pack("<13Q", len(parts), len(heads), len(samples), len(points), 0, 0, 0, 0, 8, 8, 0, 0, 0)
    return [Message(MessageId.BUCKET, sizes + heads + points + samples + bytes(16))]


@pytest.mark.parametrize("factor", [0.5, 1.25], ids=["oversampling removed", "echo padded"])
@pytest.mark.parametrize("packed", [as_acquisitions, as_bucket])
def test_samples_resized_without_their_trajectory_are_refused_with_the_cause(packed, factor):
    scan = off_grid("radial")
    error = refusal(scan, packed([resized(line, factor) for line in scan.lines]))
    assert "RemoveROOversampling and AsymmetricEchoAdjustRO resize the samples but not the trajectory" in error


def test_a_bucket_keeps_trajectories_that_match():
    lines = off_grid("spiral").lines
    assert acquisitions_in(*as_bucket([resized(line, 1) for line in lines])) == lines


def test_an_unknown_message_after_a_cartesian_line_blames_no_gadget():
    scan = small_scan()
    error = refusal(scan, [scan.for_gadget()[2], struct.pack("<H", 777)])
    assert error.endswith("unknown message id 777 in the MRD stream")
