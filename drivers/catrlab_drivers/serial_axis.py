"""What the serial axes have in common: checked exchanges, and resynchronising after a failed one."""

import re
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import ClassVar, Self, TypeVar

from catrlab.config.table import Table, validated
from catrlab.errors import ConfigError
from catrlab.instruments import Axis, AxisSetup, CommunicationError, Wiring
from catrlab_drivers.serial_link import LinkFailure, LinkTimeout, PortSettings, ReplyEnd, SerialLink
from catrlab_drivers.wire_text import shown

T = TypeVar("T", bound=Table)


def read_options(model: type[T], setup: AxisSetup) -> T:
    return validated(model, setup.options, f"the options of the {setup.name}")


def matched(line: str, patterns: Sequence[str]) -> re.Match[str] | None:
    """The match of the first pattern that fits the whole line, padding aside."""
    return next(filter(None, (re.fullmatch(rf"\s*(?:{each})\s*", line, re.ASCII) for each in patterns)), None)


class SerialAxis(Axis):
    """A family supplies its framing, its port settings and a probe: a query with an unmistakable answer."""

    family: str
    send_end: str
    reply_end: ReplyEnd
    default_timeout_s: ClassVar[float] = 2.0
    ignored_bytes = b""

    def __init__(self, link: SerialLink, setup: AxisSetup) -> None:
        self.name, self._link, self._unit = setup.name, link, setup.unit
        self._address = 1 if setup.address is None else setup.address
        self._timeout_s = setup.timeout_s or self.default_timeout_s
        self._gap_s = 0.0
        self._was_connected = False

    @classmethod
    def from_setup(cls, setup: AxisSetup, wiring: Wiring) -> Self:
        settings = cls.port_settings(setup)
        link = wiring.ports.setdefault(setup.port, SerialLink(setup.port, settings, wiring.record))
        if link.settings != settings:
            raise ConfigError(f"the two axes on {setup.port} need different port settings.")
        return cls(link, setup)

    @classmethod
    @abstractmethod
    def port_settings(cls, setup: AxisSetup) -> PortSettings: ...

    @abstractmethod
    def _probe(self) -> tuple[bytes, str, ReplyEnd]:
        """The bytes to send, a pattern for the answer, and how that answer ends."""

    @abstractmethod
    def _introduce(self, answer: str) -> str:
        """Given the probe's answer, learn what is needed of the controller, and return its identity."""

    def _is_chatter(self, line: str, command: str) -> bool:
        """Whether a line is an echo, an alert or the like, and not the reply."""
        return not line

    def connect(self) -> str:
        with self._exchange():
            identity = self._introduce(self._get_in_step())
        self._was_connected = True
        return identity

    def close(self) -> None:
        self._link.close()

    def _tell(self, command: str) -> None:
        """Send a command that has no reply. It goes out even when the link is out of step."""
        with self._exchange():
            self._link.write(self._framed(command))
            if self._gap_s:
                time.sleep(self._gap_s)

    def _ask(
        self, command: str, pattern: str | Sequence[str], *, raw: bytes | None = None, end: int | None = None
    ) -> re.Match[str]:
        """Send a query, and match the whole reply against `pattern`, or against the first of several that fits."""
        with self._conversation():
            self._link.write(self._framed(command) if raw is None else raw)
            return self._reply(command, [pattern] if isinstance(pattern, str) else pattern, end)

    def _ask_optional(
        self, message: bytes, patterns: Sequence[str], fence: bytes, fence_pattern: str
    ) -> tuple[re.Match[str] | None, re.Match[str]]:
        """Send a query that may get no reply, then one that always does. Returns both replies."""
        command, query = (each.decode("latin-1").strip() for each in (message, fence))
        with self._conversation():
            self._link.write(message)
            time.sleep(self._gap_s)
            self._link.write(fence)
            first = self._reply(command, [*patterns, fence_pattern], None)
            if matched(first[0], patterns) is None:
                return None, first
            return first, self._reply(query, [fence_pattern], None)

    @contextmanager
    def _conversation(self) -> Iterator[None]:
        """Resynchronise if needed. Afterwards the link counts as in step only if every reply was understood."""
        with self._exchange():
            if not self._link.in_step:
                self._get_in_step()
            self._link.in_step = False
            yield
            self._link.in_step = True

    def _reply(self, command: str, patterns: Sequence[str], end: int | None) -> re.Match[str]:
        deadline = time.monotonic() + self._timeout_s
        try:
            line = self._read(end, deadline)
            while self._is_chatter(line.strip(), command):
                line = self._read(end, deadline)
        except LinkTimeout as late:
            raise self._timed_out(command, late.received) from None
        found = matched(line, patterns)
        if found is None:
            raise CommunicationError(self.name, f"its reply to {shown(command)} makes no sense: {shown(line)}.")
        return found

    def _read(self, end: ReplyEnd | None, deadline: float) -> str:
        if time.monotonic() > deadline + 0.5:  # endless chatter
            raise LinkTimeout(b"")
        return self._link.read(end or self.reply_end, deadline, self.ignored_bytes).decode("latin-1")

    def _framed(self, command: str) -> bytes:
        return (command + self.send_end).encode("latin-1")

    def _get_in_step(self) -> str:
        """Resynchronise. Replies come in order, so none is outstanding once the probe query is answered."""
        message, pattern, end = self._probe()
        self._link.in_step = False
        self._link.discard_input()
        self._link.write(message)
        deadline, other = time.monotonic() + self._timeout_s, ""
        try:
            while not re.fullmatch(pattern, line := self._read(end, deadline).strip(), re.ASCII):
                other = line or other
        except LinkTimeout as late:
            if not other:
                raise self._timed_out(message.decode("latin-1").strip(), late.received) from None
            raise CommunicationError(
                self.name,
                f"it answered {shown(other)}, which is not what {self.family} says. Check the port, the driver "
                "and the baud rate.",
            ) from None
        self._link.in_step = True
        return line

    def _timed_out(self, command: str, received: bytes) -> CommunicationError:
        if received:
            problem = f"its reply to {shown(command)} was cut off after {shown(received)}."
        else:
            problem = f"no reply to {shown(command)} came within {self._timeout_s:g} s."
        return CommunicationError(
            self.name,
            f"{problem} Check that it is on and is {self.family}, and the cable, address and baud rate.",
        )

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        with self._link.lock:
            try:
                yield
            except LinkFailure as failure:
                raise CommunicationError(self.name, str(failure)) from failure
