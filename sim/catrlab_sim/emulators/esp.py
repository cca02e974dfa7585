"""Newport ESP300: up to three axes, one error queue."""

import re

from catrlab_sim.emulators.controller import Controller, Mounted
from catrlab_sim.emulators.device import decimal
from catrlab_sim.mechanism import Mechanism
from catrlab_sim.world import World

_TEXTS = {
    0: "NO ERROR DETECTED", 6: "COMMAND DOES NOT EXIST", 9: "AXIS NUMBER NOT AVAILABLE", 37: "AXIS NUMBER MISSING",
    38: "COMMAND PARAMETER MISSING",
}  # fmt: skip
_AXIS_TEXTS = {
    3: "FOLLOWING ERROR THRESHOLD EXCEEDED", 4: "POSITIVE HARDWARE LIMIT DETECTED",
    5: "NEGATIVE HARDWARE LIMIT DETECTED",
    6: "POSITIVE SOFTWARE LIMIT DETECTED", 7: "NEGATIVE SOFTWARE LIMIT DETECTED", 10: "MAXIMUM VELOCITY EXCEEDED",
    11: "MAXIMUM ACCELERATION EXCEEDED", 13: "MOTOR NOT ENABLED", 20: "HOMING ABORTED",
}  # fmt: skip


class Esp(Controller):
    """It has no flag for homing. If not homed, it starts as after a power cut, with its motors off.

    `echoes` and `unit_codes` select settings that a real controller may have.
    """

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world, mounted)
        self.errors: list[int] = []
        self.echoes = False
        self.unit_codes = {number: 2 if axis.motion.unit == "mm" else 7 for number, axis in self.axes.items()}
        self._is_on = {number: axis.is_homed for number, axis in self.axes.items()}

    def execute(self, command: str) -> bytes:
        replies = [command] if self.echoes and command else []
        for part in filter(None, command.replace(" ", "").upper().split(";")):
            self._notice_faults()
            found = re.fullmatch(r"(\d{0,2})([A-Z]{2})(.*)", part)
            reply = self._run(int(found[1] or 0), found[2], found[3]) if found else self._fail(6)
            replies += [] if reply is None else [reply]
        return "".join(f"{reply}\r\n" for reply in replies).encode("latin-1")

    def _notice_faults(self) -> None:
        for number, axis in self.axes.items():
            if fault := self.new_fault(axis):
                self._is_on[number] = False
                if fault != "lost_homing":
                    self._fail(100 * number + (3 if fault == "stall" else 4 if axis.direction > 0 else 5))

    def _fail(self, code: int) -> str | None:
        self.errors = [*self.errors, code][:10]
        return None

    def _run(self, number: int, name: str, value: str) -> str | None:
        if name == "VE":
            return "ESP300 Version 3.08 09/09/02"
        if name in ("TB", "TE"):
            code = self.errors.pop(0) if self.errors else 0
            text = _TEXTS[code] if code < 100 else _AXIS_TEXTS[code % 100]
            return str(code) if name == "TE" else f"{code}, {round(self.world.clock.now() / 400e-6)}, {text}"
        if name in ("ST", "AB") and not number:
            for axis in self.axes.values():
                axis.stop()
            return None
        if number not in self.axes:
            return self._fail(9 if number else 37)
        if value == "?" or (name in ("TP", "MD") and not value):
            return self._answer(number, self.axes[number], name)
        return self._obey(number, self.axes[number], name, value)

    def _per_unit(self, number: int) -> float:
        return {3: 1e3, 4: 1 / 25.4}.get(self.unit_codes[number], 1.0)

    def _answer(self, number: int, axis: Mechanism, name: str) -> str | None:
        words = {
            "ID": "SIMULATED, SN0000", "SN": self.unit_codes[number], "MO": int(self._is_on[number]),
            "MD": int(not axis.is_moving),
        }  # fmt: skip
        # A fault may have ended the move since the last look, and must be queued by the time "done" is seen.
        self._notice_faults()
        numbers = {
            "TP": axis.position, "SL": axis.limits[0], "SR": axis.limits[1], "VA": axis.speed,
            "AC": axis.acceleration, "AG": axis.acceleration,
        }  # fmt: skip
        if name == "SU":
            return f"{self.encoder_count * self._per_unit(number):.11f}"
        if name in numbers:
            return f"{numbers[name] * self._per_unit(number):.5f}"
        return str(words[name]) if name in words else self._fail(6)

    def _obey(self, number: int, axis: Mechanism, name: str, text: str) -> str | None:
        if name in ("MO", "MF"):
            axis.clear_fault()
            self._is_on[number] = name == "MO"
        elif name == "ST":
            axis.stop()
        elif name == "WS":
            while axis.is_moving:  # nothing else is processed meanwhile, not even a stop
                self.pause(0.005)
        elif name == "OR":
            if not self._is_on[number]:
                return self._fail(100 * number + 20)
            axis.start_home()
        elif name in ("PA", "PR", "VA", "AC", "AG"):
            value = decimal(text)
            return self._fail(38) if value is None else self._set(number, axis, name, value / self._per_unit(number))
        else:
            return self._fail(6)
        return None

    def _set(self, number: int, axis: Mechanism, name: str, value: float) -> str | None:
        if name in ("VA", "AC", "AG"):
            is_set = self.set_rate(axis, "speed" if name == "VA" else "acceleration", value)
            return None if is_set else self._fail(100 * number + (10 if name == "VA" else 11))
        target = value + (axis.position if name == "PR" else 0)
        if not self._is_on[number]:
            return self._fail(100 * number + 13)
        if not self.is_within_limits(axis, target):
            return self._fail(100 * number + (6 if target > axis.limits[1] else 7))
        axis.start_move(target)
        return None
