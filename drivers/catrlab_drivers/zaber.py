"""Zaber devices in the ASCII protocol, firmware 6.06 and later. The address is the device number."""

import re
from dataclasses import dataclass

from pydantic import Field

from catrlab.config.table import Positive, Table
from catrlab.errors import ConfigError
from catrlab.instruments import AxisSetup, CommunicationError, InstrumentError, MotionFault
from catrlab_drivers.serial_axis import SerialAxis, read_options
from catrlab_drivers.serial_link import PortSettings, SerialLink

_SPEED_FACTOR = 1.6384  # from the protocol: maxspeed = 1.6384 × microsteps/s, accel = 1.6384 × microsteps/s² / 10⁴
_REPLY = r"@(\d\d \d \d\d (OK|RJ) (IDLE|BUSY) ([A-Z]{2}|--) ([ -9;-~]+))(?::([0-9A-F]{2}))?"
_FAULTS = {
    "FD": "driver disabled", "FO": "driver disabled", "FH": "driver disabled by the emergency stop",
    "FV": "driver disabled by the supply voltage", "FS": "stall", "FQ": "encoder error", "FE": "limit switch error",
    "FF": "critical system error", "WL": "unexpected limit switch, so it may have slipped",
}  # fmt: skip
_DRIVER_OFF = {"FD", "FO", "FH", "FV"}  # FD up to firmware 7.10, the others since
_NOT_HOMED = {"WR", "WH"}


class ZaberOptions(Table):
    """No setting gives the size of a step, so one of the four scales must come from the data sheet."""

    axis: int = Field(1, ge=1, le=9)
    mm_per_motor_turn: Positive | None = None
    deg_per_motor_turn: Positive | None = None
    full_steps_per_turn: int = Field(200, ge=1)
    mm_per_count: Positive | None = None
    deg_per_count: Positive | None = None


@dataclass(frozen=True)
class _Reply:
    is_accepted: bool
    is_busy: bool
    flag: str
    data: str


def _checksum(text: str) -> str:
    return f"{-sum(text.encode('latin-1')) & 0xFF:02X}"


def _named_faults(flags: set[str]) -> str:
    faults = [flag for flag in sorted(flags) if flag in _FAULTS or flag[0] == "F"]
    return ", ".join(f"{_FAULTS.get(flag, 'fault')} ({flag})" for flag in faults)


