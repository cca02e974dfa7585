"""Safe moves of one axis, in the config's coordinates: limits, one-sided approach, deadlines, read-back."""

from catrlab.acquisition.plan import approach
from catrlab.clocks import Clock
from catrlab.config.equipment import Motion
from catrlab.errors import ConfigError
from catrlab.instruments import Axis, MotionFault

_POLL_S = 0.002
_GRACE_S = 5.0


class Positioner:
    """Wraps an `Axis`. A move may be repeated after any error: it starts by finding out where things stand."""

    def __init__(self, axis: Axis, motion: Motion, clock: Clock) -> None:
        self.axis, self.motion, self._clock = axis, motion, clock
        self._here: float | None = None  # the last target reached; None while that is in doubt
        self._reading = 0.0
        self._loaded = 0
        self._speed: float | None = None
        self._has_moved = False
        self._whereabouts: tuple[float, float] | None = None  # the stretch in which it must be
        self.may_be_moving = False

    def forget(self) -> None:
        """The controller may have been disturbed."""
        self._here, self._loaded, self._speed = None, 0, None

    def read(self) -> float:
        return self.motion.from_controller(self.axis.position())

    def controller_limits(self) -> tuple[float, float] | None:
        limits = self.axis.limits()
        if limits is None:
            return None
        low, high = sorted(map(self.motion.from_controller, limits))
        return low, high

    def require_ready(self) -> None:
        """Refuse to go on with an axis that is not homed, or not powered."""
        command = f"catrlab move CONFIG {self.motion.role}"
        if self.axis.is_homed() is False:
            raise MotionFault(
                self.axis.name,
                f"it is not homed. Check that the cables are free, then run `{command} --home`.",
            )
        if not self.axis.is_enabled():
            raise MotionFault(
                self.axis.name,
                "its motor is off, as after a fault or a power cut. Clear the cause, then run "
                f"`{command} --home`, or `--enable` if its zero still holds.",
            )

    def require_same_zero(self) -> None:
        """After a lost link, for a controller that cannot tell of homing: a power cut restarts its count."""
        if self._whereabouts is None or not self.axis.reads_position or self.axis.is_homed() is not None:
            return
        (low, high), reading, show = self._whereabouts, self.read(), self.motion.show
        if not low - self.motion.tolerance <= reading <= high + self.motion.tolerance:
            raise MotionFault(
                self.axis.name,
                f"since its link was lost it reads {show(reading)}, where it was not sent. It has probably "
                "restarted and lost its zero: home it, or set its zero again.",
            )

    def check_target(self, target: float) -> None:
        low, high = self.motion.limits
        if not low - 1e-9 <= target <= high + 1e-9:
            show = self.motion.show
            raise ConfigError(
                f"The {self.motion.role} cannot go to {show(target)}: its limits are {show(low)} to {show(high)}."
            )

    def move_to(self, target: float, direction: int | None) -> float:
        """Arrive going in `direction` (or by the shortest way), settle, and return the read-back."""
        here = self._known_place()
        legs = [target] if direction is None else approach(self.motion, here, self._loaded, target, direction)
        for leg in (target, *legs):
            self.check_target(leg)
        for leg in legs:
            expected_s = self.motion.time_s(leg - here)
            self.launch(leg, self.motion.speed)
            self.finish(leg, expected_s, self.motion.settle_s if leg == target else 0.0)
            here = leg
        self._loaded = direction or 0
        return self._reading

    def launch(self, target: float, speed: float) -> None:
        """Begin a move from rest, and return at once."""
        self.check_target(target)
        self._here, self._loaded, self._has_moved, self.may_be_moving = None, 0, True, True
        if self._whereabouts is not None:
            self._whereabouts = min(*self._whereabouts, target), max(*self._whereabouts, target)
        if speed != self._speed:
            self._speed = None
            self.axis.set_speed(speed, self.motion.acceleration)
            self._speed = speed
        self.axis.start_move(self.motion.to_controller(target))

    def finish(self, target: float, expected_s: float, settle_s: float) -> None:
        """Wait for the move that was launched. Standing still is not having arrived, so read back."""
        self._clock.sleep(expected_s)
        self._wait(expected_s + _GRACE_S, f"the move to {self.motion.show(target)}")
        self._clock.sleep(settle_s)
        # Twice, so that one corrupted digit is not taken for a stall.
        for _ in range(2):
            self._reading = self.read()
            if abs(self._reading - target) <= self.motion.tolerance:
                self._here, self._whereabouts = target, (target, target)
                return
        show = self.motion.show
        raise MotionFault(
            self.axis.name,
            f"it stopped at {show(self._reading)} instead of {show(target)}, more than the tolerance of "
            f"{show(self.motion.tolerance)}. Look for a stall, a limit switch or a caught cable.",
        )

    def home(self) -> None:
        """Home, allowing for a search of the whole travel, or a whole turn, at a fraction of the speed."""
        self.forget()
        distance = 360.0 if self.motion.unit == "deg" else self.motion.limits[1] - self.motion.limits[0]
        self._whereabouts, self.may_be_moving = None, True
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

    def _known_place(self) -> float:
        if self._here is None:
            if self.axis.is_moving():
                self._has_moved = self.may_be_moving = True
                self.axis.stop()
                self._wait(self._stopping_s, "stopping")
            self._clock.sleep(self.motion.settle_s if self._has_moved else 0)
            self._here = self._reading = self.read()
            self._whereabouts = self._here, self._here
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
