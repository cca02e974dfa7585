"""Continuous cuts: the rotator turns steadily, and a sweep is triggered as it passes each planned angle.

`ContinuousScanner` sets the speed, a `_Pass` is one rotation at that speed, and its `AngleTrack` gives each sweep's
angle from the rotator's read-backs.
"""

from collections import deque
from collections.abc import Sequence
from statistics import median

import numpy as np

from catrlab.acquisition.hardware.rig import Rig
from catrlab.acquisition.hardware.sweeper import Sample
from catrlab.acquisition.plan.duration import CALIBRATION_SWEEPS
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.scanning.stepped import Record
from catrlab.campaign.records import Point
from catrlab.errors import AcquisitionError
from catrlab.instruments import CommunicationError
from catrlab.kinematics import move_time_s, ramp_distance
from catrlab.messages import Template

# Chosen by judgement.
_SHORT_PASS = 40  # samples; a gap sooner than this means that the speed is too high for this PC
_SLOW_DOWN = 0.75  # the factor on the speed after such a gap
_SLOWEST = 0.1  # of the planned speed
_DELAY_BEAMWIDTHS = 0.005  # a sweep is repeated if the rotator turned further than this while it was delayed
_READINGS_A_SIDE = 6  # read-backs wanted before a sample, and after it
_MAX_OUTLIERS = 2  # read-backs that the fit of the angle may reject
_RATE_TOLERANCE = 0.25  # of the fitted speed, as a fraction of the commanded one

SLOW_SAMPLES = Template(
    "slow-samples",
    "A sample takes {sample_ms:.0f} ms, longer than planned, so the rotator turns at {speed_deg_per_s:.3g}°/s. "
    "Raise timing.exchange_s for a true forecast.",
)
SWEEP_LONGER_THAN_STATED = Template(
    "sweep-longer-than-stated",
    "A sweep takes {sweep_ms:.0f} ms, though the analyser states {stated_ms:.0f} ms, so all angles may be off by up "
    "to {error_deg:.2g}°. Switch off two-port calibration and reverse traces, or set timing.trigger_latency_s.",
)
_GAP = "Gap in the cut at {position_mm:.4g} mm: {cause}."
GAP_RETAKEN = Template("gap-retaken", _GAP + " Taking it again from there, at {speed_deg_per_s:.3g}°/s.")


class _Gap(Exception):
    """The pass cannot go on without a hole in the cut or an uncertain angle."""


class ContinuousScanner:
    def __init__(self, plan: Plan, rig: Rig, speed_deg_per_s: float) -> None:
        self.plan, self.rig, self.speed = plan, rig, speed_deg_per_s
        self.usual_s: deque[float] = deque(maxlen=15)
        self._planned_speed = speed_deg_per_s
        self._empty_passes = 0

    def scan(self, cut: int, position_mm: float, indices: Sequence[int], record: Record) -> None:
        """One pass over neighbouring angles. After a gap it returns, to be called again with what is left."""
        if not self.usual_s:
            self._calibrate()
        one_pass = _Pass(self, cut, position_mm, indices, record)
        try:
            one_pass.run()
        except _Gap as gap:
            self.rig.rotator.axis.is_moving()  # if a fault is the cause, this raises it
            self._after_gap(position_mm, str(gap), one_pass.stored)

    def _calibrate(self) -> None:
        """Time real samples, and slow down if they take longer than planned."""
        clock, cycles_s, spent_s = self.rig.clock, [], []
        for _ in range(CALIBRATION_SWEEPS):
            started_s = clock.now()
            self.rig.rotator.read()
            spent_s.append(self.rig.sweeper.measure().spent_s)
            cycles_s.append(clock.now() - started_s)
        self.usual_s.extend(spent_s)
        self._check_sweep_time(median(spent_s))
        fastest = self.plan.settings.scan.step_deg / (1.05 * median(cycles_s))
        if fastest < self.speed:
            self.speed = self._planned_speed = fastest / 1.5
            self.rig.log("warning", SLOW_SAMPLES(sample_ms=median(cycles_s) * 1e3, speed_deg_per_s=self.speed))

    def _check_sweep_time(self, spent_s: float) -> None:
        """Warn if sweeps take longer than stated, as with a reverse sweep. The stated time gives a sample's angle."""
        timing, stated_s = self.plan.settings.timing, self.rig.sweeper.duration_s
        unexplained_s = spent_s - stated_s - timing.trigger_latency_s - 3 * timing.exchange_s
        error_deg = unexplained_s * self.speed
        if unexplained_s > stated_s / 2 and error_deg > 2 * _DELAY_BEAMWIDTHS * self.plan.beamwidth_deg:
            warning = SWEEP_LONGER_THAN_STATED(sweep_ms=spent_s * 1e3, stated_ms=stated_s * 1e3, error_deg=error_deg)
            self.rig.log("warning", warning)

    def _after_gap(self, position_mm: float, cause: str, stored: int) -> None:
        self._empty_passes = 0 if stored else self._empty_passes + 1
        if self._empty_passes > self.plan.settings.recovery.retries:
            raise AcquisitionError(
                f"{_GAP.format(position_mm=position_mm, cause=cause)} It came back in {self._empty_passes} passes. "
                'Close other programs, check that the rotator turns evenly, or use mode = "stepped".'
            )
        if stored < _SHORT_PASS:
            self.speed = max(self.speed * _SLOW_DOWN, self._planned_speed * _SLOWEST)
        self.rig.log("gap", GAP_RETAKEN(position_mm=position_mm, cause=cause, speed_deg_per_s=self.speed))


