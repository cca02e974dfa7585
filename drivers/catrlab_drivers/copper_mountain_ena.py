"""Copper Mountain's S2VNA program and the Keysight ENA, which share a dialect."""

import math
import re
import time

import numpy as np

from catrlab.instruments import InstrumentError, SweepRequest, SweepSettings
from catrlab.patterns import Complexes, Reals
from catrlab_drivers.scpi_analyzer import ScpiAnalyzer, hertz
from catrlab_drivers.scpi_parameters import Parameter

_RECEIVERS = {"b1": "A", "b2": "B", "a1": "R1", "a2": "R2"}
_LONGEST_POINT_DELAY_S = 0.3  # the upper limit of SENS:SWE:POIN:TIME, from Copper Mountain's manual


class _NumberedTraces(ScpiAnalyzer):
    """Takes over the channel's traces. CW is two points 1 Hz apart, as no CW sweep type is confirmed."""

    calibration_query = "CORR:STAT?"
    _started_s = 0.0
    _last_sweep_s = math.inf

    def configure(self, request: SweepRequest) -> SweepSettings:
        self._last_sweep_s = math.inf
        return super().configure(request)

    def start_sweep(self) -> None:
        self._started_s = time.monotonic()
        super().start_sweep()

    def is_sweeping(self) -> bool:
        was_sweeping = self._is_sweeping
        if super().is_sweeping():
            return True
        if was_sweeping:
            # Only *OPC? is confirmed to wait for TRIG:SING. A status bit that came early would give stale data.
            self._has_data = False
            self._link.await_completion(self._reply_delay_s())
            self._has_data, self._last_sweep_s = True, time.monotonic() - self._started_s
        return False

    def _reply_delay_s(self) -> float:
        """A reply may wait until every channel is swept. Once that has been timed, allow three times as long."""
        if self._last_sweep_s < math.inf:
            return 3 * self._last_sweep_s
        request = self._configured()
        return 3 * self._points * request.averages * (2 / request.if_bandwidth_hz + _LONGEST_POINT_DELAY_S)

    def _recall_command(self, path: str) -> str:
        return 'MMEM:LOAD "{}"'.format(path.replace('"', '""'))

    def _hold(self) -> None:
        # ASCII for now: whether the segment table may be text in a binary format is unconfirmed.
        self._link.apply("the trigger set-up", "TRIG:SOUR BUS", f"INIT{self._channel}:CONT ON", "FORM:DATA ASC")
        # These undo what an operator may have left on. They are not confirmed for every model, so an
        # analyser may reject them without an error being raised.
        for command in ("TRIG:POIN OFF", "ABOR", "*CLS"):
            self._link.write(command)

    def _traces_of(self, parameter: Parameter) -> list[str]:
        """The trace that measures the parameter, or the two traces whose quotient gives it."""
        if parameter.is_ratio:
            raise InstrumentError(self.name, "no confirmed command measures a ratio of receivers. Use an S-parameter.")
        return [parameter.text]

    @property
    def _trace_numbers(self) -> dict[str, int]:
        """Two ratios share the trace of their divisor."""
        traces = dict.fromkeys(trace for each in self._parameters for trace in self._traces_of(each))
        return {trace: number for number, trace in enumerate(traces, start=1)}

    def _define_traces(self) -> None:
        commands = [f"{self._calc}:PAR:COUN {len(self._trace_numbers)}"]
        for trace, number in self._trace_numbers.items():
            commands.append(f"{self._calc}:PAR{number}:DEF {trace}")
            if trace in _RECEIVERS.values():
                commands.append(f"{self._calc}:PAR{number}:SPOR {self._parameters[0].source}")
        self._link.apply("the parameter", *commands)

    def _read_definitions(self) -> list[str]:
        count = self._link.query_number(f"{self._calc}:PAR:COUN?")
        found = {
            trace: self._link.query(f"{self._calc}:PAR{number}:DEF?", ".+") if number <= count else "deleted"
            for trace, number in self._trace_numbers.items()
        }
        return ["/".join(found[trace] for trace in self._traces_of(each)) for each in self._parameters]

    def _read_details(self, request: SweepRequest) -> dict[str, str]:
        return {"the averaging trigger": self._link.query_switch("TRIG:AVER?")} if request.averages > 1 else {}

    def _stimulus_commands(self, request: SweepRequest) -> list[str]:
        frequencies_hz = request.frequencies_hz
        if request.kind == "cw":
            return self._linear_commands(frequencies_hz[0], frequencies_hz[0] + 1, 2)
        if request.kind == "linear":
            return self._linear_commands(frequencies_hz[0], frequencies_hz[-1], len(frequencies_hz))
        table = ",".join(f"{each},{each},1" for each in map(hertz, frequencies_hz))
        return [
            f"{self._sense}:SEGM:DATA 5,0,0,0,0,0,{len(frequencies_hz)},{table}",
            f"{self._sense}:SWE:TYPE SEGM",
        ]

    def _averaging_and_format_commands(self, averages: int) -> list[str]:
        return [f"TRIG:AVER {'ON' if averages > 1 else 'OFF'}", "FORM:DATA REAL"]  # REAL is 64 bits here

    def _trigger_commands(self, averages: int) -> str:
        return (f"{self._sense}:AVER:CLE;:" if averages > 1 else "") + "TRIG:SING"

    def _read_frequencies(self, request: SweepRequest, sweep_type: str) -> Reals:
        frequencies_hz = self._link.query_numbers(f"{self._sense}:FREQ:DATA?")
        is_one = request.kind == "cw" and len(frequencies_hz) == 2 and abs(np.ptp(frequencies_hz)) < 1e3
        return frequencies_hz[:1] if is_one else frequencies_hz

    def _read_values(self, index: int) -> Complexes:
        numbers = self._trace_numbers
        values, *divisor = (self._read_trace(numbers[each]) for each in self._traces_of(self._parameters[index]))
        if divisor:
            with np.errstate(divide="ignore", invalid="ignore"):  # the sequencer refuses what is not finite
                values = values / divisor[0]
        if self._configured().kind != "cw":
            return values
        return np.asarray(values.mean(keepdims=True) * values.all())  # zero if either point is unmeasured

    def _read_trace(self, number: int) -> Complexes:
        return self._query_trace(f"{self._calc}:PAR{number}:SEL;:{self._calc}:DATA:SDAT?")


class KeysightEna(_NumberedTraces):
    family = "a Keysight ENA (E50xx)"
    identity_pattern = r"^[^,]*,\s*E50\d\d"

    def connect(self) -> str:
        identity = super().connect()
        if model := re.search(r",\s*(E508\w+)", identity, re.IGNORECASE):
            raise InstrumentError(self.name, f'the {model[1]} speaks the PNA\'s dialect. Use driver = "keysight-pna".')
        return identity


class CopperMountain(_NumberedTraces):
    """A ratio is two receiver traces, divided here."""

    family = "a Copper Mountain analyser"
    identity_pattern = r"^(CMT|Copper Mountain|Planar)"

    def _traces_of(self, parameter: Parameter) -> list[str]:
        if not parameter.is_ratio:
            return super()._traces_of(parameter)
        if not {parameter.numerator, parameter.divisor} <= set(_RECEIVERS):
            raise InstrumentError(self.name, f"it has only the receivers {', '.join(_RECEIVERS)}.")
        return [_RECEIVERS[parameter.numerator], _RECEIVERS[parameter.divisor]]

    def _shape_sweep(self, request: SweepRequest) -> None:
        """No command for a ramped sweep is known."""

    def _sweep_time_s(self, sweep_type: str) -> None:
        """The analyser has no query for the sweep time, and would not reply."""
