"""Carrying out a description's commands, queries and tests."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

from catrlab.errors import ConfigError
from catrlab.instruments import AxisSetup, CommunicationError, InstrumentError, MotionFault
from catrlab_drivers.description import Action, Command, Description, Query, Test, fields_of, read_description
from catrlab_drivers.serial_axis import SerialAxis, matched
from catrlab_drivers.serial_link import PortSettings, ReplyEnd, SerialLink
from catrlab_drivers.wire_text import NUMBER, shown


def _description(setup: AxisSetup) -> Description:
    if setup.description is None:
        raise ConfigError(f'the {setup.name} needs description = "FILE.toml".')
    return read_description(setup.description, setup.unit, f"the description of the {setup.name}")


class DescribedTalk(SerialAxis):
    """The communication of a described axis. `_fields` holds the values that its commands may use."""

    def __init__(self, link: SerialLink, setup: AxisSetup) -> None:
        super().__init__(link, setup)
        self._described = described = _description(setup)
        port = described.port
        self.family, self.send_end, self.reply_end = f"a {described.name}", port.send_end, port.end_pattern
        self.ignored_bytes, self._gap_s = port.skip_bytes.encode("latin-1"), port.gap_s
        self._timeout_s = setup.timeout_s or port.timeout_s
        self._fields: dict[str, float | str] = {"address": self._address}

    @classmethod
    def port_settings(cls, setup: AxisSetup) -> PortSettings:
        port = _description(setup).port
        baud_rate = setup.baud_rate or port.baud_rate
        return PortSettings(baud_rate, port.data_bits, port.parity, port.stop_bits, port.rtscts, port.xonxoff)

    def _probe(self) -> tuple[bytes, str, ReplyEnd]:
        # Its answer may look like any other, so late replies are first given time to arrive and be dropped.
        if self._was_connected and not self._link.in_step:
            time.sleep(self._timeout_s)
        query = self._described.identify
        return self._bytes(query), query.reply, query.length or self.reply_end

    def _is_chatter(self, line: str, command: str) -> bool:
        return not line or any(re.fullmatch(pattern, line) for pattern in self._described.port.skip_lines)

    def _do(self, action: Action) -> None:
        if action:
            with self._selected():
                for command in action:
                    self._run(command)

    def _do_at_any_cost(self, action: Action) -> None:
        """Send a stop at once, without resynchronising the link first, and whatever fails on the way."""
        commands = [*self._described.select, *action]
        with self._link.lock:
            is_sent = not self._link.in_step and any(each.reply is not None for each in commands)
            if is_sent:
                self._write_blind(commands)
            try:
                self._do(action)
            except InstrumentError:
                if len(commands) > 1 and not is_sent:
                    self._write_blind(commands)
                raise

    def _value(self, query: Query, *, check_faults: bool = True) -> str:
        with self._selected():
            value = self._run(query, check_faults=check_faults)
        if check_faults and query.fault_bits:
            bits = self._bits(query, value)
            if faults := [meaning for bit, meaning in query.fault_bits.items() if bits >> int(bit) & 1]:
                raise MotionFault(self.name, f"it reports a fault: {', '.join(faults)} ({shown(value)}).")
        return value

    def _number(self, query: Query) -> float:
        value = self._value(query)
        if not re.fullmatch(NUMBER, value.strip()):
            raise CommunicationError(self.name, f"its reply {shown(value)} is not a number.")
        return float(value)

    def _holds(self, test: Test) -> bool:
        value = self._value(test)
        if test.mask is None:
            return re.fullmatch(test.true_if or "", value) is not None
        return self._bits(test, value) & test.mask == test.bits

    def _bits(self, query: Query, value: str) -> int:
        try:
            return int(value, query.base)
        except ValueError:
            raise CommunicationError(self.name, f"its reply {shown(value)} is not a number.") from None

    @contextmanager
    def _selected(self) -> Iterator[None]:
        """Select the axis each time, as the other axis, the panel or a restart may have changed the selection."""
        with self._link.lock:
            for command in self._described.select:
                self._run(command)
            yield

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
        if fields.get("speed") == 0 or fields.get("speed_percent") == 0:
            raise InstrumentError(self.name, f"the speed is so low that '{command.send}' would send it as zero.")
        return (command.send.format(**fields) + ("" if command.bare else self.send_end)).encode("latin-1")

    def _write(self, command: Command) -> None:
        with self._exchange():
            self._link.write(self._bytes(command))
            time.sleep(self._gap_s)

    def _write_blind(self, commands: Action) -> None:
        self._link.in_step = False
        for command in commands:
            self._write(command)

    def _run(self, command: Command, *, check_faults: bool = True) -> str:
        """One exchange. Returns the reply's value, which is empty where there is none."""
        if command.reply is None:
            self._write(command)
            return ""
        message, identify = self._bytes(command), self._described.identify
        sent, patterns = message.decode("latin-1").strip(), [command.reply, *command.faults, *self._described.faults]
        if command.optional:
            found, _ = self._ask_optional(message, patterns, self._bytes(identify), identify.reply)
        else:
            found = self._ask(sent, patterns, raw=message, end=command.length)
        time.sleep(self._gap_s)
        if found is None:
            return ""
        reply, expected = found[0].strip(), matched(found[0], [command.reply])
        for fault, meaning in (command.faults if expected else self._described.faults | command.faults).items():
            if check_faults and matched(reply, [fault]):
                raise MotionFault(self.name, f"it reports a fault: {meaning} ({shown(reply)}, to {shown(sent)}).")
        return expected[1] if expected and expected.re.groups and expected[1] is not None else reply
