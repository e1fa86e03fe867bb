"""One peer's socket: reads that end when the peer goes, and writes that do not hold up the reading."""

from __future__ import annotations

import contextlib
import select
import selectors
import socket
import threading
import time
from collections import deque

from gadgets.mrd.stream import CLOSE, Message
from recon_core.errors import ReconError

_QUEUED_BYTES = 2**28
_QUIET_SECONDS = 1.0
_DRAIN_SECONDS = 600.0
_KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 6}


class LinkError(ReconError):
    """The peer has gone, or has stopped sending or reading."""


class Link:
    """Replies are queued and written by a thread, so a peer may send its whole scan before it reads anything.

    `timeout` is how many seconds the peer may stay silent, or leave a reply unread; None waits for ever.
    """

    def __init__(self, connection: socket.socket, timeout: float | None = None) -> None:
        self._socket, self._timeout = connection, timeout
        connection.settimeout(timeout)
        with contextlib.suppress(OSError):  # not every socket is TCP
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for name, value in _KEEPALIVE.items():
                if hasattr(socket, name):
                    connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self._changed = threading.Condition()
        self._queue: deque[bytes] = deque()
        self._queued_bytes = 0
        self._closing = False
        self.failure: str | None = None  #: why replies could not be written
        self._writer = threading.Thread(target=self._write_queue, name="link writer", daemon=True)
        self._writer.start()

    def read(self, count: int) -> bytes:
        """At most `count` bytes; none at the end of the stream."""
        if self._closing:
            return b""
        try:
            content = self._socket.recv(count)
        except OSError as error:
            raise LinkError(self.failure or self._cause(error, "sent")) from error
        if not content and self.failure:
            raise LinkError(self.failure)
        return content

    def send(self, message: Message) -> None:
        """Queue a message; this waits only while the queue is full. Nothing follows the close message."""
        content = bytes(message)
        with self._changed:
            self._changed.wait_for(lambda: self._queued_bytes < _QUEUED_BYTES or self.failure or self._closing)
            self._check_open()
            self._enqueue(content)

    def check(self) -> None:
        """Raise if replies can no longer reach the peer."""
        self._check_open()
        if hasattr(select, "poll"):
            watcher = select.poll()
            watcher.register(self._socket, select.POLLHUP | select.POLLERR)
            if watcher.poll(0):
                raise LinkError("the connection was lost")

    @property
    def is_closing(self) -> bool:
        return self._closing

    def close(self, last: Message | None = None, *, wait: bool = True) -> None:
        """Send `last`, if given, and the close message, then wait for the peer to stop sending.

        Closing a socket that has unread input resets the connection, and the peer would lose the reply.
        Without `wait`, the peer gets a second to take the reply.
        """
        with self._changed:
            if self._closing:
                return
            self._closing = True
            self._enqueue((bytes(last) if last else b"") + bytes(CLOSE))
        with contextlib.suppress(OSError, ValueError):
            self._drain(time.monotonic() + (_DRAIN_SECONDS if wait else 1))
        self._writer.join(None if wait else 1)
        self.drop()
        self._writer.join()
        self._socket.close()

    def drop(self) -> None:
        """Cut the connection at once, waking every thread that waits on it."""
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _check_open(self) -> None:
        if self.failure or self._closing:
            raise LinkError(self.failure or "the connection is closed")

    def _drain(self, deadline: float) -> None:
        """Discard input until the peer closes, or has the whole reply and has been quiet for a while."""
        last_activity = time.monotonic()
        with selectors.DefaultSelector() as selector:
            selector.register(self._socket, selectors.EVENT_READ)
            while time.monotonic() < min(deadline, last_activity + _QUIET_SECONDS):
                has_input = selector.select(0.1)
                if has_input and not self._socket.recv(2**16):
                    return
                if has_input or self._writer.is_alive():
                    last_activity = time.monotonic()

    def _enqueue(self, content: bytes) -> None:
        self._queue.append(content)
        self._queued_bytes += len(content)
        self._changed.notify_all()

    def _write_queue(self) -> None:
        try:
            while content := self._next_to_write():
                unsent = memoryview(content)
                while unsent:  # unlike sendall, this gives a slow reader the whole timeout for each piece
                    unsent = unsent[self._socket.send(unsent) :]
            with contextlib.suppress(OSError):  # the peer may have closed on seeing the close message
                self._socket.shutdown(socket.SHUT_WR)
        except OSError as error:
            with self._changed:
                self.failure = self._cause(error, "read")
                self._queue.clear()
                self._changed.notify_all()
            self.drop()

    def _next_to_write(self) -> bytes:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closing)
            content = self._queue.popleft() if self._queue else b""
            self._queued_bytes -= len(content)
            self._changed.notify_all()
            return content

    def _cause(self, error: OSError, verb: str) -> str:
        if isinstance(error, TimeoutError) and self._timeout is not None:
            return f"timed out: the peer {verb} nothing for {self._timeout:g} s"
        return "the connection was lost"