class Zaber(SerialAxis):
    """Every command carries a checksum and an id, so a corrupted one is not run and a late reply is known."""

    family = "a Zaber device in ASCII mode"
    send_end, reply_end = "\n", b"\r\n"

    def __init__(self, link: SerialLink, setup: AxisSetup) -> None:
        super().__init__(link, setup)
        self._options = options = read_options(ZaberOptions, setup)
        self._per_turn: float | None = getattr(options, f"{setup.unit}_per_motor_turn")
        self._step: float = getattr(options, f"{setup.unit}_per_count") or 0.0
        if bool(self._per_turn) == bool(self._step) or self._address == 0:
            raise ConfigError(
                f"the {self.name} needs an address of 1 or more, and in its options either {setup.unit}_per_motor_turn "
                f"(steppers) or {setup.unit}_per_count (other motors), from its data sheet."
            )
        self._position_setting = "pos"

    @classmethod
    def port_settings(cls, setup: AxisSetup) -> PortSettings:
        return PortSettings(setup.baud_rate or 115200)

    def _message(self, axis: int, words: str) -> str:
        body = f"{self._address} {axis} {self._link.next_count() % 100:02d} {words}".rstrip()
        return f"/{body}:{_checksum(body)}"

    def _reply_start(self, message: str) -> str:
        _, axis, number = message.split(":")[0].split()[:3]
        return f"@{self._address:02d} {axis} {number} "

    def _probe(self) -> tuple[bytes, str, bytes]:
        message = self._message(0, "")
        return self._framed(message), f"{self._reply_start(message)}[ -~]+", b"\r\n"

    def _is_chatter(self, line: str, command: str) -> bool:
        is_for_another = re.fullmatch(_REPLY, line) is not None and not line.startswith(self._reply_start(command))
        return not line or line[0] in "!#" or is_for_another

    def _introduce(self, answer: str) -> str:
        device = self._send("get deviceid", axis=0)
        model = device.data if device.is_accepted else self._accepted("get device.id", axis=0).data
        version, serial = (self._send(f"get {setting}", axis=0).data for setting in ("version", "system.serial"))
        if self._per_turn:
            self._step = self._per_turn / (self._options.full_steps_per_turn * max(1, self._get("resolution")))
        if self._unit == "deg":
            self._check_full_turn()
        # That "pos" is measured is unconfirmed, so use the encoder where there is one.
        self._position_setting = "encoder.pos" if self._send("get encoder.pos").is_accepted else "pos"
        return f"Zaber device {model}, serial {serial}, firmware {version}"

    def _check_full_turn(self) -> None:
        """Check the step size against a full turn. Moves and read-backs share it, so they cannot show an error."""
        turn = self._send("get limit.cycle.dist")
        turn_deg = int(turn.data) * self._step if turn.is_accepted and turn.data.isdecimal() else 0
        if turn_deg and abs(turn_deg - 360) > 0.1:
            raise InstrumentError(
                self.name,
                f"with its options, one full turn would be {turn_deg:.6g}°. Check them against its data sheet.",
            )

    def set_speed(self, speed: float, acceleration: float) -> None:
        self._accepted(f"set maxspeed {max(1, round(speed / self._step * _SPEED_FACTOR))}")
        self._accepted(f"set accel {max(1, round(acceleration / self._step * _SPEED_FACTOR / 1e4))}")

    def start_move(self, target: float) -> None:
        reply = self._send(f"move abs {round(target / self._step)}")
        self._raise_faults(reply)
        if not reply.is_accepted:
            raise MotionFault(self.name, f"it refused to move to {target:g} ({reply.data}). Check its limits.")

    def is_moving(self) -> bool:
        reply = self._accepted("")
        self._raise_faults(reply, needs_home=not reply.is_busy)  # busy and not homed is homing
        return reply.is_busy

    def position(self) -> float:
        return self._get(self._position_setting) * self._step

    def stop(self) -> None:
        if not self._link.in_step:
            self._tell(self._message(self._options.axis, "stop"))  # at once, before any time goes on getting in step
        self._accepted("stop")

    def limits(self) -> tuple[float, float]:
        return self._get("limit.min") * self._step, self._get("limit.max") * self._step

    def is_homed(self) -> bool:
        return not self._flags() & _NOT_HOMED

    def count_size(self) -> float | None:
        return self._step or None

    def is_enabled(self) -> bool:
        return not _named_faults(self._flags())

    def enable(self) -> None:
        if self._flags() & _DRIVER_OFF:
            self._send("driver enable")  # refused for as long as the cause lasts, which the flags then name
        self._accepted("warnings clear")
        if faults := _named_faults(self._flags()):
            raise MotionFault(self.name, f"it still reports a fault: {faults}. Clear the cause, and try again.")

    def start_home(self) -> None:
        self.enable()
        self._accepted("home")

    def _send(self, words: str, axis: int | None = None) -> _Reply:
        found = self._ask(self._message(self._options.axis if axis is None else axis, words), _REPLY)
        if found[6] and found[6] != _checksum(found[1]):
            raise CommunicationError(self.name, f"its reply to '{words}' has a wrong checksum.")
        return _Reply(found[2] == "OK", found[3] == "BUSY", found[4], found[5].strip())

    def _accepted(self, words: str, axis: int | None = None) -> _Reply:
        reply = self._send(words, axis)
        if not reply.is_accepted:
            raise InstrumentError(self.name, f"it refused '{words}' ({reply.data}). Check its options and the speeds.")
        return reply

    def _get(self, setting: str) -> int:
        data = self._accepted(f"get {setting}").data
        if not re.fullmatch(r"[+-]?\d+", data):
            raise CommunicationError(self.name, f"its {setting} is '{data}', which is no whole number.")
        return int(data)

    def _flags(self) -> set[str]:
        return set(self._accepted("warnings").data.split()[1:])

    def _raise_faults(self, reply: _Reply, *, needs_home: bool = True) -> None:
        """A reply shows only the gravest flag, so any at all is a reason to ask for the list."""
        flags = set() if reply.flag == "--" else self._flags() | {reply.flag}
        if faults := _named_faults(flags):
            raise MotionFault(self.name, f"it reports a fault: {faults}.")
        if needs_home and flags & _NOT_HOMED:
            raise MotionFault(self.name, "it is not homed, or has lost its homing.")
