"""ETS-Lindgren EMCenter, with the commands that its linear slider is known to take."""

import re

from catrlab_sim.emulators.controller import Controller, Mounted
from catrlab_sim.emulators.device import decimal
from catrlab_sim.world import World


class EmCenter(Controller):
    """A slider counts in cm, a turntable in degrees."""

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world, mounted)
        self._errors = dict.fromkeys(self.axes, 0)

    def execute(self, command: str) -> bytes:
        if command.strip().upper() == "*IDN?":
            return b"ETS-Lindgren, EMCenter, SIMULATED\n"
        found = re.fullmatch(r"AXIS(\d):(\S+)\s*(.*)", command.strip().upper())
        if found is None or int(found[1]) not in self.axes:
            return b""
        reply = self._run(int(found[1]), found[2], decimal(found[3]))
        return b"" if reply is None else f"{reply}\n".encode()

    def _run(self, number: int, name: str, value: float | None) -> str | None:
        axis = self.axes[number]
        size = 10.0 if axis.motion.unit == "mm" else 1.0
        if fault := self.new_fault(axis):
            self._errors[number] = {"stall": 2, "limit_switch": 5, "lost_homing": 9}[fault]
        lengths = {"CP?": axis.position, "LL?": axis.limits[0], "UL?": axis.limits[1]}
        if name in lengths:
            return f"{lengths[name] / size:.2f}"
        if name == "DIR?":
            return f"{axis.direction:+d}" if axis.is_moving else "0"
        if name == "*OPC?":
            return str(int(not axis.is_moving))
        if name == "ERR?":
            error, self._errors[number] = self._errors[number], 0
            return str(error)
        if name in ("ST", "STOP"):
            axis.stop()
        elif name == "HOME":
            axis.start_home()
        elif name != "SK" or value is None:
            self._errors[number] = 100
        elif self.is_within_limits(axis, value * size):
            axis.clear_fault()
            axis.start_move(value * size)
        else:
            self._errors[number] = 13
        return None
