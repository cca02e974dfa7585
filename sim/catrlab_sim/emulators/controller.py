"""What the motion-controller emulators share: their axes, and reporting each fault once."""

from collections.abc import Mapping, Sequence

from catrlab.config.equipment import AxisTable
from catrlab_sim.emulators.device import Device
from catrlab_sim.mechanism import Fault, Mechanism
from catrlab_sim.world import World

Mounted = list[tuple[AxisTable, Mechanism]]
"""The axes on one port, each with its table from the config."""

SPEED_MARGIN = 4  # a controller accepts up to this many times the config's speed and acceleration


class Controller(Device):
    """Everything behind one port. Most controllers tell their axes apart by the config's address.

    `encoder_count` is the size of one count, as reported by controllers that work in mm or degrees.
    """

    encoder_count = 1e-5

    def __init__(self, world: World, mounted: Mounted) -> None:
        super().__init__(world)
        self.axes: Mapping[int, Mechanism] = {table.address or 1: mechanism for table, mechanism in mounted}
        self._noticed: dict[Mechanism, Fault | None] = {}

    def new_fault(self, axis: Mechanism) -> Fault | None:
        """The axis's fault, the first time that it is asked for."""
        fault, noticed = axis.fault, self._noticed.get(axis)
        self._noticed[axis] = fault
        return fault if fault != noticed else None

    @staticmethod
    def by_name(mounted: Mounted, names: Sequence[str]) -> dict[str, Mechanism]:
        """For a controller whose axes have names: the option `axis`, or else the name in the address's place."""
        return {table.options.get("axis") or names[(table.address or 1) - 1]: axis for table, axis in mounted}

    @staticmethod
    def set_rate(axis: Mechanism, name: str, value: float) -> bool:
        """Set "speed" or "acceleration", unless the value is out of range."""
        is_allowed: bool = 0 < value <= SPEED_MARGIN * getattr(axis.motion, name)
        if is_allowed:
            setattr(axis, name, value)
        return is_allowed

    @staticmethod
    def is_within_limits(axis: Mechanism, target: float) -> bool:
        return axis.limits[0] <= target <= axis.limits[1]
