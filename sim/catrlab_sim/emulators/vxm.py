"""Velmex VXM: one-letter commands act at once; the others build a program that R runs."""

import re

from catrlab_sim.emulators.controller import Controller, Mounted
from catrlab_sim.world import World


class Vxm(Controller):
    """It reports no faults: a limit switch just ends the move. One that is not homed has just been switched on."""

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world, mounted)
        self._steps = {table.address or 1: table.options[f"counts_per_{axis.motion.unit}"] for table, axis in mounted}
        self.is_on_line = all(axis.is_homed for axis in self.axes.values())
        self._echoes = self._owes_prompt = False
        self._program: list[tuple[str, int, int]] = []

    def split(self, received: bytes) -> tuple[bytes, bytes] | None:
        found = re.match(rb"[IS][^,.\r]*[,.\r]|[^IS]", received)
        return (found[0], received[found.end() :]) if found else None

    def execute(self, command: str) -> bytes:
        if command in ("E", "F"):
            self.is_on_line, self._echoes = True, command == "E"
        is_busy = any(axis.is_moving for axis in self.axes.values())
        before = command if self._echoes else ""
        if self._owes_prompt and not is_busy:
            before, self._owes_prompt = "^" + before, False
        if command == "V":
            return (before + ("B" if is_busy else "R" if self.is_on_line else "J")).encode("latin-1")
        return (before + self._run(command)).encode("latin-1") if self.is_on_line else b""

    def _run(self, command: str) -> str:
        motor = "XY".find(command) + 1
        if motor in self.axes:
            return f"{round(self.axes[motor].position * self._steps[motor]):+08d}\r"
        if found := re.fullmatch(r"(IA|S)(\d)M(-?[1-9]\d{0,7}|0)[,.\r]", command):
            self._program.append((found[1], int(found[2]), int(found[3])))
        elif command == "C":
            self._program.clear()
        elif command in ("K", "D"):
            for axis in self.axes.values():
                axis.stop(at_once=command == "K")
        elif command == "R":
            self._run_program()
        return ""

    def _run_program(self) -> None:
        self._owes_prompt = True
        for name, motor, steps in self._program:
            if axis := self.axes.get(motor):
                value = steps / self._steps[motor]
                if name == "S":
                    self.set_rate(axis, "speed", value)
                else:
                    axis.clear_fault()
                    axis.start_move(min(max(value, axis.limits[0]), axis.limits[1]))
