"""A real Gadgetron with our chains installed, and a stand-in for the storage server that it needs."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest

from tests.support.online import PATIENCE, SINGLE_THREADED, Running, ending, wait_until


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"needs `{program}` on PATH")


class _Storage(BaseHTTPRequestHandler):
    """Keeps the latest blob under each set of tags, which is all that NoiseAdjust asks of it."""

    def _tags(self):
        return frozenset(pair for pair in parse_qsl(urlsplit(self.path).query) if not pair[0].startswith("_"))

    def _answer(self, status, content=b""):
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def do_GET(self):
        blobs = [blob for tags, blob in self.server.blobs if self._tags() <= tags]
        if self.path.startswith("/healthcheck"):
            self._answer(200)
        else:
            self._answer(200, blobs[-1]) if blobs else self._answer(404)

    def do_POST(self):
        blob = b""
        while size := int(self.rfile.readline(), 16):
            blob += self.rfile.read(size + 2)[:size]
        self.rfile.readline()
        self.server.blobs.append((self._tags(), blob))
        self._answer(201, json.dumps(dict(self._tags())).encode())

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def storage_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Storage) as server:
        server.blobs = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def empty_home(folder):
    """A Gadgetron prefix with the installation's libraries and no chains, so that tests leave the real one alone."""
    (folder / "share" / "gadgetron").mkdir(parents=True)
    (folder / "lib").symlink_to(Path(shutil.which("gadgetron")).resolve().parents[1] / "lib")
    return folder


@contextlib.contextmanager
def gadgetron(home, storage, name, **environment):
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        port = placeholder.getsockname()[1]
    log_path = home / f"{name}.log"
    words = ["gadgetron", "--port", str(port), "--home", home, "--dir", home / name, "--storage_address", storage]
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment = os.environ | SINGLE_THREADED | path | environment
    with log_path.open("w") as log, ending(subprocess.Popen(words, stdout=log, stderr=log, env=environment)) as process:
        server = Running(process, port, log_path)

        def answers():
            assert process.poll() is None, server.log
            with contextlib.suppress(ConnectionRefusedError), server.connect() as connection:
                connection.sendall(b"\x04\x00")
                return connection.recv(2)

        wait_until(answers)
        yield server


def run_client(port, source, folder, *flags):
    """Gadgetron's own client, which writes to folder/out.h5, group `dataset`. Returns what it printed."""
    words = ["gadgetron_ismrmrd_client", "-a", "127.0.0.1", "-p", str(port), "-t", "500", "-f", source]
    words += ["-o", "out.h5", "-G", "dataset", *flags]
    for _attempt in range(20):  # it can miss that it has connected, and then closes its socket before sending anything
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=PATIENCE)
        if not any(sign in done.stderr for sign in ("Bad file descriptor", "Unable to retrieve noise statistics")):
            break
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
