"""Small scans, running servers and plain clients, for tests of the online entrances. Everything stays on loopback."""

import contextlib
import functools
import os
import re
import socket
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import ismrmrd
import numpy as np

from gadgets.mrd.stream import MessageId, read_messages, text_message
from gadgets.offline import simulate
from gadgets.offline.replay import replay_file
from gadgets.online.client import exchange, is_error, scan_messages
from recon_core.settings import Settings
from tests.support.raw_files import write_raw

QUICK = {"max-steps": 40}
ENDLESS = {"max-steps": 1_000_000, "precision": 0}
PATIENCE = 180  # seconds; only a hang takes so long
DEFAULT = text_message(MessageId.CONFIG_NAME, "default")
SINGLE_THREADED = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class Scan(NamedTuple):
    xml: str
    lines: list

    def messages(self, parameters=QUICK, config=DEFAULT):
        """As a scanner sends it."""
        return list(scan_messages(config, self.xml, parameters, self.lines))

    def for_gadget(self, properties=QUICK):
        """As Gadgetron sends it to a gadget."""
        return self.messages({}, configuration(properties))

    def write(self, path):
        return write_raw(path, self.xml, self.lines, mode="w")

    def with_sections(self, sections):
        """The same lines under a header whose subject and measurement are replaced by this XML."""
        pattern = r"<subjectInformation>.*</measurementInformation>"
        return self._replace(xml=re.sub(pattern, sections, self.xml, flags=re.DOTALL))

    def split_noise(self):
        """The noise lines and the others, as two scans."""
        noise = [line for line in self.lines if line.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)]
        return self._replace(lines=noise), self._replace(lines=self.lines[len(noise) :])


def small_scan(**changes):
    fields = {"object": "asymmetric", "matrix": (32, 40), "coils": 4, "acceleration": 2, "calibration": 16}
    protocol = simulate.Protocol(**fields | changes)
    return Scan(simulate.header_xml(protocol), list(simulate.acquisitions(protocol)))


def configuration(properties):
    elements = "".join(f'<property name="{name}" value="{value}"/>' for name, value in properties.items())
    return text_message(MessageId.CONFIG_TEXT, f"<configuration>{elements}</configuration>")


def wire(messages):
    return b"".join(map(bytes, messages))


def read_images(path, group="dataset"):
    with ismrmrd.Dataset(path, group, mode="r") as dataset:
        names = [name for name in dataset.list() if name.startswith("image_")]
        return [dataset.read_image(name, index) for name in names for index in range(dataset.number_of_images(name))]


def offline(source, folder, options=QUICK):
    """The images that file replay makes of a scan or a file."""
    path = source.write(folder / "offline-input.h5") if isinstance(source, Scan) else source
    output = folder / "offline-output.h5"
    output.unlink(missing_ok=True)
    replay_file(path, output, Settings().updated(options))
    return read_images(output)


def by_place(images):
    places = {(i.image_series_index, i.repetition, i.contrast, i.slice, i.image_index): i for i in images}
    assert len(places) == len(images), "an image came twice"
    return places


def values(image):
    """What its pixels stand for."""
    slope, intercept = float(image.meta.get("RescaleSlope", 1)), float(image.meta.get("RescaleIntercept", 0))
    has_no_fit = "bayesrecon_fit" in image.meta and image.data.dtype.kind == "u" and image.data == 0
    return np.where(has_no_fit, np.nan, image.data.astype(np.float64) * slope + intercept)


def assert_same_series(images, expected, rounding=1e-5):
    """The same images in the same places: floats to rounding error, integers to half a step."""
    found, wanted = by_place(images), by_place(expected)
    assert found.keys() == wanted.keys() and {place[0] for place in found} >= {1, 2}
    for place, image in found.items():
        reference = wanted[place].data
        allowed = rounding * np.nanmax(np.abs(reference))
        if image.data.dtype == np.uint16:  # a value under half a step is lifted to 1
            allowed += float(image.meta["RescaleSlope"]) * np.where(image.data == 1, 1, 0.5)
        assert image.data.shape == reference.shape
        assert np.array_equal(np.isnan(values(image)), np.isnan(reference)), place
        assert not np.any(np.abs(values(image) - reference) > allowed), place
        for name in ("position", "read_dir", "phase_dir", "slice_dir", "field_of_view"):
            assert getattr(image, name)[:] == getattr(wanted[place], name)[:]
        for name in ("bayesrecon_verdict", "bayesrecon_findings"):
            assert image.meta[name] == wanted[place].meta[name]


@dataclass
class Reply:
    messages: list = field(default_factory=list)  #: all but the close message

    @classmethod
    def read(cls, connection):
        *messages, last = read_messages(connection.recv)
        assert last.id is MessageId.CLOSE
        return cls(messages)

    @functools.cached_property
    def images(self):
        return [message.image() for message in self.messages if message.id is MessageId.IMAGE]

    @property
    def log(self):
        return "".join(message.text for message in self.messages if message.id is MessageId.TEXT)

    @property
    def errors(self):
        return "".join(message.text for message in self.messages if is_error(message))


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def bayesrecon(*words, **keywords):
    command = [sys.executable, "-m", "gadgets.cli", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **keywords)


@dataclass
class Running:
    process: subprocess.Popen
    port: int
    log_path: Path

    @property
    def log(self):
        return self.log_path.read_text()

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), PATIENCE)

    def ask(self, messages):
        return Reply(list(exchange(("127.0.0.1", self.port), messages, PATIENCE)))


@contextlib.contextmanager
def ending(process):
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()


@contextlib.contextmanager
def running(command, folder, *flags):
    """`bayesrecon serve` or `listen`, on a free port."""
    log_path = folder / f"{command}.log"
    words = [sys.executable, "-m", "gadgets.cli", command, "--port", "0", "--workers", "1", *map(str, flags)]
    with (
        log_path.open("w") as log,
        ending(subprocess.Popen(words, stderr=log, env=os.environ | SINGLE_THREADED)) as run,
    ):

        def announced():
            assert run.poll() is None, log_path.read_text()
            return re.search(r"listening on 127\.0\.0\.1:(\d+)\n", log_path.read_text())

        yield Running(run, int(wait_until(announced)[1]), log_path)


@contextlib.contextmanager
def gadget_process():
    """The gadget, started as Gadgetron starts it, and the socket that it has connected to."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        port = str(listener.getsockname()[1])
        words = [sys.executable, "-m", "gadgetron", port, "gadgets.bayesian_recon", "run"]
        with ending(subprocess.Popen(words, env=os.environ | SINGLE_THREADED)) as process, listener.accept()[0] as peer:
            peer.settimeout(PATIENCE)
            yield process, peer


def through_gadget(messages):
    """The gadget's reply, from a thread of this process."""
    from gadgetron.external import Connection

    from gadgets.bayesian_recon import run

    def gadget():
        with contextlib.suppress(SystemExit), Connection(theirs) as connection:
            run(connection)

    ours, theirs = socket.socketpair()
    thread = threading.Thread(target=gadget, daemon=True)
    thread.start()
    with ours:
        ours.settimeout(PATIENCE)
        ours.sendall(wire(messages))
        reply = Reply.read(ours)
        assert ours.recv(2) == b"", "something followed the close message"
    thread.join(PATIENCE)
    return reply
