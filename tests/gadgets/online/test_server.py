"""`bayesrecon serve` as a real process, with well-behaved and badly behaved clients."""

import json
import os
import signal
import socket
import stat
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import ismrmrd
import numpy as np
import psutil
import pytest

from gadgets.mrd.stream import CLOSE, Message, MessageId, data_message, read_messages, text_message
from gadgets.options.presets import CONFIGS
from tests.support.gadgetron import needs, run_client
from tests.support.online import (
    DEFAULT,
    ENDLESS,
    PATIENCE,
    QUICK,
    Reply,
    assert_same_series,
    bayesrecon,
    configuration,
    offline,
    read_images,
    running,
    small_scan,
    wait_until,
    wire,
)

SCAN = small_scan(slices=2)
HEADER = text_message(MessageId.HEADER, SCAN.xml)
STUDY = "<studyInformation><studyInstanceUID>{}</studyInstanceUID></studyInformation>"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    flags = ["--workers", 2, "--max-steps", QUICK["max-steps"], "--save-streams", folder / "streams"]
    with running("serve", folder, *flags) as started:
        yield started


@pytest.fixture(scope="module")
def strict_server(tmp_path_factory):
    """With limits that a test can reach."""
    flags = ["--timeout", 2, "--max-connections", 2, "--max-buffered-mib", 1]
    with running("serve", tmp_path_factory.mktemp("strict"), *flags) as started:
        yield started


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return offline(SCAN, tmp_path_factory.mktemp("expected"))


def assert_serves(server, expected):
    reply = server.ask(SCAN.messages())
    assert not reply.errors
    assert_same_series(reply.images, expected)
    return reply


def send_raw(server, content):
    with server.connect() as client:
        client.sendall(content)
        return Reply.read(client)


def workers(server):
    return psutil.Process(server.process.pid).children()


def wait_for_sampling(client):
    """The server reports progress once a scan has been read whole and its sampling goes on."""
    assert any(m.id is MessageId.TEXT and "sampling:" in m.text for m in read_messages(client.recv))


def test_it_listens_on_loopback_only(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [item.laddr.ip for item in sockets if item.status == psutil.CONN_LISTEN] == ["127.0.0.1"]


def test_both_series_come_as_integers_with_log_lines(server, expected):
    reply = assert_serves(server, expected)
    assert "noise lines" not in reply.log
    assert all(image.data.dtype == np.uint16 and 300 < image.data.max() <= 4095 for image in reply.images)
    assert len({(image.image_series_index, image.meta["RescaleSlope"]) for image in reply.images}) == 2
    assert reply.log.startswith("INFO     bayesrecon") and "sent 4 images" in reply.log


def test_a_client_may_send_everything_and_half_close_before_it_reads(server, expected):
    with server.connect() as client:
        client.sendall(wire(SCAN.messages()))
        client.shutdown(socket.SHUT_WR)
        assert_same_series(Reply.read(client).images, expected)


def test_an_image_leaves_while_the_scan_is_still_coming(server):
    messages = SCAN.messages()
    with server.connect() as client:
        client.sendall(wire(messages[:-5]))
        first = next(message for message in read_messages(client.recv) if message.id is MessageId.IMAGE)
        client.sendall(wire(messages[-5:]))
        assert [image.slice for image in [first.image(), *Reply.read(client).images]] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("config", "parameters"),
    [
        (text_message(MessageId.CONFIG_NAME, "paper.xml"), {}),
        (text_message(MessageId.CONFIG_NAME, "something else"), {"config": "paper", "maxsteps": "40"}),
        (text_message(MessageId.CONFIG_TEXT, (CONFIGS / "bayesrecon_paper.xml").read_bytes()), {}),
        (configuration({"sampler": "langevin"}), {"Sampler": "split-gibbs"}),
    ],
    ids=["name", "parameters over name", "chain", "parameters over text"],
)
def test_ways_to_ask_for_the_papers_sampler(server, config, parameters):
    options = json.loads(server.ask(SCAN.messages(parameters, config)).images[0].meta["bayesrecon_options"])
    assert (options["sampler"], options["max-steps"]) == ("split-gibbs", 40)


def test_noise_is_remembered_for_its_own_study_only(server, expected, tmp_path):
    noise, data = SCAN.with_sections(STUDY.format("1.2.3")).split_noise()
    reply = server.ask(noise.messages({}, text_message(MessageId.CONFIG_NAME, "overridden only in imaging scans")))
    assert not reply.images and not reply.errors
    assert_same_series(server.ask(data.messages()).images, expected)
    _, stranger = SCAN.with_sections(STUDY.format("1.2.4")).split_noise()
    without_noise = offline(stranger, tmp_path)
    assert not np.allclose(without_noise[-1].data, expected[-1].data, rtol=0.01)
    assert_same_series(server.ask(stranger.messages()).images, without_noise)


