"""Newport ESP300, ESP301 and ESP302. The address is the axis number."""

import math
import re

from pydantic import Field

from catrlab.config.table import Table
from catrlab.instruments import AxisSetup, InstrumentError, MotionFault
from catrlab_drivers.serial_axis import SerialAxis, read_options
from catrlab_drivers.serial_link import PortSettings, SerialLink
from catrlab_drivers.wire_text import NUMBER, fixed

# By the code of SN?: the kind of unit, and its size in mm or degrees.
_UNITS = {
    2: ("mm", 1.0), 3: ("mm", 1e-3), 4: ("mm", 25.4), 5: ("mm", 25.4e-3), 6: ("mm", 25.4e-6),
    7: ("deg", 1.0), 8: ("deg", 0.9), 9: ("deg", math.degrees(1)), 10: ("deg", math.degrees(1e-3)),
    11: ("deg", math.degrees(1e-6)),
}  # fmt: skip
_GENERAL_FAULTS = {4: "emergency stop", 8: "cable interlock"}
_AXIS_FAULTS = {
    2: "amplifier fault", 3: "stall (following error)", 4: "positive limit switch", 5: "negative limit switch",
    6: "positive software limit", 7: "negative software limit", 13: "motor off", 20: "homing aborted",
}  # fmt: skip
_QUEUE_DEPTH = 10  # entries in the error queue, from the ESP300's manual


class EspOptions(Table):
    rtscts: bool = True
    home_mode: int | None = Field(None, ge=1, le=6)  # mode 0 seeks no switch


class NewportEsp(SerialAxis):
    family = "a Newport ESP30x"
    send_end, reply_end = "\r", b"\r\n"
    default_timeout_s = 6.0  # an ESP300 can be silent for 5 s after it hits a limit

    def __init__(self, link: SerialLink, setup: AxisSetup) -> None:
        super().__init__(link, setup)
        self._options = read_options(EspOptions, setup)
        self._scale = 1.0
        self._is_homing, self._is_homed = False, False
        self._speed: float | None = None
        self._unreported: list[tuple[int, str]] = []

    @classmethod
    def port_settings(cls, setup: AxisSetup) -> PortSettings:
        return PortSettings(setup.baud_rate or 19200, rtscts=read_options(EspOptions, setup).rtscts)

    def _probe(self) -> tuple[bytes, str, bytes]:
        return b"VE?\r", r"[ -~]*ESP[ -~]*", b"\r\n"

    def _is_chatter(self, line: str, command: str) -> bool:
        # An ESP301 can be set to echo, and then repeats the commands that have no reply as well.
        return not line or line == command or re.fullmatch(r"E\d\d|\d[A-Z]{2}[-.\d]*", line) is not None

    def _introduce(self, answer: str) -> str:
        # No flag tells of homing, so it is known only for as long as this connection lasts.
        self._is_homing, self._is_homed = False, False
        # Errors from before the first connection are another program's; a fault since then is ours.
        self._read_errors()
        self._unreported = [each for each in self._unreported if self._was_connected and _fault(each[0])]
        code = round(float(self._ask(f"{self._address}SN?", NUMBER)[0]))
        kind, self._scale = _UNITS.get(code, ("counts or steps", 1.0))
        if kind != self._unit:
            raise InstrumentError(
                self.name,
                f"axis {self._address} counts in {kind} (unit code {code}), but {self._unit} is needed. Check "
                "the address, and the stage's set-up in the controller.",
            )
        return f"{answer}; {self._ask(f'{self._address}ID?', '[ -~]+')[0].strip()}"

    def set_speed(self, speed: float, acceleration: float) -> None:
        self._speed = None
        self._command(
            *(
                f"{name}{fixed(v / self._scale)}"
                for name, v in (("VA", speed), ("AC", acceleration), ("AG", acceleration))
            )
        )
        self._speed = speed

    def start_move(self, target: float) -> None:
        self._command(f"PA{fixed(target / self._scale)}")

    def is_moving(self) -> bool:
        if not self._flag("MD?"):
            return True
        # MD? says "done" after a shutdown too.
        was_homing, self._is_homing = self._is_homing, False
        self._raise_errors()
        if not self.is_enabled():
            raise MotionFault(self.name, "its motor has switched off, as after a stall, a limit switch or a power cut.")
        self._is_homed |= was_homing
        return False

    def position(self) -> float:
        return self._number("TP")

    def stop(self) -> None:
        self._is_homing = False
        self._tell(f"{self._address}ST")
        self._flag("MD?")  # an answer shows that the stop has arrived

    def limits(self) -> tuple[float, float]:
        return self._number("SL?"), self._number("SR?")

    def is_homed(self) -> bool | None:
        return True if self._is_homed else None

    def has_restarted(self) -> bool:
        # After a restart the motors are off, which fails any move, and the stored speed replaces ours.
        if self._speed is None or math.isclose(self._number("VA?"), self._speed, rel_tol=0.05, abs_tol=1e-3):
            return False
        self._speed = None
        return True

    def count_size(self) -> float | None:
        return (abs(self._number("SU?")) or None) if self._was_connected else None

    def is_enabled(self) -> bool:
        return self._flag("MO?")

    def enable(self) -> None:
        self._command("MO")

    def start_home(self) -> None:
        self._is_homed = False
        self._command("MO", f"OR{self._options.home_mode or ''}")
        self._is_homing = True

    def _flag(self, query: str) -> bool:
        return self._ask(f"{self._address}{query}", r"\+?0*([01])(?:\.0*)?")[1] == "1"

    def _number(self, query: str) -> float:
        return float(self._ask(f"{self._address}{query}", NUMBER)[0]) * self._scale

    def _command(self, *commands: str) -> None:
        for command in commands:
            self._tell(f"{self._address}{command}")
            self._raise_errors()

    def _read_errors(self) -> None:
        """Reading removes an error, so each is kept at once, in case the next exchange fails."""
        for _ in range(_QUEUE_DEPTH + 1):
            found = self._ask("TB?", r"\+?(\d+)\s*,\s*\d+\s*,\s*([ -~]*)")
            if int(found[1]) == 0:
                return
            self._unreported.append((int(found[1]), found[2].strip()))

    def _raise_errors(self) -> None:
        self._read_errors()
        errors, self._unreported = self._unreported, []
        listed = "; ".join(f"{code} {text}" for code, text in errors)
        for code, _ in errors:
            if fault := _fault(code):
                raise MotionFault(self.name, f"it reports a fault: {fault} (error {listed}).")
        if errors:
            raise InstrumentError(self.name, f"it refused a command: error {listed}. Check the speeds and the address.")


def _fault(code: int) -> str | None:
    if code < 100:
        return _GENERAL_FAULTS.get(code)
    return f"{_AXIS_FAULTS[code % 100]} on axis {code // 100}" if code % 100 in _AXIS_FAULTS else None
