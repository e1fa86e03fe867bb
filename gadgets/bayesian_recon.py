"""The Gadgetron entrance: `<execute name="gadgets.bayesian_recon" target="run" type="python"/>`."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from gadgets.mrd.stream import MessageId, text_message
from gadgets.online.link import Link
from gadgets.online.peers import ChainSession
from gadgets.online.session import Service
from gadgets.quick_start import put_off_slow_imports

if TYPE_CHECKING:
    from gadgetron.external import Connection


def run(connection: Connection) -> None:
    """Reconstruct the scan on `connection`. After a failure, which Gadgetron is told of, the process exits with 1.

    The `gadgetron` package has read the config and the header. Its reading stops there, since its loop spins for ever
    on a dropped link and ends at any message that it does not know.
    """
    put_off_slow_imports()
    logging.getLogger("numba").setLevel(logging.WARNING)  # the gadgetron package turns DEBUG on for every logger
    link = Link(connection.socket.socket)
    connection.socket = link  # the package closes this on exit, and must not send a second close message
    already_read = [
        text_message(MessageId.CONFIG_TEXT, connection.raw_bytes.config),
        text_message(MessageId.HEADER, connection.raw_bytes.header),
    ]
    if not ChainSession(link, Service(may_name_files=True), "gadget").run(already_read):
        raise SystemExit(1)
