"""The least of a HiSLIP server (IVI-6.1), on loopback: one session, with fixed replies."""

import socket
import struct
import threading
from contextlib import contextmanager, suppress

HEADER = struct.Struct("!2sBBIQ")  # "HS", type, control code, parameter, length of the payload
INITIALIZE, DATA_END, MAXIMUM_SIZE = 0, 7, 15


def _converse(listener, replies):
    with suppress(OSError), listener.accept()[0] as connection, connection.makefile("rb") as stream:
        connection.settimeout(10)
        while header := stream.read(HEADER.size):
            _, kind, _, parameter, length = HEADER.unpack(header)
            payload = stream.read(length)
            if kind == DATA_END:
                reply = replies[payload]
            elif kind == 19:  # a device clear, which alone is not answered by the next type up
                kind, parameter, reply = 23, 0, b""
            else:
                parameter = 0x0100_0001 if kind == INITIALIZE else 0  # version 1.0, session 1
                kind, reply = kind + 1, payload * (kind == MAXIMUM_SIZE)
            connection.sendall(HEADER.pack(b"HS", kind, 0, parameter, len(reply)) + reply)


@contextmanager
def hislip_answering(replies):
    """Yields the resource string."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(10)
        for _ in ("synchronous", "asynchronous"):
            threading.Thread(target=_converse, args=(listener, replies), daemon=True).start()
        yield f"TCPIP0::127.0.0.1::hislip0,{listener.getsockname()[1]}::INSTR"
