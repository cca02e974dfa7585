"""The SCPI grammar and status system: short and long keywords, paths, the error queue and *OPC."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from catrlab_sim.emulators.device import Device, decimal
from catrlab_sim.world import World

_QUEUE_DEPTH = 100  # entries in the error queue, as in Copper Mountain's manual
_MULTIPLIERS = {"": 1.0, "HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DBM": 1.0, "S": 1.0}


class ScpiError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code, self.text = code, text


@dataclass(frozen=True)
class Call:
    """One command's numeric suffixes, in order (1 where omitted), and its arguments."""

    suffixes: tuple[int, ...]
    arguments: tuple[str, ...]

    def text(self, index: int = 0) -> str:
        if index >= len(self.arguments):
            raise ScpiError(-109, "Missing parameter")
        return self.arguments[index]

    def number(self, index: int = 0) -> float:
        found = re.fullmatch(r"(.*?)\s*([A-Z]*)", self.text(index).upper())
        value = decimal(found[1]) if found else None
        if found is None or value is None or found[2] not in _MULTIPLIERS:
            raise ScpiError(-104, "Data type error")
        return value * _MULTIPLIERS[found[2]]

    def flag(self) -> bool:
        return self.choice("ON", "OFF", "1", "0") in ("ON", "1")

    def string(self, index: int = 0) -> str:
        text = self.text(index)
        if len(text) < 2 or text[0] not in "'\"" or text[-1] != text[0]:
            raise ScpiError(-151, "Invalid string data")
        return text[1:-1].replace(2 * text[0], text[0])

    def choice(self, *keywords: str) -> str:
        """The short form of the keyword given."""
        for keyword in keywords:
            if self.text().upper() in (_short(keyword), keyword.upper()):
                return _short(keyword)
        raise ScpiError(-224, "Illegal parameter value")


Handler = Callable[[Call], str | bytes | None]


def _short(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


def _compile(header: str) -> re.Pattern[str]:
    """`SENSe#:AVERage[:STATe]?` as a pattern: each keyword exactly short or exactly long."""
    marks = {"[": "(?:", "]": ")?", "#": r"(\d*)", "?": r"\?", "*": r"\*"}

    def translate(found: re.Match[str]) -> str:
        return marks.get(found[0]) or f"(?:{_short(found[0])}|{found[0].upper()})"

    return re.compile(re.sub(r"[A-Za-z]+|[\[\]#?*]", translate, header))


def _split(text: str, separator: str) -> list[str]:
    return [part.strip() for part in re.findall(rf"""(?:'[^']*'|"[^"]*"|[^{separator}])+""", text) if part.strip()]


class ScpiDevice(Device):
    """A subclass registers its commands with `on`, and says when its overlapped work ends."""

    line_end = rb"\r?\n"
    identity: str
    plus: ClassVar[str] = ""  # the sign that some makers put before whole numbers
    no_error: ClassVar[str] = '0,"No error"'

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._known: dict[str, tuple[Handler, tuple[int, ...]]] = {}
        self.errors: list[str] = []
        self._status, self._awaits_completion = 0, False
        self._enabled_events = self._enabled_summaries = 0
        self.on("*IDN?", lambda call: self.identity)
        self.on("*OPT?", lambda call: '"0"')
        self.on("*CLS", self.clear_status)
        self.on("*OPC", lambda call: setattr(self, "_awaits_completion", True))
        self.on("*OPC?", lambda call: self.finish(f"{self.plus}1"))
        self.on("*WAI", lambda call: self.finish(None))
        self.on("*ESR?", self._read_status)
        self.on("*ESE", lambda call: setattr(self, "_enabled_events", round(call.number())))
        self.on("*SRE", lambda call: setattr(self, "_enabled_summaries", round(call.number())))
        self.on("*STB?", self._status_byte)
        self.on("SYSTem:ERRor[:NEXT]?", lambda call: self.errors.pop(0) if self.errors else self.no_error)

    def on(self, header: str, handler: Handler) -> None:
        """A later registration takes the place of an earlier one."""
        self._handlers.insert(0, (_compile(header), handler))

    def lacks(self, *headers: str) -> None:
        """Unregister commands that this model does not have."""
        gone = [_compile(header) for header in headers]
        self._handlers = [each for each in self._handlers if each[0] not in gone]

    def after_command(self) -> None:
        """Called for each command that was carried out."""

    def busy_for_s(self) -> float:
        """Seconds until the overlapped work ends."""
        return 0.0

    def check_suffixes(self, header: str, suffixes: Sequence[int]) -> None:
        """Raise for a channel that does not exist."""

    def report(self, error: ScpiError) -> None:
        self._status |= {1: 32, 2: 16, 4: 4}.get(-error.code // 100, 8)
        entry = self.error_entry(error if len(self.errors) < _QUEUE_DEPTH else ScpiError(-350, "Queue overflow"))
        self.errors[_QUEUE_DEPTH - 1 :] = []
        self.errors.append(entry)

    def error_entry(self, error: ScpiError) -> str:
        return f'{self.plus if error.code > 0 else ""}{error.code},"{error.text}"'

    def execute(self, command: str) -> bytes:
        replies, path = [], ""
        for part in _split(command, ";"):
            header, _, arguments = part.replace("\t", " ").partition(" ")
            header = header.upper()
            if not header.startswith("*"):
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            try:
                handler, suffixes = self._find(header)
                reply = handler(Call(suffixes, tuple(_split(arguments, ","))))
                self.after_command()
            except ScpiError as error:
                self.report(ScpiError(error.code, f"{error.text}; {header[:60]}"))
                break  # the rest of the line is dropped, and a failed query has no reply
            if reply is not None:
                replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)
        return b";".join(replies) + b"\n" if replies else b""

    def _find(self, header: str) -> tuple[Handler, tuple[int, ...]]:
        if header not in self._known:
            for pattern, handler in self._handlers:
                if found := pattern.fullmatch(header):
                    suffixes = tuple(int(each[:9] or 1) for each in found.groups(""))
                    self.check_suffixes(header, suffixes)
                    self._known[header] = handler, suffixes
                    break
            else:
                raise ScpiError(-113, "Undefined header")
        return self._known[header]

    def clear_status(self, call: Call) -> None:
        self.errors.clear()
        self._status, self._awaits_completion = 0, False

    def finish(self, reply: str | None) -> str | None:
        """Hold up the reply, and later commands, until the overlapped work ends."""
        while (left_s := self.busy_for_s()) > 0:
            self.pause(min(left_s, 0.1) + 1e-9)
        return reply

    def _events(self) -> int:
        if self._awaits_completion and self.busy_for_s() <= 0:
            self._status, self._awaits_completion = self._status | 1, False
        return self._status

    def _read_status(self, call: Call) -> str:
        status, self._status = self._events(), 0
        return f"{self.plus}{status}"

    def _status_byte(self, call: Call) -> str:
        byte = 4 * bool(self.errors) | 32 * bool(self._events() & self._enabled_events)
        return f"{self.plus}{byte | 64 * bool(byte & self._enabled_summaries)}"
