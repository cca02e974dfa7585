"""Bytes over a serial port or a pyserial URL, with total deadlines and errors of one kind."""

import errno
import re
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass

import serial

if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)  # an unplugged port raises the second, which is no OSError

_TICK_S = 0.02  # pyserial's own time-out restarts with each byte, so it is kept short and fixed
_MAX_LINE_BYTES = 4096

ReplyEnd = bytes | re.Pattern[bytes] | int
"""A terminator, a pattern for one, or the reply's length."""


class LinkFailure(Exception):
    """The port failed; the text says how, and what to try."""


class LinkTimeout(LinkFailure):
    """No complete reply came in time; `received` is what did."""

    def __init__(self, received: bytes) -> None:
        super().__init__(received)
        self.received = received


@dataclass(frozen=True)
class PortSettings:
    """Named as pyserial names them."""

    baudrate: int
    bytesize: int = 8
    parity: str = "N"
    stopbits: float = 1
    rtscts: bool = False
    xonxoff: bool = False


class SerialLink:
    """One port, which several axes may share. It opens on first use.

    Attributes
    ----------
    lock
        Held around each whole exchange.
    in_step
        False from the start of an exchange until its reply is understood: then a late one may be on its way.
    restarts
        How often the controller was found to have restarted. Shared, as the axis that detects it clears the sign.
    """

    def __init__(self, port: str, settings: PortSettings, record: Callable[[str, str, bytes], None]) -> None:
        self.port, self.settings, self._record = port, settings, record
        self.lock = threading.RLock()
        self.in_step = False
        self.restarts = 0
        self._serial: serial.Serial | None = None
        self._input = bytearray()
        self._count = 0

    def next_count(self) -> int:
        """Numbers the messages on this port, for protocols that echo an id."""
        self._count += 1
        return self._count

    def close(self) -> None:
        port, self._serial, self.in_step = self._serial, None, False
        self._input.clear()
        if port is not None:
            try:
                port.close()
            except _PORT_ERRORS as error:  # a dead port needs no closing
                self._record(self.port, "!", str(error).encode())

    def write(self, data: bytes) -> None:
        with self._open() as port:
            self._record(self.port, ">", data)
            port.write(data)

    def discard_input(self) -> None:
        self._input.clear()
        with self._open() as port:
            port.reset_input_buffer()

    def read(self, end: ReplyEnd, deadline: float, ignored: bytes = b"") -> bytes:
        """Up to a terminator, which is removed, or a fixed number of bytes. A short read is an error."""
        with self._open() as port:
            while True:
                if span := _span(end, self._input):
                    whole = bytes(self._input[: span[1]])
                    del self._input[: len(whole)]
                    self._record(self.port, "<", whole)
                    return whole[: span[0]]
                is_late = time.monotonic() > deadline
                data = port.read(max(1, port.in_waiting))
                self._input += data.translate(None, ignored)
                # What has already arrived still counts after the deadline: this PC may have been the slow one.
                if (is_late and (not data or time.monotonic() > deadline + 0.5)) or len(self._input) > _MAX_LINE_BYTES:
                    received = bytes(self._input)
                    self._input.clear()
                    self._record(self.port, "!", b"timed out after: " + received)
                    raise LinkTimeout(received)

    @contextmanager
    def _open(self) -> Iterator[serial.Serial]:
        if self._serial is None:
            self._serial = self._connect()
        try:
            yield self._serial
        except serial.SerialTimeoutException as error:
            raise LinkFailure("it does not accept data. Check that the cable carries the handshake lines.") from error
        except _PORT_ERRORS as error:
            self.close()
            raise LinkFailure(f"the link was lost ({error}). Check the cable and the power.") from error

    def _connect(self) -> serial.Serial:
        # pyserial's RFC 2217 client takes no write time-out; its socket has one of its own.
        write_timeout_s = None if self.port.lower().startswith("rfc2217://") else 2.0
        try:
            port = serial.serial_for_url(
                self.port, timeout=_TICK_S, write_timeout=write_timeout_s, exclusive=True, **asdict(self.settings)
            )
        except (*_PORT_ERRORS, ValueError, TypeError, KeyError, NotImplementedError, re.error) as error:
            # Malformed URLs, and settings that a kind of port lacks, come as any of these.
            raise LinkFailure(_why_not_open(error)) from error
        connection = getattr(port, "_socket", None)
        if isinstance(connection, socket.socket):  # else a command followed by a query stalls for 44 ms
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return port


def _span(end: ReplyEnd, received: bytearray) -> tuple[int, int] | None:
    """Where the first reply's terminator begins and ends."""
    if isinstance(end, int):
        return (end, end) if len(received) >= end else None
    found = re.search(re.escape(end) if isinstance(end, bytes) else end, bytes(received))
    return found.span() if found else None


def _why_not_open(error: Exception) -> str:
    code, text = getattr(error, "errno", None), str(error).lower()
    if "refused" in text:
        return "the connection was refused. Check the address and port, and that the controller is on."
    if code in (errno.EAGAIN, errno.EBUSY) or "access is denied" in text or "permissionerror" in text:
        return "the port is busy. Close the other program that is using it."
    if code == errno.ENOENT or "filenotfounderror" in text:
        return (
            "the port does not exist. Check the cable, and put the right port in the config: "
            "`python -m serial.tools.list_ports` lists them."
        )
    if code == errno.EACCES:
        return "you may not open the port. On Linux, join the group that owns it (often dialout)."
    return f"the port cannot be opened ({error}). Check its name and the baud rate."
