"""Galil DMC over TCP: every command gets a bare ":" or "?", after its value if it has one."""

import re

from catrlab_sim.emulators.controller import Controller, Mounted
from catrlab_sim.mechanism import Mechanism
from catrlab_sim.world import World


class _Refused(Exception):
    pass


class Galil(Controller):
    """A fault ends the move and switches the motor off. `variables` are lost when the power goes."""

    line_end = rb"\r\n?|;"

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world, mounted)
        self._motors = self.by_name(mounted, "ABCDEFGH")
        self._counts = {axis: table.options[f"counts_per_{axis.motion.unit}"] for table, axis in mounted}
        self._targets: dict[Mechanism, float] = {}
        # A homed controller has been in use since power-up, so it holds the variable that catrlab sets.
        self.variables = {"catrlab": 1} if all(axis.is_homed for axis in self._counts) else {}

    def execute(self, command: str) -> bytes:
        try:
            value = self._run(command.strip())
        except _Refused:
            return b"?"
        return b":" if value is None else f"{value}\r\n:".encode()

    def _run(self, command: str) -> str | None:
        if command == "\x12\x16":
            return "DMC4040 Rev SIMULATED"
        if found := re.fullmatch(r"([a-z]\w{0,7})=(-?\d{1,10})", command):
            self.variables[found[1]] = int(found[2])
            return None
        if (found := re.fullmatch(r"MG ?(\w+)", command)) and found[1] in self.variables:
            return f"{self.variables[found[1]]: .4f}"
        found = re.fullmatch(r"(MG ?_BG|[A-Z]{2}) ?([A-H])(?:=(-?\d{1,10}))?", command)
        if found is None or found[2] not in self._motors:
            if command:
                raise _Refused
            return None
        axis = self._motors[found[2]]
        if found[3] is None:
            return self._act(axis, found[1].replace(" ", ""))
        self._set(axis, found[1], int(found[3]) / self._counts[axis])
        return None

    def _act(self, axis: Mechanism, name: str) -> str | None:
        if name == "MG_BG":
            return f"{int(axis.is_moving): .4f}"
        if name == "TP":
            return f"{round(axis.position * self._counts[axis]): d}"
        if name == "ST":
            axis.stop()
        elif name == "SH":
            axis.clear_fault()
        elif name == "BG" and not axis.is_moving and not axis.fault:
            low, high = axis.limits  # its limit switches
            axis.start_move(min(max(self._targets.get(axis, axis.position), low), high))
        else:
            raise _Refused
        return None

    def _set(self, axis: Mechanism, name: str, value: float) -> None:
        rate = {"SP": "speed", "AC": "acceleration", "DC": "acceleration"}.get(name)
        if name == "PA" and not axis.is_moving:
            self._targets[axis] = value
        elif rate is None or not self.set_rate(axis, rate, value):
            raise _Refused
