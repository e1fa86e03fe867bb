"""Run an MRD server for scanners (Siemens FIRE and OpenRecon) and MRD clients."""

from __future__ import annotations

import argparse
import logging
import os
import pkgutil
import signal
import socket
from pathlib import Path

from gadgets.commands.options import add_option_flags, settings_from
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError
from recon_core.settings import Option

log = logging.getLogger(__name__)

DEFAULT_PORT = 9002

_FLAGS = (
    Option("workers", int, None, "warm worker processes; auto is one a core", minimum=1, maximum=1024),
    Option("max-connections", int, 16, "connections served at once", minimum=1, maximum=256),
    Option("max-buffered-mib", int, Limits().buffered_bytes >> 20, "raw data held for one connection", minimum=1),
    Option("timeout", float, 900, "seconds that a peer may send nothing, or read nothing", minimum=0.1, maximum=1e6),
)


def add_address_flags(parser: argparse.ArgumentParser, port: int, host_help: str) -> None:
    parser.add_argument("--host", default="127.0.0.1", help=f"{host_help} (default: %(default)s)")
    parser.add_argument("--port", type=_port, default=port, help="TCP port (default: %(default)s)")


def add_arguments(parser: argparse.ArgumentParser, port: int = DEFAULT_PORT) -> None:
    add_address_flags(parser, port, "address to listen on; the protocol has no authentication")
    for flag in _FLAGS:
        help = f"{flag.help} (default: {flag.default or 'auto'})"
        parser.add_argument(f"--{flag.name}", default=flag.default, metavar="N", help=help)
    parser.add_argument(
        "--save-streams", type=Path, metavar="DIR", help="save incoming scans here for replay, patient details included"
    )
    add_option_flags(parser)


def run(arguments: argparse.Namespace, session: str = "gadgets.online.peers:ClientSession") -> int:
    """`session` names the class that serves each connection, which is imported only once the port is open."""
    settings = settings_from(arguments)
    count, connections, buffered, timeout = (flag.parse(getattr(arguments, flag.attribute)) for flag in _FLAGS)
    if (directory := arguments.save_streams) is not None:
        directory.mkdir(parents=True, exist_ok=True)
        if not os.access(directory, os.W_OK):
            raise ReconError(f"cannot save streams in {directory}: it is not writable")
    for handler in logging.getLogger().handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s"))
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _frame: signals.append(number))

    # A scanner waits only a few seconds for the port, so it opens before anything heavy is imported.
    with _listen(arguments.host, arguments.port) as listener:
        from gadgets.pipeline.workers import Workers

        with Workers(count) as workers:
            from gadgets.online.server import Server
            from gadgets.online.session import Service

            limits = Limits(buffered_bytes=buffered << 20)
            service = Service(
                settings,
                limits,
                workers,
                save_directory=directory,
                noise_adjust=getattr(arguments, "noise_adjust", False),
            )
            kind = pkgutil.resolve_name(session)
            Server(listener, service, kind, max_connections=connections, timeout=timeout).serve(lambda: bool(signals))
    return 0


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=128)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "there is no such address"
        raise ReconError(f"cannot listen on {host}:{port}: {reason}") from None
    log.info("listening on %s:%d", *listener.getsockname()[:2])
    return listener


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"must be a number from 0 to 65535, not {text!r}")
    return int(text)
