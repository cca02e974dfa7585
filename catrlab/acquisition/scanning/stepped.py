"""Stepped cuts: move, settle, sweep."""

from collections.abc import Callable, Sequence

from catrlab.acquisition.monitoring.setup_change import SetupMonitor
from catrlab.acquisition.plan.plan import Plan
from catrlab.campaign.records import Point

Record = Callable[[Point], bool]
"""Stores a point, and returns whether to go on."""


class SteppedScanner:
    def __init__(self, plan: Plan, setup: SetupMonitor) -> None:
        self._plan, self._setup = plan, setup

    def scan(self, cut: int, position_mm: float, indices: Sequence[int], record: Record) -> None:
        """Measure the angles in order. It may return early, and can be called again with what is left."""
        follows = self._plan.follows(cut)
        for index in indices:
            planned_deg = float(self._plan.angles_deg[index])
            if follows:
                position_mm = self._setup.go_to(cut, angle_deg=planned_deg)
            angle_deg, sample = self._setup.sweep_at(planned_deg, self._plan.direction(cut))
            if self._setup.has_seen_change or (follows and not self._setup.stage_has_stayed()):
                return
            if not record(Point(cut, index, position_mm, angle_deg, 0.0, sample.time_s, sample.values, sample.cross)):
                return