class _Pass:
    """Run-up, samples, run-out. A sample is stored as soon as enough read-backs follow it."""

    def __init__(
        self, scanner: ContinuousScanner, cut: int, position_mm: float, indices: Sequence[int], record: Record
    ) -> None:
        plan = self._plan = scanner.plan
        self._rig, self._clock, self._speed = scanner.rig, scanner.rig.clock, scanner.speed
        self._usual_s = scanner.usual_s
        self._cut, self._position_mm, self._indices, self._record = cut, position_mm, indices, record
        self._direction = plan.direction(cut)
        self._start_deg = float(plan.angles_deg[indices[0]]) - self._direction * plan.run_up_deg
        self._end_deg = float(plan.angles_deg[indices[-1]]) + self._direction * plan.run_up_deg
        self._track = AngleTrack(self._direction * self._speed, plan.rotator.tolerance, plan.settings.timing.jitter_s)
        self._pending: deque[tuple[int, Sample]] = deque()
        step_deg = plan.settings.scan.step_deg
        self._slot_s = step_deg / self._speed
        # Neighbours may lie two steps apart where the pattern is well oversampled, and less where it is not.
        self._latest_deg = min(step_deg, max(step_deg / 4, plan.beamwidth_deg / 3 - step_deg))
        self._goes_on = True
        self.stored = 0

    def run(self) -> None:
        rotator, acceleration = self._rig.rotator, self._plan.rotator.acceleration
        rotator.move_to(self._start_deg, None)
        rotator.launch(self._end_deg, self._speed)
        ends_s = self._clock.now() + move_time_s(self._end_deg - self._start_deg, self._speed, acceleration)
        self._clock.sleep(self._speed / acceleration)
        try:
            for index in self._indices:
                self._pending.append((index, self._sample_at(float(self._plan.angles_deg[index]))))
                self._store(_READINGS_A_SIDE)
                if not self._goes_on:
                    break
            for _ in range(_READINGS_A_SIDE):
                self._read()
                self._clock.sleep(min(self._slot_s / 2, 0.02))
        except (_Gap, CommunicationError):
            self._store(2, is_last_chance=True)
            raise
        self._store(0)
        if self._goes_on:
            rotator.finish(self._end_deg, max(0.0, ends_s - self._clock.now()), 0.0)

    def _read(self) -> tuple[float, float]:
        asked_s = self._clock.now()
        angle_deg = self._rig.rotator.read()
        answered_s = self._clock.now()
        ramp_deg = ramp_distance(self._speed, self._plan.rotator.acceleration)
        if min(abs(angle_deg - self._start_deg), abs(angle_deg - self._end_deg)) > ramp_deg:
            self._track.add(asked_s, answered_s, angle_deg)
        return (asked_s + answered_s) / 2, angle_deg

    def _sample_at(self, target_deg: float) -> Sample:
        sweeper = self._rig.sweeper
        deadline_s = self._clock.now() + 2 * (self._plan.run_up_deg / self._speed + self._slot_s) + 1
        while True:
            read_s, angle_deg = self._read()
            due_s = read_s + (target_deg - angle_deg) * self._direction / self._speed - sweeper.lead_s
            wait_s = due_s - self._clock.now()
            if wait_s * self._speed < -self._latest_deg:
                raise _Gap(f"the sample for {target_deg:g}° came too late")
            if read_s > deadline_s:
                raise _Gap(f"the rotator did not reach {target_deg:g}° in time")
            if wait_s > 0.1:
                self._clock.sleep(min(wait_s / 2, 1.0))
                self._store(_READINGS_A_SIDE)
                continue
            self._clock.sleep(wait_s)
            sample = sweeper.measure()
            held_up_s = sample.spent_s - median(self._usual_s)
            self._usual_s.append(sample.spent_s)
            noticeable_s = 4 * self._plan.settings.timing.jitter_s + self._plan.settings.timing.exchange_s
            if held_up_s <= max(noticeable_s, _DELAY_BEAMWIDTHS * self._plan.beamwidth_deg / self._speed):
                return sample

    def _store(self, later_readings: int, *, is_last_chance: bool = False) -> None:
        while self._pending and self._track.count_after(self._pending[0][1].time_s) >= later_readings:
            index, sample = self._pending.popleft()
            found, target_deg = self._track.angle_at(sample.time_s), self._plan.angles_deg[index]
            if found is None or abs(found[0] - target_deg) > 1.1 * self._latest_deg:
                self._pending.clear()
                if is_last_chance:
                    return
                problem = "the rotator was not turning steadily" if found is None else "the sample came too late"
                raise _Gap(f"{problem} at {target_deg:g}°")
            point = Point(self._cut, index, self._position_mm, *found, sample.time_s, sample.values, sample.cross)
            self._goes_on = self._record(point) and self._goes_on
            self.stored += 1


