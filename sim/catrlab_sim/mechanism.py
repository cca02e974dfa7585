"""A motorised axis: motion that takes time, backlash, position error and faults."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from catrlab.clocks import Clock
from catrlab.config.equipment import Motion
from catrlab.kinematics import move_time_s, ramp_distance

Fault = Literal["limit_switch", "stall", "lost_homing"]


@dataclass(frozen=True)
class _Leg:
    """Motion in one direction. A leg that starts at speed is the tail of a longer profile."""

    begins_s: float
    ends_s: float
    profile_begins_s: float
    origin: float
    distance: float
    speed: float
    acceleration: float
    load_before: float
    error: float

    def motor_at(self, time_s: float) -> float:
        total_s = move_time_s(self.distance, self.speed, self.acceleration)
        t = min(max(min(time_s, self.ends_s) - self.profile_begins_s, 0.0), total_s)
        ramp_s = min(self.speed / self.acceleration, total_s / 2)
        if t > total_s - ramp_s:
            gone = abs(self.distance) - self.acceleration * (total_s - t) ** 2 / 2
        else:
            rising_s = min(t, ramp_s)
            gone = self.acceleration * rising_s * (t - rising_s / 2)
        return self.origin + math.copysign(gone, self.distance)

    def speed_at(self, time_s: float) -> float:
        t = time_s - self.profile_begins_s
        left_s = move_time_s(self.distance, self.speed, self.acceleration) - t
        return max(0.0, min(self.speed, self.acceleration * min(t, left_s)))


class Mechanism:
    """Counts in mm or degrees as its controller does. The encoder is on the motor, before the backlash."""

    def __init__(
        self,
        motion: Motion,
        clock: Clock,
        random: np.random.Generator,
        takes: Callable[[float], None],
        *,
        backlash: float,
        error: float,
        homed: bool,
        faults_at_s: dict[Fault, float],
    ) -> None:
        self.motion = motion
        self.speed, self.acceleration = motion.speed, motion.acceleration
        ends = sorted(motion.to_controller(each) for each in motion.limits)
        self.limits = (min(ends[0] - 1, 0.0), max(ends[1] + 1, 0.0))
        self._clock, self._random, self._takes = clock, random, takes
        self._backlash, self._error, self._faults_at_s = backlash, error, faults_at_s
        self._homed_at_s = -math.inf if homed else math.inf
        self._fault: tuple[Fault, float] | None = None
        start = min(max(motion.zero_offset, ends[0]), ends[1])
        rest = _Leg(-math.inf, -math.inf, 0.0, start, 0.0, self.speed, self.acceleration, start, 0.0)
        self._legs = deque([rest], maxlen=16)

    @property
    def position(self) -> float:
        return self._legs[-1].motor_at(self._clock.now())

    @property
    def is_moving(self) -> bool:
        return self._clock.now() < self._legs[-1].ends_s

    @property
    def is_homing(self) -> bool:
        return self._clock.now() < self._homed_at_s < math.inf

    @property
    def is_homed(self) -> bool:
        return self._clock.now() >= self._homed_at_s and self.fault != "lost_homing"

    @property
    def direction(self) -> int:
        return 1 if self._legs[-1].distance >= 0 else -1

    @property
    def fault(self) -> Fault | None:
        """What ended a move early. The motor then stays off until `clear_fault`."""
        return self._fault[0] if self._fault and self._clock.now() >= self._fault[1] else None

    def true_coordinate(self, time_s: float) -> float:
        """Where the antenna really was, in the config's coordinates."""
        leg = next((each for each in reversed(self._legs) if each.begins_s <= time_s), self._legs[0])
        return self.motion.from_controller(self._load(leg, time_s) + leg.error)

    def start_move(self, target: float) -> None:
        if self.fault:
            return
        now, origin = self._clock.now(), self.position
        ends_s = now + move_time_s(target - origin, self.speed, self.acceleration)
        self._disarm()
        # A fault at the very end would leave the axis within tolerance and unseen, so it waits for the next move.
        latest_s = ends_s - 2 * math.sqrt(self.motion.tolerance / self.acceleration)
        for kind, at_s in list(self._faults_at_s.items()):
            if at_s <= max(now, latest_s) and ends_s > now and self._fault is None:
                ends_s = at_s if at_s > now else (now + ends_s) / 2
                self._fault = kind, ends_s
                del self._faults_at_s[kind]
        error = self._random.normal(0, self._error) if target != origin else self._legs[-1].error
        load = self._load(self._legs[-1], now)
        self._legs.append(_Leg(now, ends_s, now, origin, target - origin, self.speed, self.acceleration, load, error))
        self._takes(ends_s - now)

    def stop(self, *, at_once: bool = False) -> None:
        if not self.is_moving:
            return
        now, leg = self._clock.now(), self._legs[-1]
        if self.is_homing:
            self._homed_at_s = math.inf
        self._disarm()
        speed = 1e-12 if at_once else max(leg.speed_at(now), 1e-12)
        braking_s = speed / leg.acceleration
        ramp = math.copysign(ramp_distance(speed, leg.acceleration), leg.distance)
        self._legs.append(
            _Leg(
                now, now + braking_s, now - braking_s, leg.motor_at(now) - ramp, 2 * ramp, speed,
                leg.acceleration, self._load(leg, now), leg.error,
            )
        )  # fmt: skip
        self._takes(braking_s)

    def push(self, distance: float) -> None:
        """Shift it at once, as a hand on its knob would. The controller's count follows."""
        now, leg = self._clock.now(), self._legs[-1]
        origin, load = self.position + distance, self._load(leg, now) + distance
        self._legs.append(_Leg(now, now, now, origin, 0.0, self.speed, self.acceleration, load, leg.error))

    def start_home(self) -> None:
        self.clear_fault()
        self.start_move(0.0)
        self._homed_at_s = math.inf if self._fault else self._legs[-1].ends_s

    def forget_home(self) -> None:
        self._homed_at_s = math.inf

    def clear_fault(self) -> None:
        if self.fault == "lost_homing":
            self.forget_home()
        if self.fault:
            self._fault = None

    def _disarm(self) -> None:
        """Postpone to the next move a fault that was due during an abandoned one."""
        if self._fault and not self.fault:
            self._faults_at_s[self._fault[0]] = self._fault[1]
            self._fault = None

    def _load(self, leg: _Leg, time_s: float) -> float:
        motor = leg.motor_at(time_s)
        return min(max(leg.load_before, motor - self._backlash / 2), motor + self._backlash / 2)
