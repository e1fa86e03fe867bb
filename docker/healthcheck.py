"""Exit with 0 if the server in this container answers: a close message must be met with a reply.

A container whose server is on another port than 9002 sets HEALTHCHECK_PORT.
"""

import os
import socket
import sys

CLOSE = b"\x04\x00"

with socket.create_connection(("127.0.0.1", int(os.environ.get("HEALTHCHECK_PORT", "9002"))), timeout=8) as server:
    server.sendall(CLOSE)
    sys.exit(0 if server.recv(2) else 1)
