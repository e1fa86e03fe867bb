"""The network entrance: accept connections, each on its own thread, until told to stop."""

from __future__ import annotations

import itertools
import logging
import socket
import threading
import time
from collections.abc import Callable

from gadgets.online.link import Link
from gadgets.online.session import Service, Session

log = logging.getLogger(__name__)

_GRACE_SECONDS = 5.0  # container engines wait 10 s after SIGTERM
_WAIT_FOR_PLACE_SECONDS = 1.5  # a connection that has had its reply may take a second to end
_REFUSALS_AT_ONCE = 64


class Server:
    """Serves the connections of a listening socket, at most `max_connections` at once; others are refused in words."""

    def __init__(
        self, listener: socket.socket, service: Service, kind: type[Session], *, max_connections: int, timeout: float
    ) -> None:
        self._listener, self._service, self._kind = listener, service, kind
        self._max_connections, self._timeout = max_connections, timeout
        self._places = threading.BoundedSemaphore(max_connections)
        self._sessions: dict[threading.Thread, Session] = {}

    def serve(self, should_stop: Callable[[], bool]) -> None:
        """Return once `should_stop()` and every connection has ended."""
        self._listener.settimeout(0.2)
        numbers = itertools.count(1)
        while not should_stop():
            self._sessions = {thread: session for thread, session in self._sessions.items() if thread.is_alive()}
            try:
                connection, _ = self._listener.accept()
            except TimeoutError:
                continue
            except OSError as error:
                log.error("cannot accept a connection: %s", error.strerror)
                time.sleep(0.2)
                continue
            if len(self._sessions) >= self._max_connections + _REFUSALS_AT_ONCE:
                connection.close()
                continue
            session = self._kind(Link(connection, self._timeout), self._service, f"connection {next(numbers)}")
            thread = threading.Thread(target=self._admit, args=(session,), daemon=True)
            self._sessions[thread] = session
            thread.start()
        self._listener.close()
        self._end_sessions()

    def _admit(self, session: Session) -> None:
        if not self._places.acquire(timeout=_WAIT_FOR_PLACE_SECONDS):
            session.end(f"the server is at its limit of {self._max_connections} connections; try again later")
            return
        try:
            session.run()
        finally:
            self._places.release()

    def _end_sessions(self) -> None:
        """Scans get a few seconds to finish; the clients of the rest are told why theirs did not."""
        log.info("shutting down")
        _join(list(self._sessions), _GRACE_SECONDS)
        farewells = [
            threading.Thread(target=session.end, args=("the server is shutting down",), kwargs={"wait": False})
            for thread, session in self._sessions.items()
            if thread.is_alive()
        ]
        for farewell in farewells:
            farewell.start()
        _join(farewells, 3)


def _join(threads: list[threading.Thread], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
