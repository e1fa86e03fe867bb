"""An MRD client: sends a scan to any server, and reads the replies while it does."""

from __future__ import annotations

import contextlib
import json
import socket
import threading
import time
from collections.abc import Iterable, Iterator, Mapping

import ismrmrd

from gadgets.mrd.stream import CLOSE, Message, MessageId, data_message, read_messages, text_message
from gadgets.online.link import LinkError

_CONNECT_SECONDS = 5.0


def scan_messages(
    config: Message, header: bytes | str, parameters: Mapping[str, object], lines: Iterable[ismrmrd.Acquisition]
) -> Iterator[Message]:
    """A whole connection's messages, in a scanner's order."""
    yield config
    yield text_message(MessageId.HEADER, header)
    if parameters:
        yield text_message(MessageId.TEXT, json.dumps({"version": "1.1.0", "parameters": dict(parameters)}))
    yield from map(data_message, lines)
    yield CLOSE


def exchange(address: tuple[str, int], messages: Iterable[Message], timeout: float | None = None) -> Iterator[Message]:
    """The server's replies, up to its close message. Whatever `messages` raises is raised here.

    `timeout` is how many seconds the server may stay silent.
    """
    failures: list[Exception] = []

    def send_all() -> None:
        try:
            for message in messages:
                try:
                    connection.sendall(bytes(message))
                except OSError:  # the reply says why the server stopped listening
                    return
        except Exception as error:
            failures.append(error)
            hang_up()

    def hang_up() -> None:
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    with _connect(address) as connection:
        connection.settimeout(timeout)
        sender = threading.Thread(target=send_all, daemon=True)
        sender.start()
        problem = "the server closed the connection before the end of its reply"
        try:
            for reply in read_messages(connection.recv):
                if reply.id is MessageId.CLOSE:
                    problem = ""
                else:
                    yield reply
        except TimeoutError:
            problem = f"the server sent nothing for {timeout:g} s"
        except ConnectionError:
            pass
        finally:
            hang_up()
            sender.join()
    if failures:
        raise failures[0]
    if problem:
        raise LinkError(problem)


def is_error(reply: Message) -> bool:
    """Whether a reply reports a failure, in the manner of a scanner-facing server or of Gadgetron."""
    if reply.id is not MessageId.TEXT:
        return reply.id is MessageId.ERROR
    return reply.text.startswith(("ERROR", "CRITICAL")) or "] ERROR:" in reply.text


def _connect(address: tuple[str, int]) -> socket.socket:
    """A server that is just starting gets a few seconds to open its port."""
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            return socket.create_connection(address, _CONNECT_SECONDS)
        except OSError as error:
            if not isinstance(error, ConnectionRefusedError) or time.monotonic() > deadline:
                raise LinkError(f"cannot connect to {address[0]}:{address[1]}: {error.strerror or error}") from None
        time.sleep(0.2)