def test_a_saved_stream_is_private_and_replays(server, expected, tmp_path):
    folder = server.log_path.parent / "streams"
    before = set(folder.glob("*.mrd"))
    assert_serves(server, expected)
    (saved,) = set(folder.glob("*.mrd")) - before
    assert saved.read_bytes() == wire(SCAN.messages())
    assert stat.S_IMODE(saved.stat().st_mode) == 0o600
    assert_same_series(offline(saved, tmp_path), expected)


def test_the_log_holds_no_patient_details(server):
    details = {"patientName": "TEST^PRIVATE", "patientID": "PRIVATE-ID", "patientBirthdate": "1901-02-03"}
    subject = "".join(f"<{name}>{text}</{name}>" for name, text in details.items())
    scan = SCAN.with_sections(f"<subjectInformation>{subject}</subjectInformation>" + STUDY.format("1.2.98765"))
    variants = [scan, scan.split_noise()[0], scan._replace(xml=scan.xml.replace("</patientID>", "<&"))]
    logs = [server.ask(variant.messages()).log for variant in variants]
    names = [path.name for path in (server.log_path.parent / "streams").iterdir()]
    assert all(logs)
    for secret in ("PRIVATE", "1901-02", "2.98765"):
        assert secret not in "".join([server.log, *logs, *(name[16:] for name in names)])


def test_one_bad_slice_is_reported_and_the_others_arrive(server):
    scan = small_scan(slices=3)
    next(line for line in scan.lines if line.idx.slice == 1).data[2, 7] = np.nan
    reply = server.ask(scan.messages())
    assert sorted(image.slice for image in reply.images) == [0, 0, 2, 2]
    assert reply.errors.startswith("ERROR    slice 1") and "NaN" in reply.errors


def line_header(**fields):
    """The start of an acquisition message, without the samples that it announces."""
    return struct.pack("<H", MessageId.ACQUISITION) + bytes(ismrmrd.AcquisitionHeader(**fields))


def with_parameters(text):
    return wire([DEFAULT, HEADER, text_message(MessageId.TEXT, text), *SCAN.messages({})[2:]])


def with_header(old, new):
    assert old in SCAN.xml
    return wire([DEFAULT, text_message(MessageId.HEADER, SCAN.xml.replace(old, new))])


