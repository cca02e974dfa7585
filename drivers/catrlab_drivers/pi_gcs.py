"""Physik Instrumente controllers that speak GCS 2 (C-863, C-663, C-884). The config is trusted for the unit."""

import re
from typing import Literal

from pydantic import Field

from catrlab.config.table import Table
from catrlab.instruments import AxisSetup, InstrumentError, MotionFault
from catrlab_drivers.serial_axis import SerialAxis, read_options
from catrlab_drivers.serial_link import PortSettings, SerialLink
from catrlab_drivers.wire_text import NUMBER, fixed

# GCS error codes.
_STOPPED = 10
_NOT_READY = 5
_MOTION_ERRORS = {
    _NOT_READY: "it is not homed, or its servo is off", 7: "the target is beyond its limits", 45: "homing failed",
    216: "it is on a limit switch", 1024: "it stalled (motion error)", -1024: "it stalled (motion error)",
}  # fmt: skip
_OTHER_ERRORS = {
    8: "the speed is too high", _STOPPED: "it was stopped", 15: "there is no such axis", 17: "a value is out of range",
    31: 'it has no reference switch; set options.home to "FNL" or "FPL"', 1005: "it is busy",
}  # fmt: skip


class PiOptions(Table):
    axis: str = Field("1", pattern=r"^[A-Za-z0-9_]{1,16}$")
    home: Literal["FRF", "FNL", "FPL"] = "FRF"


class PiGcs(SerialAxis):
    """With an address, the controller is one of a daisy chain."""

    family = "a PI controller that speaks GCS 2"
    send_end, reply_end = "\n", b"\n"

    def __init__(self, link: SerialLink, setup: AxisSetup) -> None:
        super().__init__(link, setup)
        self._options = read_options(PiOptions, setup)
        self._axis = self._options.axis
        self._to = "" if setup.address is None else f"{setup.address} "
        self._from = self._to and f"0 {self._to}"
        self._is_homing = False
        self._unreported = 0

    @classmethod
    def port_settings(cls, setup: AxisSetup) -> PortSettings:
        return PortSettings(setup.baud_rate or 115200)

    def _probe(self) -> tuple[bytes, str, bytes]:
        return self._framed(f"{self._to}*IDN?"), rf"{self._from}[ -~\xa9]*\b[CE]-\d\d\d[ -~]*", b"\n"

    def _introduce(self, answer: str) -> str:
        code = self._error_code()
        if self._was_connected and code in _MOTION_ERRORS:  # an earlier error is another program's
            self._unreported = code
        if not self._query("CSV?", NUMBER).startswith("2"):
            raise InstrumentError(self.name, "it does not speak GCS 2.")
        # A query for an axis that does not exist would only time out.
        line = self._ask(f"{self._to}SAI?", rf"{self._from}\w+")[0]
        axes = [line.removeprefix(self._from).strip()]
        while line.endswith(" "):  # every line but the last ends in a space
            line = self._ask("SAI?", r"\w+", raw=b"")[0]
            axes.append(line.strip())
        if self._axis not in axes:
            raise InstrumentError(self.name, f"it has no axis '{self._axis}'. Set options.axis to one of {axes}.")
        return answer.removeprefix(self._from)

    def set_speed(self, speed: float, acceleration: float) -> None:
        for name, value in (("VEL", speed), ("ACC", acceleration), ("DEC", acceleration)):
            self._command(f"{name} {self._axis} {fixed(value)}")

    def start_move(self, target: float) -> None:
        self._command(f"MOV {self._axis} {fixed(target)}")

    def is_moving(self) -> bool:
        if self._is_homing:
            # While it homes, only the one-byte queries are sure to be answered.
            if self._ask("#7", rf"{self._from}([\xb0\xb1])", raw=self._to.encode() + b"\x07")[1] == "\xb0":
                return True
            self._is_homing = False
        is_on_target = self._value("ONT?") == 1
        self._raise_error("a move")
        if not self.is_enabled():
            raise MotionFault(self.name, "its servo has switched off, as after a stall or a limit switch.")
        if is_on_target and not self.is_homed():
            raise MotionFault(self.name, "it is not homed, or has lost its homing.")
        return not is_on_target

    def position(self) -> float:
        return self._value("POS?")

    def stop(self) -> None:
        if self._is_homing:
            with self._exchange():
                self._link.write(self._to.encode() + b"\x18")
        else:
            self._tell(f"{self._to}HLT {self._axis}")
        code = self._error_code()
        self._is_homing = False
        if code in _MOTION_ERRORS and code != _NOT_READY:
            self._unreported = code
        elif code not in (0, _STOPPED, _NOT_READY):
            raise InstrumentError(self.name, f"it refused to stop, with error {code}.")

    def limits(self) -> tuple[float, float]:
        return self._value("TMN?"), self._value("TMX?")

    def is_homed(self) -> bool:
        return self._value("FRF?") == 1

    def count_size(self) -> float | None:
        if not self._was_connected:
            return None
        counts, units = self._parameter("0xE"), self._parameter("0xF")
        return abs(units / counts) if counts and units else None

    def _parameter(self, number: str) -> float | None:
        """Query a parameter that only some models have. The others set an error, and do not answer."""
        found, error = self._ask_optional(
            self._framed(f"{self._to}SPA? {self._axis} {number}"), [rf"{self._from}\w+ \w+=\s*({NUMBER})"],
            self._framed(f"{self._to}ERR?"), rf"{self._from}([+-]?\d+)",
        )  # fmt: skip
        if int(error[1]) in _MOTION_ERRORS:
            self._unreported = int(error[1])
        return float(found[1]) if found else None

    def is_enabled(self) -> bool:
        return self._value("SVO?") == 1

    def enable(self) -> None:
        self._unreported = 0
        self._error_code()  # the fault that the operator is now clearing
        self._command(f"SVO {self._axis} 1")

    def start_home(self) -> None:
        self.enable()
        self._is_homing = True
        self._tell(f"{self._to}{self._options.home} {self._axis}")

    def _query(self, query: str, pattern: str) -> str:
        return self._ask(f"{self._to}{query}", f"{self._from}({pattern})")[1]

    def _value(self, query: str) -> float:
        reply = self._query(f"{query} {self._axis}", rf"{re.escape(self._axis)}=\s*{NUMBER}")
        return float(reply.partition("=")[2])

    def _error_code(self) -> int:
        return int(self._query("ERR?", r"[+-]?\d+"))

    def _command(self, command: str) -> None:
        self._tell(f"{self._to}{command}")
        self._raise_error(command)

    def _raise_error(self, doing: str) -> None:
        code, self._unreported = self._error_code() or self._unreported, 0
        if code in _MOTION_ERRORS:
            raise MotionFault(self.name, f"{doing} failed: {_MOTION_ERRORS[code]} (error {code}).")
        if code:
            raise InstrumentError(
                self.name, f"{doing} failed: {_OTHER_ERRORS.get(code, 'see its manual')} (error {code})."
            )
