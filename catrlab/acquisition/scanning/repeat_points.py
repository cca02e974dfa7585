"""Measuring single points outside the order of the plan. A check of the set-up follows each."""

from dataclasses import replace

import numpy as np

from catrlab.acquisition.hardware.rig import Rig
from catrlab.acquisition.hardware.sweeper import Sample
from catrlab.acquisition.monitoring.level_drop import level_of
from catrlab.acquisition.monitoring.setup_change import SetupMonitor
from catrlab.acquisition.plan.plan import Plan
from catrlab.parts import Part

_REPEATS = 6  # sweeps of a repeated point, to tell a change from noise. Chosen by judgement


class PointRepeater:
    def __init__(self, plan: Plan, rig: Rig, setup: SetupMonitor) -> None:
        self._plan, self._rig, self._setup = plan, rig, setup

    def of(self, part: Part) -> "PointRepeater":
        """For another part, which the motors must be able to reach."""
        return PointRepeater(self._plan.of(part), self._rig, self._setup)

    def sample(self, cut: int, angle_deg: float) -> Sample:
        return self._samples(cut, angle_deg, 1)[0]

    def repeat(self, cut: int, angle_deg: float) -> tuple[Sample, float]:
        """The mean of a few sweeps where a stored point was taken, and their standard deviation."""
        samples = self._samples(cut, self._plan.within_span(angle_deg), _REPEATS)
        values = np.array([each.values for each in samples])
        return replace(samples[-1], values=values.mean(axis=0)), level_of(values.std(axis=0, ddof=1))

    def _samples(self, cut: int, angle_deg: float, count: int) -> list[Sample]:
        def measure() -> Sample:
            self._setup.go_to(cut, self._plan.part, angle_deg)
            return self._setup.sweep_at(angle_deg, self._plan.direction(cut))[1]

        while True:  # the monitor raises if its checks keep failing
            samples = [self._rig.attempt(measure) for _ in range(count)]
            if self._setup.check():
                return samples
