"""SCPI messages over any VISA resource, with total deadlines. A late reply is never taken for a later query's."""

import re
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from catrlab.instruments import AnalyzerSetup, CommunicationError, InstrumentError
from catrlab.patterns import Reals
from catrlab_drivers.wire_text import NUMBER, is_printable, shown

# A VISA time-out restarts with each byte, so read in pieces and watch the clock between them.
# The sizes, in bytes, and the limits below are chosen by judgement.
_TEXT_PIECE = 256
_BLOCK_PIECE = 16_384
_SLOWEST_BYTES_PER_S = 50_000  # extends a deadline by the length of the reply
_MAX_REPLY_BYTES = 16_000_000
_MAX_ERRORS = 100
_INQUIRY_S = 2.0  # for each answer, when asking why a query had none
_REJECTIONS = range(100, 300)  # errors of a command or its execution; a broken exchange leaves those from 400 up


class _NoReply(CommunicationError):
    """A time-out."""


def _milliseconds(seconds: float) -> int:
    return min(max(1, round(seconds * 1e3)), 2**32 - 2)  # VISA's longest finite time-out


def error_code(error: str) -> int:
    return abs(int(error.split(",")[0]))  # not every maker signs them


class ScpiLink:
    """Opens on first use. After any exchange that did not finish, it reopens, which drops late replies."""

    def __init__(self, setup: AnalyzerSetup, record: Callable[[str, str, bytes], None]) -> None:
        self._setup, self._record = setup, record
        self._resource: Any = None
        self._in_step = False
        self._timeout_s = setup.timeout_s
        self._marks_ends = False  # whether the bus has an END signal, which sockets and serial lines lack
        self._has_ended = False

    def identify(self) -> str:
        """Open afresh, and discard all input up to the answer to `*IDN?`."""
        self.close()
        self._open()
        return self._get_in_step()

    def _get_in_step(self) -> str:
        self._send("*IDN?")
        deadline = time.monotonic() + self._timeout_s
        other = ""
        while True:
            try:
                line = self._read_line("*IDN?", deadline).decode("latin-1").strip()
            except CommunicationError:
                if not other:
                    raise
                raise self._error(
                    f"it answered *IDN? with {shown(other)}, which is no analyser's identity. Check the address."
                ) from None
            if re.fullmatch(r"[A-Za-z][^,]*(,[^,]*){3,}", line) and is_printable(line):
                self._in_step = True
                return line
            other, self._has_ended = line or other, False

    def close(self) -> None:
        resource, self._resource, self._in_step = self._resource, None, False
        if resource is not None:
            try:
                with self._plain_errors("closing"):
                    resource.close()
            except CommunicationError as error:  # a dead link needs no closing
                self._record(self._setup.resource, "!", str(error).encode())

    def write(self, message: str) -> None:
        self._begin(message)
        self._in_step = True

    def query(self, message: str, pattern: str = ".*", extra_s: float = 0.0) -> str:
        """The reply, which must match `pattern` as a whole."""
        self._begin(message)
        with self._explaining_silence(message), self._allowing(self._timeout_s + extra_s):
            return self._read_text(message, pattern)

    def read_errors(self) -> list[str]:
        """Empty the error queue, oldest first."""
        errors: list[str] = []
        while len(errors) < _MAX_ERRORS:
            self._begin("SYST:ERR?")
            error = self._read_text("SYST:ERR?", r"[+-]?\d+(\s*,.*)?")
            deadline = time.monotonic() + self._timeout_s
            while re.fullmatch(r'[^,]*,\s*"(.*[^"])?', error):  # the text may echo a command, line feed and all
                self._in_step = False
                error += " " + self._read_line("SYST:ERR?", deadline).decode("latin-1").strip()
            self._in_step = True
            if not error_code(error):
                break
            errors.append(error)
        return errors

    def query_number(self, message: str) -> float:
        return float(self.query(message, NUMBER))

    def query_numbers(self, message: str, count: int | None = None) -> Reals:
        """Little-endian float64 in a block, or ASCII from a server that ignores the format."""
        self._begin(message)
        deadline = time.monotonic() + self._timeout_s
        with self._explaining_silence(message):
            first = self._read(message, 1, deadline)
        if first == b"#":
            numbers = self._read_block(message, deadline)
        else:
            line = self._read_line(message, deadline + 25 * (count or 0) / _SLOWEST_BYTES_PER_S, first)
            words = [word.strip() for word in line.decode("latin-1").split(",")]
            if not all(re.fullmatch(f"{NUMBER}|[+-]?(nan|inf)", word, re.IGNORECASE | re.ASCII) for word in words):
                raise self._garbled(message, line)
            numbers = np.array(words, dtype=float)
        if count is not None and len(numbers) != count:
            raise self._error(f"it answered {message} with {len(numbers)} numbers instead of {count}.")
        self._in_step = True
        return numbers

    @contextmanager
    def _explaining_silence(self, message: str) -> Iterator[None]:
        """A query that is rejected gets no reply at all. Only the error queue tells that from a dead link."""
        try:
            yield
        except _NoReply as silence:
            try:
                # On this connection, as the next may have a queue of its own.
                with self._allowing(min(self._timeout_s, _INQUIRY_S)):
                    self._get_in_step()
                    errors = self.read_errors()
            except CommunicationError:
                raise silence from None
            finally:
                self._in_step = False
            if not errors:
                raise
            reported = "; ".join(errors[:3])
            if any(error_code(error) in _REJECTIONS for error in errors):
                raise InstrumentError(
                    self._setup.name,
                    f"it rejected {message} ({reported}). Check that the driver suits the model and its firmware, "
                    "and that the channel and its traces exist.",
                ) from None
            raise self._error(f"{silence.problem} Its error queue held: {reported}.") from None

    @contextmanager
    def _allowing(self, seconds: float) -> Iterator[None]:
        usual_s = self._timeout_s
        self._set_timeout(seconds)
        try:
            yield
        finally:
            self._set_timeout(usual_s)

    def _read_text(self, message: str, pattern: str) -> str:
        reply = self._read_line(message, time.monotonic() + self._timeout_s).decode("latin-1").strip()
        if not (is_printable(reply) and re.fullmatch(pattern, reply, re.DOTALL)):
            raise self._garbled(message, reply)
        self._in_step = True
        return reply

    def _read_block(self, message: str, deadline: float) -> Reals:
        digits = self._read(message, 1, deadline)
        length = self._read(message, int(digits), deadline) if digits.isdigit() and digits != b"0" else b""
        if not length.isdigit() or int(length) % 8 or int(length) > _MAX_REPLY_BYTES:
            raise self._garbled(message, b"#" + digits + length)
        # By count, never to a terminator: the payload may hold LF. END may stand in for the LF after it.
        size = int(length)
        payload = self._read(message, size, deadline + size / _SLOWEST_BYTES_PER_S, spare=1)
        if payload[size:] not in (b"\n", b""):
            raise self._error(f"its block in answer to {message} did not end where it should.")
        return np.frombuffer(payload[:size], "<f8").astype(float)

    def _begin(self, message: str) -> None:
        if not self._in_step:
            self.identify()
        self._in_step = False
        self._send(message)

    def _send(self, message: str) -> None:
        data, self._has_ended = message.encode("utf-8") + b"\n", False
        self._record(self._setup.resource, ">", data)
        with self._plain_errors(message):
            self._resource.write_raw(data)

    def _read_line(self, message: str, deadline: float, begun: bytes = b"") -> bytes:
        data = bytearray(begun)
        while not (data.endswith(b"\n") or self._has_ended):
            data += self._read_piece(message, _TEXT_PIECE, deadline)
        if not data:
            raise self._ended_early(message)
        return bytes(data)

    def _read(self, message: str, count: int, deadline: float, spare: int = 0) -> bytes:
        """Read `count` bytes, and `spare` more unless the message ends first."""
        data = bytearray()
        while len(data) < count + spare and not self._has_ended:
            data += self._read_piece(message, min(_BLOCK_PIECE, count + spare - len(data)), deadline)
        if len(data) < count:
            raise self._ended_early(message)
        return bytes(data)

    def _read_piece(self, message: str, count: int, deadline: float) -> bytes:
        if time.monotonic() > deadline:
            raise self._timed_out(message)
        with self._plain_errors(message):
            # Unless told to break, a read past the end of a HiSLIP message spins for ever.
            piece: bytes = self._resource.read_bytes(count, break_on_termchar=True)
        self._has_ended = self._marks_ends and len(piece) < count and not piece.endswith(b"\n")
        self._record(self._setup.resource, "<", piece)
        return piece

    def _open(self) -> None:
        import pyvisa

        setup = self._setup
        try:
            manager = pyvisa.ResourceManager(setup.visa_backend)
        except (OSError, ValueError, pyvisa.Error) as error:
            raise InstrumentError(
                setup.name,
                f"the VISA back end '{setup.visa_backend}' cannot be loaded ({error}). \"@py\" needs no install.",
            ) from error
        with self._plain_errors("opening"):
            self._resource = manager.open_resource(setup.resource, open_timeout=_milliseconds(setup.timeout_s))
            self._resource.read_termination = "\n"
            self._resource.timeout = _milliseconds(self._timeout_s)
            is_socket = self._resource.resource_class == "SOCKET"
            self._marks_ends = not (is_socket or setup.resource.upper().startswith("ASRL"))
            if is_socket:
                self._switch_nagle_off()
            elif self._marks_ends:
                # These buses keep their output queue across connections. On a socket, clear() can spin for ever.
                self._resource.clear()

    def _switch_nagle_off(self) -> None:
        """Disable Nagle's algorithm, which stalls a write followed by a query for 44 ms."""
        from pyvisa.constants import VI_ATTR_TCPIP_NODELAY

        # pyvisa-py refuses the attribute, so reach for its socket; vendors' libraries take the attribute.
        session: Any = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        if isinstance(getattr(session, "interface", None), socket.socket):
            session.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif session is None:
            self._resource.set_visa_attribute(VI_ATTR_TCPIP_NODELAY, True)

    def _set_timeout(self, seconds: float) -> None:
        if seconds != self._timeout_s:
            self._timeout_s = seconds
            with self._plain_errors("setting the time-out"):
                self._resource.timeout = _milliseconds(seconds)

    @contextmanager
    def _plain_errors(self, doing: str) -> Iterator[None]:
        from pyvisa.constants import StatusCode

        try:
            yield
        except ConnectionRefusedError as error:
            raise self._error(
                "the connection was refused. Check the address and port, and that its socket server is switched on."
            ) from error
        except Exception as error:  # pyvisa-py raises plain Exception, among many others
            if getattr(error, "error_code", None) == StatusCode.error_timeout:
                raise self._timed_out(doing) from error
            raise self._error(
                f"the link failed at {doing} ({error}). Check the resource string, the cable and the power."
            ) from error

    def _timed_out(self, message: str) -> CommunicationError:
        return _NoReply(
            self._setup.name,
            f"no complete reply to {message} came within {self._timeout_s:.4g} s. Check the cable, that the "
            "driver suits the model, and that no other program is connected.",
        )

    def _ended_early(self, message: str) -> CommunicationError:
        return self._error(f"its reply to {message} ended early.")

    def _garbled(self, message: str, reply: bytes | str) -> CommunicationError:
        return self._error(f"its reply to {message} makes no sense: {shown(reply)}.")

    def _error(self, problem: str) -> CommunicationError:
        return CommunicationError(self._setup.name, problem)
