"""Stepped cuts: move, settle, sweep."""

from collections.abc import Callable, Sequence

from catrlab.acquisition.plan import Plan
from catrlab.acquisition.rig import Rig
from catrlab.campaign.records import Point

Record = Callable[[Point], bool]
"""Stores a point, and returns whether to go on."""


class SteppedScanner:
    def __init__(self, plan: Plan, rig: Rig) -> None:
        self._plan, self._rig = plan, rig

    def scan(self, cut: int, position_mm: float, indices: Sequence[int], record: Record) -> None:
        """Measure the angles in order. It may return early, and can be called again with what is left."""
        for index in indices:
            angle_deg = self._rig.rotator.move_to(float(self._plan.angles_deg[index]), self._plan.direction(cut))
            sample = self._rig.sweeper.measure()
            if not record(Point(cut, index, position_mm, angle_deg, 0.0, sample.time_s, sample.values, sample.cross)):
                return