START = wire([DEFAULT, HEADER])
REFUSALS = {
    "unknown message id 777": START + struct.pack("<H", 777) + bytes(50),
    "header is not valid XML": wire([DEFAULT, text_message(MessageId.HEADER, "<ismrmrdHeader><a></b>")]),
    "config is not valid XML": wire([text_message(MessageId.CONFIG_TEXT, "<configuration>")]),
    "not valid JSON": with_parameters('{"parameters": {'),
    "must have the form": with_parameters('{"parameters": [1]}'),
    "'prior' must be one of": with_parameters('{"parameters": {"prior": "none"}}'),
    "unknown config '../configs/paper'": wire(SCAN.messages({}, text_message(DEFAULT.id, "../configs/paper"))),
    "before the ISMRMRD header": wire([DEFAULT, data_message(SCAN.lines[0])]),
    "a second config or header": START + bytes(HEADER),
    "raw data is needed": START + wire([data_message(ismrmrd.Image.from_array(np.ones((2, 2), np.float32))), CLOSE]),
    "compressed": START + line_header(flags=1 << (ismrmrd.ACQ_COMPRESSION2 - 1)),
    # Limits. Nothing follows the announcement, so the refusal cannot have waited for the data.
    "over the limit of 16777216": struct.pack("<HI", MessageId.HEADER, 2**32 - 1),
    "over the limit of 268435456": START + line_header(number_of_samples=65535, trajectory_dimensions=65535),
    "60000 coils exceed the limit": START + line_header(number_of_samples=64, active_channels=60000),
    "exceeds the limit of 4096": with_header("<y>32</y>", "<y>60000</y>"),
    "between 20 and 1000000": START + bytes(text_message(MessageId.TEXT, '{"parameters": {"max-steps": 1e12}}')),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_bad_input_is_refused_with_its_cause_and_the_next_client_is_served(server, expected, cause):
    reply = send_raw(server, REFUSALS[cause])
    assert cause in reply.errors and not reply.images
    assert_serves(server, expected)


def test_an_unknown_parameter_is_named_but_does_not_cost_the_scan(server, expected):
    reply = server.ask(SCAN.messages({"priour": "tv"}))
    assert "WARNING  ignored an unknown option 'priour'; the nearest valid one is 'prior'" in reply.log
    assert_same_series(reply.images, expected)


def test_empty_connections_are_no_errors(server, expected):
    errors = server.log.count("ERROR")
    server.connect().close()
    foreign_chain = text_message(MessageId.CONFIG_TEXT, "<configuration><gadget/></configuration>")
    for messages in ([CLOSE], [DEFAULT, CLOSE], [foreign_chain, CLOSE]):
        assert send_raw(server, wire(messages)).messages == []
    assert_serves(server, expected)
    assert server.log.count("ERROR") == errors


def test_a_query_is_answered(server):
    query = Message(MessageId.QUERY, struct.pack("<3Q", 0, 7, 4) + b"info")
    (response,) = server.ask([query, CLOSE]).messages
    assert response.body[:8] == struct.pack("<Q", 7) and response.text.startswith("bayesrecon")


@pytest.mark.parametrize("missing_bytes", [700, 0], ids=["mid-message", "while its scan is sampled"])
def test_a_client_that_vanishes_frees_the_workers(server, expected, missing_bytes):
    content = wire(SCAN.messages(ENDLESS))
    errors = server.log.count("ERROR")
    with server.connect() as client:
        client.sendall(content[: len(content) - missing_bytes])
        assert client.recv(1)
    wait_until(lambda: server.log.count("ERROR") > errors)
    assert_serves(server, expected)


def test_killed_workers_cost_no_image(server, tmp_path):
    longer = {"max-steps": 1000, "precision": 0}
    assert len(server.ask(SCAN.messages()).images) == 4  # the workers are now warm, and idle
    victims = workers(server)
    idle = [victim.cpu_times().user for victim in victims]
    with server.connect() as client:
        client.sendall(wire(SCAN.messages(longer)))
        wait_until(lambda: [victim.cpu_times().user for victim in victims] != idle)
        for victim in victims:
            victim.kill()
        assert_same_series(Reply.read(client).images, offline(SCAN, tmp_path, longer))
    assert len(workers(server)) == 2 and not set(workers(server)) & set(victims)
    assert len(server.ask(SCAN.messages()).images) == 4


def test_a_stalled_client_holds_up_nobody_and_is_timed_out(strict_server, expected):
    with strict_server.connect() as stalled:
        stalled.sendall(wire(SCAN.messages())[:5000])
        assert_serves(strict_server, expected)
        assert "sent nothing for 2 s" in Reply.read(stalled).errors


def test_a_client_that_never_reads_holds_up_nobody_and_is_dropped(strict_server, expected):
    # Its reply, large images of a few lines, is more than the sockets' buffers take.
    scan = small_scan(coils=1, acceleration=1, oversampling=1, slices=2)
    head, recon, tail = scan.xml.partition("<reconSpace>")
    scan = scan._replace(xml=head + recon + tail.replace("<x>40</x>", "<x>320</x>").replace("<y>32</y>", "<y>256</y>"))
    with socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        deaf.connect(("127.0.0.1", strict_server.port))
        deaf.sendall(wire(scan.messages({"max-steps": 30, "posterior-samples": 12, "pixels": "float"})))
        assert_serves(strict_server, expected)
        wait_until(lambda: "read nothing for 2 s" in strict_server.log)
    assert_serves(strict_server, expected)


def test_too_much_buffered_data_is_refused(strict_server, expected):
    scan = small_scan(slices=24)
    unfinished = [line for line in scan.lines if line.idx.kspace_encode_step_1 < 24]
    interleaved = sorted(unfinished, key=lambda line: line.idx.kspace_encode_step_1)
    reply = send_raw(strict_server, wire(scan._replace(lines=interleaved).messages()[:-1]))
    assert "limit of 1 MiB on buffered data" in reply.errors
    assert_serves(strict_server, expected)


def test_a_connection_over_the_limit_is_refused_in_words(strict_server, expected):
    with strict_server.connect() as first, strict_server.connect() as second:
        for client in (first, second):
            client.sendall(wire(SCAN.messages(ENDLESS)))
            assert client.recv(1)
        assert "limit of 2 connections" in strict_server.ask(SCAN.messages()).errors
    wait_until(lambda: not strict_server.ask([CLOSE]).errors)
    assert_serves(strict_server, expected)


def test_sigterm_tells_the_clients_and_leaves_no_process(tmp_path):
    with running("serve", tmp_path) as server, server.connect() as busy, server.connect() as stalled:
        busy.sendall(wire(SCAN.messages(ENDLESS)))
        stalled.sendall(bytes(DEFAULT))
        wait_for_sampling(busy)
        children = workers(server)
        server.process.send_signal(signal.SIGTERM)
        assert "shutting down" in Reply.read(busy).errors and "shutting down" in Reply.read(stalled).errors
        assert server.process.wait(PATIENCE) == 0
    assert children and not any(child.is_running() for child in children)
    assert "Traceback" not in server.log


def test_200_scans_from_4_clients_lose_and_cross_nothing_in_flat_memory(tmp_path):
    options = {"max-steps": 20}
    scans = [small_scan(matrix=(16, 20), coils=2, calibration=12, slices=2, seed=seed) for seed in range(5)]
    references = [offline(scan, tmp_path, options) for scan in scans]

    def one_scan(number):
        scan = scans[number % 5]
        lines = [ismrmrd.Acquisition(line.getHead(), line.data) for line in scan.lines]
        for line in lines:
            line.measurement_uid = number
        reply = server.ask(scan._replace(lines=lines).with_sections(STUDY.format(number)).messages(options))
        assert {image.measurement_uid for image in reply.images} == {number}
        assert_same_series(reply.images, references[number % 5])

    def usage():
        processes = [psutil.Process(server.process.pid), *workers(server)]
        wait_until(lambda: len(processes[0].net_connections()) == 1)
        return np.array([sum(p.memory_info().rss for p in processes) / 2**20, processes[0].num_fds()])

    with running("serve", tmp_path, "--workers", 2) as server, ThreadPoolExecutor(4) as clients:
        list(clients.map(one_scan, range(40)))
        settled = usage()
        list(clients.map(one_scan, range(40, 240)))
        megabytes, descriptors = usage() - settled
    print(f"memory {settled[0]:.1f} MiB, then {megabytes:+.1f}")
    assert megabytes < 12 and descriptors <= 0


def test_a_port_in_use_is_one_line(server):
    done = bayesrecon("serve", "--port", server.port)
    assert done.returncode == 1
    assert done.stderr == f"bayesrecon: error: cannot listen on 127.0.0.1:{server.port}: Address already in use\n"


def test_send_saves_both_series_and_fails_with_the_server(server, tmp_path):
    words = ["send", SCAN.write(tmp_path / "in.h5"), "-o", tmp_path / "out.h5", "--port", server.port]
    refused = bayesrecon(*words, "--config", "nothing")
    assert refused.returncode == 1 and "unknown config" in refused.stderr and not (tmp_path / "out.h5").exists()
    done = bayesrecon(*words, "--config", "paper", "--seed", 3, "--pixels", "float")
    assert done.returncode == 0, done.stderr
    images = read_images(tmp_path / "out.h5")
    assert images[0].data.dtype == np.float32
    assert_same_series(images, offline(SCAN, tmp_path, QUICK | {"sampler": "split-gibbs", "seed": 3}))
    assert "already exists" in bayesrecon(*words).stderr


@needs("gadgetron_ismrmrd_client")
def test_gadgetrons_client_gets_both_series(server, expected, tmp_path):
    # A noise dependency makes this client ask about it first, on a connection of its own.
    dependency = "<dependencyType>Noise</dependencyType><measurementID>7</measurementID>"
    sections = f"<patientPosition>HFS</patientPosition><measurementDependency>{dependency}</measurementDependency>"
    scan = SCAN.with_sections(f"<measurementInformation>{sections}</measurementInformation>")
    assert "sent 4 images" in run_client(server.port, scan.write(tmp_path / "in.h5"), tmp_path)
    assert_same_series(read_images(tmp_path / "out.h5"), expected)


@pytest.mark.skipif(
    "PYTHON_ISMRMRD_SERVER" not in os.environ, reason="needs a checkout of that project in $PYTHON_ISMRMRD_SERVER"
)
def test_python_ismrmrd_servers_client_gets_both_series(server, expected, tmp_path):
    client = Path(os.environ["PYTHON_ISMRMRD_SERVER"]) / "client.py"
    flags = ["-a", "127.0.0.1", "-p", str(server.port), "-c", "default", "-o", "out.h5", "-G", "dataset"]
    words = [sys.executable, client, *flags, SCAN.write(tmp_path / "in.h5")]
    subprocess.run(words, cwd=tmp_path, check=True, timeout=PATIENCE)
    assert_same_series(read_images(tmp_path / "out.h5"), expected)
