"""Safe moves of one axis, in the config's coordinates: limits, one-sided approach, deadlines, read-back."""

from collections.abc import Callable
from functools import cached_property

from catrlab.acquisition.plan.plan import approach
from catrlab.clocks import Clock
from catrlab.config.equipment import Motion
from catrlab.errors import ConfigError
from catrlab.instruments import Axis, CommunicationError, InstrumentError, MotionFault
from catrlab.messages import Message, Template

# Chosen by judgement.
_POLL_S = 0.002  # the shortest pause between polls of a moving axis
_GRACE_S = 5.0  # added to the deadline of a move or a stop
_SHORT_MOVE_S = 1.0  # a move this short may still begin after a request to stop, so that the point is finished
_ROUNDING = 1e-9  # of floating-point numbers, in mm or degrees
_ZERO_ADVICE = "home it, or set its zero again."

RESTARTED = Template(
    "axis-restarted",
    "The {axis} has been switched on since catrlab last used it, so it counts from wherever it stood then, and the "
    "limits have moved with it. Unless that was its zero, " + _ZERO_ADVICE,
)
NO_HOMING_SPEED = Template("no-homing-speed", "The speed for homing could not be set. {reason}")


class Positioner:
    """Wraps an `Axis`. A move may be repeated after any error: it starts by finding out where things stand.

    `check_stop` raises once the operator has asked to stop.
    """

    def __init__(self, axis: Axis, motion: Motion, clock: Clock, check_stop: Callable[[], None] = lambda: None) -> None:
        self.axis, self.motion, self._clock, self._check_stop = axis, motion, clock, check_stop
        self._here: float | None = None  # the last target reached; None while that is unknown
        self._reading = 0.0
        self._last_direction = 0
        self._speed: float | None = None
        self._has_moved = False
        self._known_span: tuple[float, float] | None = None  # the interval in which the axis must be
        self._limits = motion.limits
        self._can_lose_zero_unseen = False
        self._hides_restarts = self._was_restarted = False
        self.may_be_moving = False
        self.read_s = 0.0  # how long the last reading took

    def forget(self) -> None:
        """Drop the known position, direction and speed, since the controller may have been disturbed."""
        self._here, self._last_direction, self._speed = None, 0, None

    def read(self) -> float:
        """The position. A jump to the controller's zero raises, as it shows a restart and not a move to undo."""
        asked_s = self._clock.now()
        reading = self.motion.from_controller(self.axis.position())
        self.read_s = self._clock.now() - asked_s
        if self._can_lose_zero_unseen and self._is_at_zero(reading) and not self._may_be_at(reading):
            raise MotionFault(
                self.axis.name,
                f"its count has jumped to zero. It has probably restarted and lost its zero: {_ZERO_ADVICE}",
            )
        return reading

    def is_near(self, reading: float, target: float) -> bool:
        """Whether the reading is within the tolerance, inclusive."""
        return abs(reading - target) <= self.motion.tolerance + _ROUNDING

    @cached_property
    def count_size(self) -> float | None:
        return self.axis.count_size()

    def controller_limits(self) -> tuple[float, float] | None:
        limits = self.axis.limits()
        if limits is None:
            return None
        low, high = sorted(map(self.motion.from_controller, limits))
        return low, high

    def reach(self) -> tuple[float, float]:
        """The travel that lies within both the config's limits and the controller's own."""
        own = self.controller_limits() or self.motion.limits
        return max(own[0], self.motion.limits[0]), min(own[1], self.motion.limits[1])

    def require_ready(self) -> None:
        """Refuse to go on with an axis that is not homed, or not powered."""
        command, is_homed = f"catrlab move CONFIG {self.motion.role}", self.axis.is_homed()
        if is_homed is False:
            raise MotionFault(
                self.axis.name,
                f"it is not homed. Check that the cables are free, then run `{command} --home`.",
            )
        if not self.axis.is_enabled():
            problem = "its motor is off, as after a fault or a power cut."
            try:
                self.axis.is_moving()
            except MotionFault as fault:  # the controller's own description
                problem = fault.problem
            raise MotionFault(
                self.axis.name,
                f"{problem} Clear the cause, then run `{command} --home`, or `--enable` if its zero still holds.",
            )
        self._can_lose_zero_unseen = is_homed is None and self.axis.reads_position
        self._has_restarted()

    def restart_warning(self) -> Message | None:
        """A warning if the controller reports that it was switched on since catrlab last used it."""
        self._has_restarted()
        return RESTARTED(axis=self.axis.name) if self._was_restarted else None

    def _has_restarted(self) -> bool:
        has_restarted = self.axis.has_restarted()
        self._hides_restarts = has_restarted is None
        self._was_restarted |= bool(has_restarted)
        return bool(has_restarted)

    def require_same_zero(self) -> None:
        """Check the zero after a lost link. A power cut restarts the count, and not every controller reports it."""
        if self._has_restarted():
            raise MotionFault(self.axis.name, f"it has restarted and lost its zero: {_ZERO_ADVICE}")
        if self._known_span is None or not self._can_lose_zero_unseen:
            return
        reading = self.read()
        if not self._may_be_at(reading):
            raise MotionFault(
                self.axis.name,
                f"since its link was lost it reads {self.motion.show(reading)}, where it was not sent. It has "
                f"probably restarted and lost its zero: {_ZERO_ADVICE}",
            )
        if self._hides_restarts and self._is_at_zero(reading) and not all(map(self._is_at_zero, self._known_span)):
            raise MotionFault(
                self.axis.name,
                "its link was lost during a move, and now its count is zero. It may have restarted and lost its "
                f"zero, and it cannot tell. Check where it stands; if that is wrong, {_ZERO_ADVICE}",
            )

    def _is_at_zero(self, reading: float) -> bool:
        return self.is_near(reading, self.motion.from_controller(0.0))

    def _may_be_at(self, reading: float) -> bool:
        low, high = self._known_span or (reading, reading)
        return self.is_near(reading, min(max(reading, low), high))

    def allow_jogs(self) -> None:
        """Keep to the controller's limits too, but let an axis that stands outside the limits come back."""
        (low, high), here = self.reach(), self._known_place()
        self._limits = min(low, here), max(high, here)

    def check_target(self, target: float) -> None:
        if self._is_within_limits(target):
            return
        show, (low, high) = self.motion.show, self.motion.limits
        if low <= target <= high:
            reason = "that is beyond its controller's own limits, which `catrlab check CONFIG --connect` shows."
        else:
            reason = f"its limits are {show(low)} to {show(high)}."
            if self._limits[0] < low or self._limits[1] > high:
                reason += " It stands outside them, and may only move towards them."
        raise ConfigError(f"The {self.motion.role} cannot go to {show(target)}: {reason}")

    def _is_within_limits(self, coordinate: float) -> bool:
        return self._limits[0] - _ROUNDING <= coordinate <= self._limits[1] + _ROUNDING

    def _commanded(self, target: float) -> float:
        """The target in the controller's frame, such that rounding to a whole count does not pass a limit."""
        motion, size = self.motion, self.count_size
        sent = motion.to_controller(target)
        if size is None:
            return sent
        counts = sent // size * size, -(-sent // size) * size
        allowed = [each for each in counts if self._is_within_limits(motion.from_controller(each))]
        if len(allowed) == len(counts):
            return sent
        if not allowed or not self.is_near(allowed[0], sent):
            raise ConfigError(
                f"The {motion.role} cannot go to {motion.show(target)}: it moves in steps of {motion.show(size)}, and "
                f"none within the tolerance of {motion.show(motion.tolerance)} lies inside its limits."
            )
        return allowed[0]

    def move_to(self, target: float, direction: int | None) -> float:
        """Arrive going in `direction` (or by the shortest way), settle, and return the read-back."""
        if self._can_lose_zero_unseen and self._hides_restarts and self._here is not None:
            self.read()  # after a restart at rest, the move and its read-back would agree on the wrong place
        here = self._known_place()
        legs = [target] if direction is None else approach(self.motion, here, self._last_direction, target, direction)
        for leg in (target, *legs):
            self.check_target(leg)
        for leg in legs:
            expected_s = self.motion.time_s(leg - here)
            if expected_s > _SHORT_MOVE_S:
                self._check_stop()
            self.launch(leg, self.motion.speed)
            self.finish(leg, expected_s, self.motion.settle_s if leg == target else 0.0)
            here = leg
        self._last_direction = direction or 0
        return self._reading

    def launch(self, target: float, speed: float) -> None:
        """Begin a move from rest, and return at once."""
        self.check_target(target)
        commanded = self._commanded(target)
        self._here, self._last_direction, self._has_moved, self.may_be_moving = None, 0, True, True
        if self._known_span is not None:
            self._known_span = min(*self._known_span, target), max(*self._known_span, target)
        if speed != self._speed:
            self._speed = None
            self.axis.set_speed(speed, self.motion.acceleration)
            self._speed = speed
        self.axis.start_move(commanded)

    def finish(self, target: float, expected_s: float, settle_s: float) -> None:
        """Wait for the move that was launched. Then read back, since a stalled axis stands still too."""
        self._clock.sleep(expected_s)
        self._wait(expected_s + _GRACE_S, f"the move to {self.motion.show(target)}")
        self._clock.sleep(settle_s)
        # Twice, so that one corrupted digit is not taken for a stall.
        for _ in range(2):
            self._reading = self.read()
            if self.is_near(self._reading, target):
                self._here, self._known_span = target, (target, target)
                return
        show, advice = self.motion.show, "Look for a stall, a limit switch or a caught cable."
        if self.count_size and abs(self._reading - target) <= self.count_size / 2 + _ROUNDING:
            advice = f"It moves in steps of {show(self.count_size)}: choose targets on them, or widen the tolerance."
        raise MotionFault(
            self.axis.name,
            f"it stopped at {show(self._reading)} instead of {show(target)}, more than the tolerance of "
            f"{show(self.motion.tolerance)}. {advice}",
        )

    def home(self, warn: Callable[[Message], None]) -> None:
        """Home, allowing for a search of the whole travel, or a whole turn, at a fraction of the speed."""
        self.forget()
        distance = 360.0 if self.motion.unit == "deg" else self.motion.limits[1] - self.motion.limits[0]
        try:  # a slow scan may have left its own speed in force
            self.axis.enable()
            self.axis.set_speed(self.motion.speed, self.motion.acceleration)
        except CommunicationError:
            raise
        except InstrumentError as refusal:  # some take no speed until they are homed
            warn(NO_HOMING_SPEED(reason=str(refusal)))
        self._known_span, self.may_be_moving = None, True
        self.axis.start_home()
        self._wait(60 + 5 * self.motion.time_s(distance), "homing")
        if self.axis.is_homed() is False:
            raise MotionFault(self.axis.name, "homing ended without finding the reference. Check its switch.")

    def comes_to_rest(self) -> bool:
        """After a stop: whether it stands still in time. Few controllers acknowledge the stop itself."""
        try:
            return not self.may_be_moving or self._stands_still_within(self._stopping_s)
        except MotionFault:
            return True  # a fault has shut it down, and the next start will be refused for that

    @property
    def _stopping_s(self) -> float:
        return 2 * self.motion.speed / self.motion.acceleration + _GRACE_S

    def halt(self) -> None:
        """End a move that was launched, and wait until the axis is at rest."""
        self._known_place()

    def _known_place(self) -> float:
        if self._here is None:
            if self.axis.is_moving():
                self._has_moved = self.may_be_moving = True
                self.axis.stop()
                self._wait(self._stopping_s, "stopping")
            self._clock.sleep(self.motion.settle_s if self._has_moved else 0)
            self._here = self._reading = self.read()
            self._known_span = self._here, self._here
        return self._here

    def _wait(self, allowed_s: float, what: str) -> None:
        if not self._stands_still_within(allowed_s):
            raise MotionFault(
                self.axis.name,
                f"{what} did not end within {allowed_s:.0f} s of when it should have. Look for a stall, "
                "and check that the speed in the config is the real one.",
            )

    def _stands_still_within(self, allowed_s: float) -> bool:
        started_s = self._clock.now()
        while True:
            waited_s = self._clock.now() - started_s  # taken before the poll, so that a slow PC is no stall
            if not self.axis.is_moving():
                self.may_be_moving = False
                return True
            if waited_s > allowed_s:
                return False
            self._clock.sleep(max(_POLL_S, min(0.1, waited_s / 20)))
