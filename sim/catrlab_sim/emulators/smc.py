"""Newport SMC100, CONEX-CC and CONEX-PP: one axis a controller, each with a state machine."""

import re
from dataclasses import dataclass

from catrlab_sim.emulators.controller import Controller, Mounted
from catrlab_sim.emulators.device import decimal
from catrlab_sim.mechanism import Mechanism
from catrlab_sim.world import World

_REBOOT_S = 3.0  # a real controller takes 3 to 5 s
_REFUSALS = {"not referenced": "H", "disabled": "J", "ready": "K", "homing": "L", "moving": "M"}
_ALLOWED_IN = {
    "PA": ("ready",), "PR": ("ready",), "OR": ("not referenced",), "VA": ("ready", "disabled"),
    "AC": ("ready", "disabled"), "MM": ("ready", "disabled"), "ST": ("ready", "disabled", "homing", "moving"),
    # The manual contradicts itself here, so the emulator takes the stricter reading.
    **dict.fromkeys(("TP", "TH", "SL", "SR"), ("ready", "disabled", "homing", "moving")),
}  # fmt: skip


@dataclass
class _Unit:
    axis: Mechanism
    error: str = "@"
    fault_bits: int = 0
    is_disabled: bool = False
    last_state: int = 0x32
    silent_until_s: float = -1.0

    @property
    def state(self) -> str:
        if self.axis.is_homing:
            return "homing"
        if not self.axis.is_homed:
            return "not referenced"
        return "moving" if self.axis.is_moving else "disabled" if self.is_disabled else "ready"

    @property
    def state_code(self) -> str:
        codes = {"not referenced": 0x0F if self.axis.fault else 0x0A, "homing": 0x1E, "moving": 0x28, "disabled": 0x3D}
        return f"{codes.get(self.state, self.last_state):02X}"


class Smc100(Controller):
    line_end = rb"\r\n"
    version = "SMC - Controller-driver version 1.00r SIMULATED"

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world, mounted)
        self._units = {number: _Unit(axis) for number, axis in self.axes.items()}

    def execute(self, command: str) -> bytes:
        found = re.fullmatch(r"(\d{0,2})([A-Z]{2})(.*)", command.replace(" ", "").upper(), re.DOTALL)
        if found is None:
            return b""
        address, name, value = found.groups()
        if not address and name in ("ST", "MM"):
            for each in self._units.values():
                self._run(each, name, value)
        unit = self._units.get(int(address or 0))
        if unit is None or self.world.clock.now() < unit.silent_until_s:
            return b""
        reply = self._run(unit, name, value)
        return b"" if reply is None else f"{address}{name}{reply}\r\n".encode()

    def _step_settings(self) -> dict[str, float]:
        return {"SU?": self.encoder_count}

    def _notice_fault(self, unit: _Unit) -> None:
        fault = self.new_fault(unit.axis)
        if fault == "stall":
            unit.fault_bits, unit.is_disabled = unit.fault_bits | 0x20, True
        elif fault == "limit_switch":
            unit.fault_bits |= 0x2 if unit.axis.direction > 0 else 0x1
            unit.axis.forget_home()

    def _run(self, unit: _Unit, name: str, value: str) -> str | None:
        state, axis = unit.state, unit.axis
        if state != "moving":
            self._notice_fault(unit)
            state = unit.state
        if name == "VE":
            return f" {self.version}"
        if name == "ID":
            return "SIMULATED"
        if name == "TE":
            error, unit.error = unit.error, "@"
            return error
        if name == "TS":
            bits, unit.fault_bits = unit.fault_bits, 0
            return f"{bits:04X}{unit.state_code}"
        if name == "MM" and value == "?":
            return unit.state_code
        if f"{name}{value}" in self._step_settings():
            return f"{value[:-1]}{self._step_settings()[name + value]:.9f}"
        if name == "RS":
            self._reboot(unit)
        elif name in ("SU", "FR"):
            unit.error = "W" if name == "SU" else "X"
        elif name not in _ALLOWED_IN:
            unit.error = "A"
        elif state not in _ALLOWED_IN[name]:
            unit.error = _REFUSALS[state]
        elif name in ("TP", "TH") or value == "?":
            numbers = {"SL": axis.limits[0], "SR": axis.limits[1], "VA": axis.speed, "AC": axis.acceleration}
            return f"{numbers.get(name, axis.position):.6f}".rstrip("0").rstrip(".")
        else:
            unit.error = self._obey(unit, name, decimal(value)) or unit.error
        return None

    def _reboot(self, unit: _Unit) -> None:
        unit.axis.stop()
        unit.axis.forget_home()
        unit.error, unit.fault_bits, unit.is_disabled = "@", 0, False
        unit.silent_until_s = self.world.clock.now() + _REBOOT_S
        self.world.takes(_REBOOT_S)

    def _obey(self, unit: _Unit, name: str, value: float | None) -> str | None:
        """Returns the error letter, if there is one."""
        axis = unit.axis
        if name == "ST":
            axis.stop()
        elif name == "OR":
            unit.is_disabled, unit.last_state = False, 0x32
            axis.start_home()
        elif value is None or name in ("SL", "SR"):
            return "C"
        elif name == "MM":
            unit.is_disabled, unit.last_state = not value, 0x34
            axis.clear_fault()
        elif name in ("VA", "AC"):
            return None if self.set_rate(axis, "speed" if name == "VA" else "acceleration", value) else "C"
        else:
            target = value + (axis.position if name == "PR" else 0)
            if not self.is_within_limits(axis, target):
                return "G"
            unit.last_state = 0x33
            axis.start_move(target)
        return None


class Conex(Smc100):
    version = "CONEX-CC SIMULATED"


class ConexPp(Smc100):
    """A stepper, which states its full step in thousandths of the unit."""

    version = "Conex PP SIMULATED"

    def _step_settings(self) -> dict[str, float]:
        return {"FRS?": self.encoder_count * 128 * 1000, "FRM?": 128}
