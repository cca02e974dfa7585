"""innco CO3000 and maturo NCD with turntables: a command acts on the device that was selected last."""

import re

from catrlab_sim.emulators.controller import Controller, Mounted
from catrlab_sim.emulators.device import decimal
from catrlab_sim.mechanism import Mechanism
from catrlab_sim.world import World


class Innco(Controller):
    """Every command is answered. It reports no faults. Its error replies are those that public programs expect."""

    identity = "innco GmbH/CO3000/SIMULATED"
    names: tuple[str, ...] = ("DT1", "DT2")

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world, mounted)
        self._devices = self.by_name(mounted, self.names)
        self._selected: Mechanism | None = None
        self._targets: dict[Mechanism, float] = {}

    def execute(self, command: str) -> bytes:
        text = " ".join(command.upper().split())
        reply = self.identity if text == "*IDN?" else self._run(text) if text else None
        return b"" if reply is None else f"{reply:>5}\n".encode()

    def _run(self, text: str) -> str | None:
        if text == "ST":
            for each in self._devices.values():
                each.stop()
            return self._acknowledged()
        if found := re.fullmatch(r"LD (\w+) DV", text):
            self._selected = self._devices.get(found[1])
            return "E - D" if self._selected is None else self._acknowledged()
        if (axis := self._selected) is None:
            return "E - D"
        if text in (answers := self._answers(axis)):
            return answers[text]
        if text == "GO":
            self._go(axis, self._targets.get(axis, axis.position))
            return self._acknowledged()
        found = re.fullmatch(r"LD (\S+) (DG NP|DG NP GO|NSP|SP)", text)
        if found is None or (value := decimal(found[1])) is None:
            return "E - S"
        return self._acknowledged() if self._load(axis, found[2], value) else "E - V"

    def _load(self, axis: Mechanism, what: str, value: float) -> bool:
        if what == "SP":
            return value in range(1, 9)  # a preset is taken to be the config's speed
        if what == "NSP":
            return self.set_rate(axis, "speed", value)
        if not self.is_within_limits(axis, value):
            return False
        self._targets[axis] = round(value, 1)
        if what.endswith("GO"):
            self._go(axis, self._targets[axis])
        return True

    def _acknowledged(self) -> str | None:
        return "1"

    def _answers(self, axis: Mechanism) -> dict[str, str]:
        lengths = {"CP": axis.position, "CL": axis.limits[0], "WL": axis.limits[1]}
        return {"BU": str(int(axis.is_moving)), **{name: f"{value:.1f}" for name, value in lengths.items()}}

    def _go(self, axis: Mechanism, target: float) -> None:
        axis.clear_fault()
        axis.start_move(target)


class Maturo(Innco):
    """Set commands go unanswered, and a move begins only once `idle_polls` have found it not yet busy."""

    identity = "maturo,NCD_SIMULATED"
    names = ("1", "2", "3")
    idle_polls = 1

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world, mounted)
        self._waiting: dict[Mechanism, int] = {}

    def _run(self, text: str) -> str | None:
        if text == "ST":
            self._waiting.clear()
        reply, axis = super()._run(text), self._selected
        if text == "BU" and axis in self._waiting:
            self._waiting[axis] -= 1
            if self._waiting[axis] <= 0:
                del self._waiting[axis]
                super()._go(axis, self._targets.get(axis, axis.position))
        return reply

    def _acknowledged(self) -> str | None:
        return None

    def _answers(self, axis: Mechanism) -> dict[str, str]:
        return {**super()._answers(axis), "CP": f"{axis.position:.0f}", "RP": f"{axis.position:.2f}"}

    def _go(self, axis: Mechanism, target: float) -> None:
        self._waiting[axis] = self.idle_polls
