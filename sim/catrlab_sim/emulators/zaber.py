"""A chain of Zaber devices in the ASCII protocol, counting microsteps."""

import re
from dataclasses import dataclass, field

from catrlab_sim.emulators.controller import Controller, Mounted
from catrlab_sim.mechanism import Mechanism
from catrlab_sim.world import World

_RESOLUTION = 64
_COMMAND = r"/\s*(?:(\d+)(?:\s+(\d)(?:\s+(\d\d?))?)?(?:\s+|$))?(.*)"


class _Rejected(Exception):
    pass


@dataclass(frozen=True)
class _Motor:
    axis: Mechanism
    step: float
    driver_flags: set[str] = field(default_factory=set)

    @property
    def flags(self) -> list[str]:
        fault = {"stall": ["FS"], "limit_switch": ["WL"]}.get(self.axis.fault or "", [])
        return sorted(self.driver_flags) + fault + ([] if self.axis.is_homed else ["WR"])


class Zaber(Controller):
    """`firmware`, `has_encoder`, `sends_checksums` and `sends_alerts` switch between real variants.

    While `is_held_off`, the cause of a disabled driver lasts, and it cannot be enabled.
    """

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world, mounted)
        self.firmware, self.has_encoder, self.sends_checksums, self.sends_alerts = 7, True, False, False
        self.is_held_off = False
        self._devices: dict[int, dict[int, _Motor]] = {}
        for table, axis in mounted:
            options, unit = table.options, axis.motion.unit
            step = options.get(f"{unit}_per_count") or (
                options[f"{unit}_per_motor_turn"] / (options.get("full_steps_per_turn", 200) * _RESOLUTION)
            )
            self._devices.setdefault(table.address or 1, {})[options.get("axis", 1)] = _Motor(axis, step)

    def disable_drivers(self, flag: str) -> None:
        """As at start-up (FO), by the emergency stop (FH) or by the supply voltage (FV); FD up to firmware 7.10."""
        for motors in self._devices.values():
            for motor in motors.values():
                motor.driver_flags.add(flag)

    def execute(self, command: str) -> bytes:
        text, colon, checksum = command.partition(":")
        found = re.fullmatch(_COMMAND, text)
        if found is None or (colon and f"{(256 - sum(map(ord, text[1:]))) % 256:02X}" != checksum.upper()):
            return b""
        device, number, words = int(found[1] or 0), int(found[2] or 0), found[4].split()
        message_id = "" if found[3] is None else f"{int(found[3]):02d} "
        lines = []
        for address, motors in self._devices.items():
            if device in (0, address):
                chosen = [motor for each, motor in motors.items() if number in (0, each)]
                if self.sends_alerts:
                    lines.append(f"!{address:02d} 1 IDLE --")
                lines.append(f"@{address:02d} {number} {message_id}{self._reply(address, number, chosen, words)}")
        ends = [f":{(256 - sum(line[1:].encode())) % 256:02X}" if self.sends_checksums else "" for line in lines]
        return "".join(f"{line}{end}\r\n" for line, end in zip(lines, ends, strict=True)).encode()

    def _reply(self, address: int, number: int, motors: list[_Motor], words: list[str]) -> str:
        device_settings = {
            "deviceid" if self.firmware == 6 else "device.id": "50081", "version": f"{self.firmware}.30",
            "system.serial": "0", "system.axiscount": str(len(self._devices[address])),
        }  # fmt: skip
        try:
            if not motors:
                raise _Rejected("BADAXIS")
            if len(words) == 2 and words[0] == "get" and words[1] in device_settings:
                if number:
                    raise _Rejected("DEVICEONLY")
                verdict, data = "OK", device_settings[words[1]]
            else:
                values = [self._run(motor, words) for motor in motors]
                verdict, data = "OK", " ".join(values) if words[:1] == ["get"] else values[0]
        except _Rejected as reason:
            verdict, data = "RJ", str(reason)
        is_busy = any(motor.axis.is_moving for motor in motors)
        flag = next((flag for motor in motors for flag in motor.flags), "--")
        return f"{verdict} {'BUSY' if is_busy else 'IDLE'} {flag} {data}"

    def _run(self, motor: _Motor, words: list[str]) -> str:
        axis = motor.axis
        match words:
            case []:
                pass
            case ["driver", "enable"] if not self.is_held_off:
                motor.driver_flags.clear()
            case ["driver" | "home" | "move", *_] if motor.driver_flags:
                raise _Rejected("DRIVERDISABLED")
            case ["stop" | "estop"]:
                axis.stop()
            case ["home"]:
                axis.start_home()
            case ["warnings"] | ["warnings", "clear"]:
                flags = motor.flags
                if words[-1] == "clear":
                    axis.clear_fault()
                return " ".join([f"{len(flags):02d}", *flags])
            case ["get", setting]:
                return str(round(self._setting(motor, setting)))
            case ["set", "maxspeed" | "accel" as setting, value]:
                name, factor = ("speed", 1.0) if setting == "maxspeed" else ("acceleration", 10_000.0)
                if not self.set_rate(axis, name, _integer(value) * factor / 1.6384 * motor.step):
                    raise _Rejected("BADDATA")
            case ["move", "abs" | "rel" as kind, value]:
                target = _integer(value) * motor.step + (axis.position if kind == "rel" else 0)
                if axis.fault or not axis.is_homed or not self.is_within_limits(axis, target):
                    raise _Rejected("BADDATA")
                axis.start_move(target)
            case _:
                raise _Rejected("BADCOMMAND")
        return "0"

    def _setting(self, motor: _Motor, setting: str) -> float:
        axis = motor.axis
        lengths = {
            "pos": axis.position, "limit.min": axis.limits[0], "limit.max": axis.limits[1],
            "maxspeed": axis.speed * 1.6384, "accel": axis.acceleration * 1.6384e-4,
            **({"limit.cycle.dist": 360.0} if axis.motion.unit == "deg" else {}),
            **({"encoder.pos": axis.position} if self.has_encoder else {}),
        }  # fmt: skip
        if setting == "resolution":
            return _RESOLUTION
        if setting not in lengths:
            raise _Rejected("BADCOMMAND")
        return lengths[setting] / motor.step


def _integer(word: str) -> int:
    if not re.fullmatch(r"[+-]?\d{1,12}", word, re.ASCII):
        raise _Rejected("BADDATA")
    return int(word)
