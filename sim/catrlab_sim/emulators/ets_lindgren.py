"""ETS-Lindgren's two dialects. Both count in cm or degrees, and take targets with one decimal."""

import re

from catrlab_sim.emulators.controller import Controller, Mounted
from catrlab_sim.emulators.device import decimal
from catrlab_sim.mechanism import Mechanism
from catrlab_sim.world import World

_CODES = {"stall": 2, "limit_switch": 5, "lost_homing": 9}


class _Ets(Controller):
    """Where `is_continuous`, a turntable counts modulo 360, ignores its limits and takes the shortest way."""

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world, mounted)
        self.is_continuous = False
        self._errors = {axis: 0 for _, axis in mounted}

    def _wraps(self, axis: Mechanism) -> bool:
        return self.is_continuous and axis.motion.unit == "deg"

    def _shared_queries(self, axis: Mechanism) -> dict[str, str]:
        position = axis.position % 360 if self._wraps(axis) else axis.position
        return {
            "CP?": f"{position / _size(axis):.2f}",
            "DIR?": f"{axis.direction:+d}" if axis.is_moving else "0",
            "*OPC?": str(int(not axis.is_moving)),
        }

    def _read_error(self, axis: Mechanism) -> str:
        error, self._errors[axis] = self._errors[axis], 0
        return str(error)

    def _seek(self, axis: Mechanism, value: float) -> bool:
        target = round(value, 1) * _size(axis)
        if self._wraps(axis):
            target = axis.position + (target - axis.position + 180) % 360 - 180
        elif not self.is_within_limits(axis, target):
            return False
        axis.clear_fault()
        axis.start_move(target)
        return True


def _size(axis: Mechanism) -> float:
    return 10.0 if axis.motion.unit == "mm" else 1.0


def _limits(axis: Mechanism, *queries: str) -> dict[str, str]:
    return {query: f"{limit / _size(axis):.2f}" for query, limit in zip(queries, axis.limits, strict=True)}


class EtsPositioner(_Ets):
    """A stand-alone slider or turntable on Ethernet. Without `finds_sensor`, homing fails."""

    finds_sensor = True

    def execute(self, command: str) -> bytes:
        if command.strip().upper() == "*IDN?":
            return b"ETS-Lindgren, EMCenter, SIMULATED\n"  # `resume` compares this with what a campaign has stored
        found = re.fullmatch(r"(?:AXIS(\d):)?(\S+)\s*(.*)", command.strip().upper())
        if found is None or int(found[1] or 1) not in self.axes:
            return b""
        reply = self._run(self.axes[int(found[1] or 1)], found[2], decimal(found[3]))
        return b"" if reply is None else f"{reply}\n".encode()

    def _run(self, axis: Mechanism, name: str, value: float | None) -> str | None:
        if fault := self.new_fault(axis):
            self._errors[axis] = _CODES[fault]
        answers = {
            **self._shared_queries(axis), **_limits(axis, "LL?", "UL?"),
            "HOME?": str(int(axis.is_homed)), "CR?": str(int(self._wraps(axis))),
        }  # fmt: skip
        if name in answers:
            return answers[name]
        if name == "ERR?":
            return self._read_error(axis)
        if name == "ST":
            axis.stop()
        elif name == "HOME":
            axis.start_home()
            if not self.finds_sensor:
                axis.forget_home()
        elif name in ("CR", "NCR"):
            self.is_continuous = name == "CR"
        elif name == "SK" and value is not None:
            if not self._seek(axis, value):
                self._errors[axis] = 13
        elif not re.fullmatch("S[1-8]", name):  # a preset is taken to be the config's speed
            self._errors[axis] = 100
        return None


class EmControl(_Ets):
    """EMControl cards in an EMCenter chassis. With `answers_ok`, a set command is answered, as one manual has it."""

    answers_ok = False

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world, mounted)
        self._devices = self.by_name(mounted, [f"{slot}{side}" for slot in range(1, 8) for side in "AB"])
        self._top_speeds = {
            axis: table.options.get(f"top_speed_{axis.motion.unit}_per_s", axis.speed) for table, axis in mounted
        }

    def execute(self, command: str) -> bytes:
        found = re.fullmatch(r"([1-7][AB]):?(\S+)\s*(.*)", command.strip().upper())
        if found is None or found[1] not in self._devices:
            return b"ERROR 1\n" if command.strip() else b""
        reply = self._run(self._devices[found[1]], found[2], decimal(found[3]))
        return b"" if reply == "OK" and not self.answers_ok else f"{reply}\n".encode()

    def _run(self, axis: Mechanism, name: str, value: float | None) -> str:
        """The numbers after ERROR are not the manual's."""
        if fault := self.new_fault(axis):
            self._errors[axis] |= 1 << _CODES[fault]
        answers = self._shared_queries(axis)
        if axis.motion.unit == "mm":
            answers |= {"CP?": f"{answers['CP?']} CM", "TYP?": "TWR NRM", **_limits(axis, "LL?", "UL?")}
        else:
            kind = "TT NRM CONT" if self.is_continuous else "TT NRM NONCONT"
            answers |= {"CP?": f"{answers['CP?']} DEGREES", "TYP?": kind, **_limits(axis, "CL?", "WL?")}
        if name in answers:
            return answers[name]
        if name == "ERR?":
            return self._read_error(axis)
        if name == "ST":
            axis.stop()
        elif name not in ("SK", "SPEED") or value is None:
            return "ERROR 1"
        elif name == "SPEED":
            if not (value <= 100 and self.set_rate(axis, "speed", value / 100 * self._top_speeds[axis])):
                return "ERROR 2"
        elif self._errors[axis] or not self._seek(axis, value):  # no motion until an error has been read
            return "ERROR 2"
        return "OK"