class AngleTrack:
    """The rotator's angle over time, from a pass's recent read-backs. Each is timed at the middle of its query."""

    def __init__(self, rate_deg_per_s: float, tolerance_deg: float, jitter_s: float) -> None:
        self._rate, self._tolerance_deg, self._jitter_s = rate_deg_per_s, tolerance_deg, max(jitter_s, 1e-6)
        self._readings: deque[tuple[float, float, float]] = deque(maxlen=2 * _READINGS_A_SIDE + 2)

    def add(self, asked_s: float, answered_s: float, angle_deg: float) -> None:
        self._readings.append(((asked_s + answered_s) / 2, (answered_s - asked_s) / 2, angle_deg))

    def count_after(self, time_s: float) -> int:
        return sum(reading[0] > time_s for reading in self._readings)

    def angle_at(self, time_s: float) -> tuple[float, float] | None:
        """Angle and speed from a weighted straight-line fit; `None` if the rotator was not turning steadily."""
        if len(self._readings) < 4:
            return None
        times_s, uncertainties_s, angles_deg = np.array(self._readings).T
        times_s = times_s - time_s
        uncertainties_s = np.hypot(uncertainties_s, self._jitter_s)
        allowed_deg = self._tolerance_deg + 2 * abs(self._rate) * uncertainties_s
        kept = np.ones(len(times_s), dtype=bool)
        for _ in range(_MAX_OUTLIERS + 1):
            if kept.sum() < 4 or not times_s[kept].min() < 0 < times_s[kept].max():
                return None
            rate, angle_deg = np.polyfit(times_s[kept], angles_deg[kept], 1, w=1 / uncertainties_s[kept])
            excess = kept * np.abs(angles_deg - angle_deg - rate * times_s) / allowed_deg
            if excess.max() <= 1:
                return (float(angle_deg), float(rate)) if abs(rate / self._rate - 1) < _RATE_TOLERANCE else None
            kept[excess.argmax()] = False
        return None
