"""Going to a cut, and measuring single angles outside the order of the plan."""

from dataclasses import replace

import numpy as np

from catrlab.acquisition.plan import Plan
from catrlab.acquisition.rig import Rig
from catrlab.acquisition.signal_watch import level_of
from catrlab.acquisition.sweeper import Sample

_REPEATS = 6  # of a known point: enough to tell its change from noise


class Revisits:
    def __init__(self, plan: Plan, rig: Rig) -> None:
        self._plan, self._rig = plan, rig

    def go_to(self, cut: int) -> float:
        """Bring the axes to the cut's stations, and return the position as read back."""
        readings = {role: self._rig.axes[role].move_to(*station) for role, station in self._plan.stations(cut).items()}
        return readings["stage"]

    def sample(self, cut: int, angle_deg: float) -> Sample:
        def measure() -> Sample:
            self.go_to(cut)
            self._rig.rotator.move_to(angle_deg, self._plan.direction(cut))
            return self._rig.sweeper.measure()

        return self._rig.attempt(measure)

    def repeat(self, cut: int, angle_deg: float) -> tuple[Sample, float]:
        """The mean of a few sweeps where a stored point was taken, and their scatter."""
        samples = [self.sample(cut, self._plan.within_span(angle_deg)) for _ in range(_REPEATS)]
        values = np.array([each.values for each in samples])
        return replace(samples[-1], values=values.mean(axis=0)), level_of(values.std(axis=0, ddof=1))
