"""One driver for any ASCII motion controller that a TOML file describes."""

import re
import time

from catrlab.config.table import Number, Positive, Table, parse_toml, validated
from catrlab.errors import ConfigError
from catrlab.instruments import AxisSetup, CommunicationError, InstrumentError, MotionFault
from catrlab_drivers.description import Command, Description, Query, Test, fields_of
from catrlab_drivers.serial_axis import SerialAxis, read_options
from catrlab_drivers.serial_link import PortSettings, SerialLink
from catrlab_drivers.wire_text import NUMBER, shown


class DescribedOptions(Table):
    counts_per_mm: Positive | None = None
    counts_per_deg: Positive | None = None
    start_position_mm: Number | None = None
    start_position_deg: Number | None = None


def _description(setup: AxisSetup) -> Description:
    if setup.description is None:
        raise ConfigError(f'the {setup.name} needs description = "FILE.toml".')
    source = f"the description of the {setup.name}"
    return validated(Description, parse_toml(setup.description, source), source)


class DescribedAxis(SerialAxis):
    """Works in the controller's counts, and converts at the edges."""

    def __init__(self, link: SerialLink, setup: AxisSetup) -> None:
        super().__init__(link, setup)
        self._described = described = _description(setup)
        options, port = read_options(DescribedOptions, setup), described.port
        self.family, self.send_end, self.reply_end = f"a {described.name}", port.send_end, port.reply_end
        self.ignored_bytes, self._gap_s = port.skip_bytes.encode("latin-1"), port.gap_s
        self._timeout_s = setup.timeout_s or port.timeout_s
        self.reads_position = described.position is not None
        sets_speed = described.speed is not None or "speed" in fields_of(described.move.send)
        self.can_scan = sets_speed and self.reads_position and described.position_while_moving

        scale, start = (getattr(options, f"{name}_{setup.unit}") for name in ("counts_per", "start_position"))
        if scale is None:
            raise ConfigError(
                f"the {self.name} needs counts_per_{setup.unit} in its options (1 if it counts in {setup.unit})."
            )
        if start is None and not self.reads_position:
            raise ConfigError(
                f"the {self.name} cannot report its position, so its options need start_position_{setup.unit}."
            )
        if described.axis_names and not 1 <= self._address <= len(described.axis_names):
            raise ConfigError(f"the {self.name} has addresses 1 to {len(described.axis_names)}.")
        self._scale: float = scale
        self._counted: float | None = (start or 0.0) * scale  # None once the host has lost count
        self._target: float | None = None
        self._is_homing = False
        axis = described.axis_names[self._address - 1] if described.axis_names else str(self._address)
        self._fields: dict[str, float | str] = {"address": self._address, "axis": axis}

    @classmethod
    def port_settings(cls, setup: AxisSetup) -> PortSettings:
        port = _description(setup).port
        baud_rate = setup.baud_rate or port.baud_rate
        return PortSettings(baud_rate, port.data_bits, port.parity, port.stop_bits, port.rtscts, port.xonxoff)

    def connect(self) -> str:
        # Commands with no reply go first: they may be what puts the controller on line.
        for command in self._described.setup:
            if command.reply is None:
                self._run(command)
        return super().connect()

    def _probe(self) -> tuple[bytes, str, bytes | int]:
        # Its answer may look like any other, so late replies are first given time to arrive and be dropped.
        if self._was_connected:
            time.sleep(self._timeout_s)
        query = self._described.identify
        return self._bytes(query), query.reply, query.length or self.reply_end.encode("latin-1")

    def _is_chatter(self, line: str, command: str) -> bool:
        return not line or any(re.fullmatch(pattern, line) for pattern in self._described.port.skip_lines)

    def _introduce(self, answer: str) -> str:
        for command in self._described.setup:
            if command.reply is not None:
                self._run(command)
        if self._described.error and not self._was_connected:
            self._ask_value(self._described.error, check_faults=False)  # an old error is another program's
        found = re.fullmatch(self._described.identify.reply, answer, re.ASCII)
        parts = (self._described.name, *(found.groups("") if found else ()))
        return ": ".join(parts) + ("" if self.reads_position else " (position kept by the host)")

    def set_speed(self, speed: float, acceleration: float) -> None:
        self._fields.update(speed=speed * self._scale, acceleration=acceleration * self._scale)
        if self._described.speed:
            self._run(self._described.speed)
            self._raise_error()

    def start_move(self, target: float) -> None:
        move, counts = self._described.move, target * self._scale
        self._fields["target"] = counts
        if form := fields_of(move.send).get("distance"):
            here = self.position() * self._scale
            self._fields["distance"] = distance = float(format(counts - here, form))
            if distance == 0:  # to some controllers, a move of no steps means "run to the limit"
                return
            counts = here + distance
        # Should the command be lost, standing still must not be counted as having arrived.
        self._counted, self._target = None, counts if self.reads_position else None
        self._run(move)
        self._raise_error()
        self._target = counts

    def is_moving(self) -> bool:
        described = self._described
        test = (described.homing_done if self._is_homing else None) or described.done
        if test is not None:
            is_moving = not self._holds(test)
        else:
            is_moving = self._target is not None and (
                abs(self.position() * self._scale - self._target) > (described.done_within_counts or 0)
            )
        if not is_moving or test is None:
            self._raise_error()
        if not is_moving:
            self._counted = 0.0 if self._is_homing else self._counted if self._target is None else self._target
            self._target, self._is_homing = None, False
        return is_moving

    def position(self) -> float:
        if self._described.position is not None:
            return self._number(self._described.position)
        if self._counted is None:
            raise MotionFault(self.name, "a move was cut short, so its position is no longer known.")
        return self._counted / self._scale

    def stop(self) -> None:
        self._target, self._is_homing = None, False
        stop, error = self._described.stop, self._described.error
        if stop.reply is not None and not self._link.in_step:
            self._write(stop)  # at once, before any time goes on getting in step
        self._run(stop)
        if error is not None and error.after_stop:
            self._raise_error(*error.after_stop)

    def limits(self) -> tuple[float, float] | None:
        low, high = self._described.low_limit, self._described.high_limit
        return (self._number(low), self._number(high)) if low and high else None

    def is_homed(self) -> bool | None:
        return self._holds(self._described.homed) if self._described.homed else None

    def enable(self) -> None:
        if self._described.enable:
            self._run(self._described.enable)
            self._raise_error()

    def start_home(self) -> None:
        if self._described.home is None:
            super().start_home()
            return
        self.enable()
        self._counted, self._target, self._is_homing = None, None, True
        self._run(self._described.home)

    def _bytes(self, command: Command) -> bytes:
        forms = fields_of(command.send)
        if missing := sorted(set(forms) - set(self._fields)):
            raise InstrumentError(self.name, f"'{command.send}' uses {{{missing[0]}}}, which has no value there.")
        # Rounded first, and zero added: "-0" has a meaning of its own to some controllers.
        fields = {
            n: float(format(v, forms[n])) + 0.0 if isinstance(v, float) else v
            for n, v in self._fields.items()
            if n in forms
        }
        return (command.send.format(**fields) + ("" if command.bare else self.send_end)).encode("latin-1")

    def _write(self, command: Command) -> None:
        with self._exchange():
            self._link.write(self._bytes(command))
            time.sleep(self._gap_s)

    def _run(self, command: Command) -> None:
        if command.reply is None:
            self._write(command)
        else:
            self._ask_value(command)

    def _ask_value(self, command: Command, *, check_faults: bool = True) -> str:
        message = self._bytes(command)
        pattern = "|".join(f"(?:{each})" for each in (command.reply, *command.faults))
        found = self._ask(message.decode("latin-1").strip(), pattern, raw=message, end=command.length)
        time.sleep(self._gap_s)
        reply = found[0].strip()
        for fault, meaning in command.faults.items():
            if check_faults and re.fullmatch(fault, reply, re.ASCII):
                raise MotionFault(self.name, f"it reports a fault: {meaning} ({shown(reply)}).")
        return found[1] if found.re.groups and found[1] is not None else reply

    def _number(self, query: Query) -> float:
        value = self._ask_value(query)
        if not re.fullmatch(NUMBER, value.strip()):
            raise CommunicationError(self.name, f"its reply {shown(value)} is not a number.")
        return float(value) / self._scale

    def _holds(self, test: Test) -> bool:
        value = self._ask_value(test)
        if test.mask is None:
            return re.fullmatch(test.true_if or "", value) is not None
        try:
            return int(value, test.base) & test.mask == test.bits
        except ValueError:
            raise CommunicationError(self.name, f"its reply {shown(value)} is not a number.") from None

    def _raise_error(self, *also_fine: str) -> None:
        if error := self._described.error:
            code = self._ask_value(error)
            if code not in (*error.none, *also_fine):
                raise InstrumentError(self.name, f"it reports error {shown(code)}. See its manual.")
