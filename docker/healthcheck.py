"""Exit with 0 if the server in this container can reconstruct. It is asked to try a tiny slice on one of its workers.

A container whose server is on another port than 9002 sets HEALTHCHECK_PORT.
"""

import os
import socket
import struct
import sys

QUERY, RESPONSE, CLOSE = 6, 7, 4
QUESTION = b"bayesrecon::health"

with socket.create_connection(("127.0.0.1", int(os.environ.get("HEALTHCHECK_PORT", "9002"))), timeout=55) as server:
    server.sendall(struct.pack("<HQQQ", QUERY, 0, 1, len(QUESTION)) + QUESTION + struct.pack("<H", CLOSE))
    reply = server.makefile("rb").read()
answer = reply[18:-2] if reply[:2] == struct.pack("<H", RESPONSE) else reply
if answer != b"ok":
    sys.exit(f"unhealthy: {answer.decode(errors='replace') or 'the server gave no answer'}")
