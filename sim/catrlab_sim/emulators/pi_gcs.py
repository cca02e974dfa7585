"""PI controllers that speak GCS 2, alone or in a daisy chain."""

import re
from dataclasses import dataclass, field

from catrlab_sim.emulators.controller import Controller, Mounted
from catrlab_sim.emulators.device import decimal
from catrlab_sim.mechanism import Mechanism
from catrlab_sim.world import World

_WHILE_HOMING = ("\x04", "\x05", "\x07", "\x18", "ERR?", "HLP?", "*IDN?", "CSV?", "SAI?")
_COMMANDS = (
    "#4 #5 #7 #24 *IDN? ACC ACC? CSV? DEC DEC? ERR? FNL FPL FRF FRF? HLP? HLT MOV ONT? POS? SAI? SPA? STP SVO SVO? "
    "TMN? TMX? VEL VEL?"
)


class _Failed(Exception):
    """Its argument is the error code."""


@dataclass
class _Box:
    axes: dict[str, Mechanism] = field(default_factory=dict)
    servo_off: set[Mechanism] = field(default_factory=set)
    error: int = 0


class PiGcs(Controller):
    """While homing it accepts only the one-byte commands and the queries of PI's own client: the stricter reading."""

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world, mounted)
        self._boxes: dict[int, _Box] = {}
        for table, axis in mounted:
            box = self._boxes.setdefault(table.address or 1, _Box())
            box.axes[table.options.get("axis", "1")] = axis
            if not axis.is_homed:
                box.servo_off.add(axis)

    def split(self, received: bytes) -> tuple[bytes, bytes] | None:
        found = re.search(rb"[\n\x04\x05\x07\x18]", received)
        return (received[: found.end()].rstrip(b"\r\n"), received[found.end() :]) if found else None

    def execute(self, command: str) -> bytes:
        words = command.split()
        address = words.pop(0) if words and words[0].isdecimal() else ""
        box = self._boxes.get(int(address or 1))
        if box is None or not words:
            return b""
        try:
            self._notice_faults(box)
            lines = self._run(box, words[0].upper(), words[1:])
        except _Failed as failure:
            box.error = failure.args[0]
            return b""
        return ((address and f"0 {address} ") + " \n".join(lines) + "\n").encode("latin-1") if lines else b""

    def _notice_faults(self, box: _Box) -> None:
        for axis in box.axes.values():
            if fault := self.new_fault(axis):
                box.servo_off.add(axis)
                box.error = {"stall": -1024, "limit_switch": 216}.get(fault, 0)

    def _run(self, box: _Box, name: str, arguments: list[str]) -> list[str]:
        axes = list(box.axes.values())
        is_homing = any(axis.is_homing for axis in axes)
        if is_homing and name not in _WHILE_HOMING:
            raise _Failed(1005)
        if name in ("STP", "\x18", "HLT"):
            for axis in self._chosen(box, arguments).values():
                axis.stop()
            raise _Failed(10)
        if name == "ERR?":
            error, box.error = box.error, 0
            return [str(error)]
        plain = {
            "*IDN?": ["(c)2013 Physik Instrumente(PI) Karlsruhe, C-863.12,SIMULATED,1.3.0.7"],
            "CSV?": ["2.0"],
            "SAI?": list(box.axes),
            "HLP?": ["The following commands are valid:", *(f"{each} -" for each in _COMMANDS.split()), "end of help"],
            "\x04": ["0x" + "".join(f"{self._status(box, axis):04X}" for axis in axes)],
            "\x05": [f"{sum(axis.is_moving << bit for bit, axis in enumerate(axes)):X}"],
            "\x07": ["\xb0" if is_homing else "\xb1"],
        }
        if name in plain:
            return plain[name]
        if name == "SPA?":
            return [self._parameter(box, arguments)]
        if name.endswith("?"):
            return [f"{label}={self._answer(box, axis, name)}" for label, axis in self._chosen(box, arguments).items()]
        self._obey(box, name, arguments)
        return []

    @staticmethod
    def _status(box: _Box, axis: Mechanism) -> int:
        is_on = axis not in box.servo_off
        bits = {15: is_on and not axis.is_moving, 14: axis.is_homing, 13: axis.is_moving, 12: is_on, 8: box.error != 0}
        return sum(is_set << bit for bit, is_set in bits.items())

    def _parameter(self, box: _Box, arguments: list[str]) -> str:
        if len(arguments) != 2:
            raise _Failed(24)
        self._chosen(box, arguments[:1])
        counts_per_unit = {"0XE": round(1000 / self.encoder_count), "0XF": 1000}  # numerator, denominator
        if arguments[1].upper() not in counts_per_unit:
            raise _Failed(17)
        return f"{arguments[0]} {arguments[1]}={counts_per_unit[arguments[1].upper()]}"

    @staticmethod
    def _chosen(box: _Box, labels: list[str]) -> dict[str, Mechanism]:
        if not set(labels) <= set(box.axes):
            raise _Failed(15)
        return {label: box.axes[label] for label in labels or box.axes}

    @staticmethod
    def _answer(box: _Box, axis: Mechanism, name: str) -> str:
        is_on = axis not in box.servo_off
        flags = {
            "SVO?": is_on,
            "FRF?": axis.is_homed,
            "ONT?": is_on and not axis.is_moving and not axis.fault,
        }
        numbers = {
            "POS?": axis.position, "TMN?": axis.limits[0], "TMX?": axis.limits[1], "VEL?": axis.speed,
            "ACC?": axis.acceleration, "DEC?": axis.acceleration,
        }  # fmt: skip
        if name not in flags and name not in numbers:
            raise _Failed(2)
        return str(int(flags[name])) if name in flags else f"{numbers[name]:.6f}"

    def _obey(self, box: _Box, name: str, arguments: list[str]) -> None:
        homes = name in ("FRF", "FNL", "FPL")
        if not homes and name not in ("SVO", "MOV", "VEL", "ACC", "DEC"):
            raise _Failed(2)
        if len(arguments) != (1 if homes else 2):
            raise _Failed(24)
        axis, value = self._chosen(box, arguments[:1])[arguments[0]], 0.0 if homes else decimal(arguments[1])
        if value is None:
            raise _Failed(1)
        if name == "SVO":
            axis.clear_fault()
            (box.servo_off.discard if value else box.servo_off.add)(axis)
        elif name in ("VEL", "ACC", "DEC"):
            if not self.set_rate(axis, "speed" if name == "VEL" else "acceleration", value):
                raise _Failed(8 if name == "VEL" else 17)
        elif axis in box.servo_off or not (homes or axis.is_homed):
            raise _Failed(5)
        elif homes:
            axis.start_home()
        elif self.is_within_limits(axis, value):
            axis.start_move(value)
        else:
            raise _Failed(7)
