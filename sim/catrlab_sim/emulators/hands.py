"""Stands in for the operator's manual turns: a run sends it the roll and feed angles that it assumes."""

from catrlab_sim.emulators.device import Device, decimal


class Hands(Device):
    """Takes lines such as `roll 90` and `feed 180`, and answers `done`."""

    def execute(self, command: str) -> bytes:
        role, _, number = command.partition(" ")
        if role not in ("roll", "feed") or (angle_deg := decimal(number)) is None:
            return b"unknown\n"
        self.world.turn_by_hand({role: angle_deg})
        return b"done\n"
