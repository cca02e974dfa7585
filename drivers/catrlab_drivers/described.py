"""One driver for any ASCII motion controller that a TOML file describes."""

import re
import time

from pydantic import Field

from catrlab.config.table import Number, Positive, Table
from catrlab.errors import ConfigError
from catrlab.instruments import AxisSetup, InstrumentError, MotionFault
from catrlab_drivers.described_talk import DescribedTalk
from catrlab_drivers.description import fields_in
from catrlab_drivers.serial_axis import read_options
from catrlab_drivers.serial_link import SerialLink
from catrlab_drivers.wire_text import shown


class DescribedOptions(Table):
    axis: str | None = Field(None, pattern=r"^[A-Za-z0-9_]{1,16}$")
    counts_per_mm: Positive | None = None
    counts_per_deg: Positive | None = None
    start_position_mm: Number | None = None
    start_position_deg: Number | None = None
    top_speed_mm_per_s: Positive | None = None
    top_speed_deg_per_s: Positive | None = None
    speed_preset: int | None = Field(None, ge=0, le=999)


class DescribedAxis(DescribedTalk):
    """Works in the controller's counts, and converts to and from mm or degrees at its interface."""

    def __init__(self, link: SerialLink, setup: AxisSetup) -> None:
        super().__init__(link, setup)
        described, options = self._described, read_options(DescribedOptions, setup)
        self.reads_position = described.position is not None
        scale, start = (getattr(options, f"{name}_{setup.unit}") for name in ("counts_per", "start_position"))
        if scale is None:
            raise ConfigError(
                f"the {self.name} needs counts_per_{setup.unit} in its options (1 if it counts in {setup.unit})."
            )
        if start is None and not self.reads_position:
            raise ConfigError(
                f"the {self.name} cannot report its position, so its options need start_position_{setup.unit}."
            )
        self._fields["axis"] = self._axis_name(options.axis)
        self._scale: float = scale
        self._top_speed: float | None = getattr(options, f"top_speed_{setup.unit}_per_s")
        if options.speed_preset is not None:
            self._fields["preset"] = options.speed_preset
        # If an option that the speed command needs is missing, the panel's speed stays.
        needs = {"preset": options.speed_preset, "speed_percent": self._top_speed}
        is_settable = all(needs.get(name, 0) is not None for name in fields_in(described.speed))
        self._speed_action = described.speed if is_settable else []
        takes_any_speed = {"speed", "speed_percent"} & set(fields_in([*self._speed_action, *described.move]))
        self.can_scan = bool(takes_any_speed) and self.reads_position and described.position_while_moving

        self._counted: float | None = (start or 0.0) * scale  # None once the host has lost count
        self._target: float | None = None
        self._is_homing = False
        self._busy_by_s = 0.0  # until then, "done" may only mean that the move has not begun
        self._restarts_told = 0

    def _axis_name(self, given: str | None) -> str:
        names = self._described.axis_names
        if names and given is None and not 1 <= self._address <= len(names):
            raise ConfigError(f"the {self.name} has addresses 1 to {len(names)}.")
        if names and given not in (None, *names):
            raise ConfigError(f"the {self.name} has no axis '{given}'. Set options.axis to one of {', '.join(names)}.")
        return given or (names[self._address - 1] if names else str(self._address))

    def connect(self) -> str:
        described = self._described
        if described.restarted and self._holds(described.restarted):  # asked first, as the set-up erases the sign
            self._link.restarts += 1
        # Commands with no reply go first: they may be what puts the controller on line.
        self._do([each for each in described.setup if each.reply is None])
        return super().connect()

    def _introduce(self, answer: str) -> str:
        self._do([each for each in self._described.setup if each.reply is not None])
        if self._described.error and not self._was_connected:
            self._value(self._described.error, check_faults=False)  # clears an error left by another program
        found = re.fullmatch(self._described.identify.reply, answer, re.ASCII)
        parts = (self._described.name, *(found.groups("") if found else ()))
        return ": ".join(parts) + ("" if self.reads_position else " (position kept by the host)")

    def set_speed(self, speed: float, acceleration: float) -> None:
        self._fields.update(
            speed=speed * self._scale * self._described.speed_scale,
            acceleration=acceleration * self._scale * self._described.acceleration_scale,
            ramp_s=speed / acceleration,
        )
        if self._top_speed is not None:
            if speed > self._top_speed:
                raise InstrumentError(self.name, f"a speed of {speed:g} is above its top speed, {self._top_speed:g}.")
            self._fields["speed_percent"] = 100 * speed / self._top_speed
        if self._speed_action:
            self._do(self._speed_action)
            self._raise_error()

    def start_move(self, target: float) -> None:
        move, counts = self._described.move, target * self._scale
        self._require_zero()
        self._fields["target"] = counts
        if form := fields_in(move).get("distance"):
            here = self.position() * self._scale
            self._fields["distance"] = distance = float(format(counts - here, form))
            if distance == 0:  # to some controllers, a move of no steps means "run to the limit"
                return
            counts = here + distance
        else:
            counts = float(format(counts, fields_in(move)["target"]))
        # If the command is lost, an axis that stands still must not count as having arrived.
        self._counted, self._target = None, counts if self.reads_position else None
        try:
            self._do(move)
        finally:
            self._busy_by_s = time.monotonic() + self._described.busy_within_s
        self._raise_error()
        self._target = counts

    def is_moving(self) -> bool:
        described = self._described
        test = (described.homing_done if self._is_homing else None) or described.done
        if test is None:
            is_moving = self._target is not None and not self._is_at_target(described.done_within_counts or 0)
        else:
            may_not_have_begun = time.monotonic() < self._busy_by_s  # timed before the poll, which may be slow
            is_moving = not self._holds(test)
            # A short move may begin and end between two polls; only the position shows that.
            if not is_moving and may_not_have_begun and not self._is_at_target(self.count_size() * self._scale / 2):
                return True
            self._busy_by_s = 0.0
        if not is_moving or test is None:
            self._raise_error()
        if not is_moving:
            if self._target is not None:
                self._require_zero()
            self._counted = 0.0 if self._is_homing else self._counted if self._target is None else self._target
            self._target, self._is_homing = None, False
        return is_moving

    def position(self) -> float:
        if self._described.position is not None:
            return self._number(self._described.position) / self._scale
        if self._counted is None:
            raise MotionFault(self.name, "a move was cut short, so its position is no longer known.")
        return self._counted / self._scale

    def stop(self) -> None:
        self._target, self._is_homing, self._busy_by_s = None, False, 0.0
        self._do_at_any_cost(self._described.stop)
        if (error := self._described.error) is not None and error.after_stop:
            self._raise_error(*error.after_stop)

    def limits(self) -> tuple[float, float] | None:
        low, high = self._described.low_limit, self._described.high_limit
        return (self._number(low) / self._scale, self._number(high) / self._scale) if low and high else None

    def is_homed(self) -> bool | None:
        return self._holds(self._described.homed) if self._described.homed else None

    def has_restarted(self) -> bool | None:
        told, self._restarts_told = self._restarts_told, self._link.restarts
        return told != self._link.restarts if self._described.restarted else None

    def count_size(self) -> float:
        forms = fields_in(self._described.move)
        decimals = int((forms.get("distance") or forms["target"])[-2])
        return 10.0**-decimals / self._scale

    def enable(self) -> None:
        if self._described.enable:
            self._do(self._described.enable)
            self._raise_error()

    def start_home(self) -> None:
        if not self._described.home:
            super().start_home()
            return
        self.enable()
        self._counted, self._target, self._is_homing = None, None, True
        self._do(self._described.home)
        self._busy_by_s = time.monotonic() + self._described.busy_within_s

    def _is_at_target(self, within_counts: float) -> bool:
        if self._target is None or not self.reads_position:
            return False
        return round(abs(self.position() * self._scale - self._target), 9) <= within_counts

    def _require_zero(self) -> None:
        """Check the zero around each move: a restarted controller goes to the wrong place, but reads the target."""
        if self._described.restarted and self._holds(self._described.restarted):
            raise MotionFault(self.name, "it has restarted and lost its zero: home it, or set its zero again.")
        if self.is_homed() is False:
            raise MotionFault(self.name, "it is not homed, or has lost its homing.")

    def _raise_error(self, *also_fine: str) -> None:
        if error := self._described.error:
            code = self._value(error)
            if code not in (*error.none, *also_fine):
                raise InstrumentError(self.name, f"it reports error {shown(code)}. See its manual.")
