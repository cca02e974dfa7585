"""Copper Mountain's S2VNA program and the Keysight ENA, which share a dialect."""

import numpy as np

from catrlab.instruments import InstrumentError, SweepRequest
from catrlab.patterns import Complexes, Reals
from catrlab_drivers.scpi_analyzer import ScpiAnalyzer, hertz, split_ratio

_RECEIVERS = {"b1": "A", "b2": "B", "a1": "R1", "a2": "R2"}


class _NumberedTraces(ScpiAnalyzer):
    """Takes over the channel's traces. CW is two points 1 Hz apart, as no CW sweep type is confirmed."""

    def is_sweeping(self) -> bool:
        was_sweeping = self._is_sweeping
        if super().is_sweeping():
            return True
        if was_sweeping:
            # Only *OPC? is confirmed to wait for TRIG:SING. Had the status bit come early, the data would be stale.
            request = self._configured()
            self._has_data = False
            self._await_completion(5 * self._points * request.averages / request.if_bandwidth_hz)
            self._has_data = True
        return False

    def _is_calibrated(self) -> None:
        """No query for it is confirmed, and an unknown one would only time out."""

    def _recall_command(self, path: str) -> str:
        return 'MMEM:LOAD "{}"'.format(path.replace('"', '""'))

    def _hold(self) -> None:
        # ASCII for now: whether the segment table may be text in a binary format is unconfirmed.
        self._apply("the trigger set-up", "TRIG:SOUR BUS", f"INIT{self._channel}:CONT ON", "FORM:DATA ASC")
        # These undo what an operator may have left on. They are not confirmed for every model, so an
        # analyser that does not know them is not held to it.
        for command in ("TRIG:POIN OFF", "ABOR", "*CLS"):
            self._link.write(command)

    def _select_parameter(self, parameter: str) -> None:
        if split_ratio(parameter):
            raise InstrumentError(self.name, "no confirmed command measures a ratio of receivers. Use an S-parameter.")
        self._apply("the parameter", f"{self._calc}:PAR:COUN 1", f"{self._calc}:PAR1:DEF {parameter}")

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

    def _read_frequencies(self, request: SweepRequest) -> Reals:
        frequencies_hz = self._link.query_numbers(f"{self._sense}:FREQ:DATA?")
        is_one = request.kind == "cw" and len(frequencies_hz) == 2 and abs(np.ptp(frequencies_hz)) < 1e3
        return frequencies_hz[:1] if is_one else frequencies_hz

    def _read_values(self, request: SweepRequest) -> Complexes:
        values = self._read_trace(1)
        if split_ratio(request.parameter):
            with np.errstate(divide="ignore", invalid="ignore"):  # the sequencer refuses what is not finite
                values = values / self._read_trace(2)
        if request.kind != "cw":
            return values
        return np.asarray(values.mean(keepdims=True) * values.all())  # an unmeasured point must not pass as half

    def _read_trace(self, number: int) -> Complexes:
        return self._query_trace(f"{self._calc}:PAR{number}:SEL;:{self._calc}:DATA:SDAT?")


class KeysightEna(_NumberedTraces):
    family = "a Keysight ENA (E50xx)"
    identity_pattern = r"^[^,]*,\s*E50\d\d"


class CopperMountain(_NumberedTraces):
    """A ratio is two receiver traces, divided here."""

    family = "a Copper Mountain analyser"
    identity_pattern = r"^(CMT|Copper Mountain)"

    def _select_parameter(self, parameter: str) -> None:
        ratio, calc = split_ratio(parameter), self._calc
        if ratio is None:
            super()._select_parameter(parameter)
            return
        *waves, source = ratio
        if not set(waves) <= set(_RECEIVERS):
            raise InstrumentError(self.name, f"it has only the receivers {', '.join(_RECEIVERS)}.")
        traces = [
            command
            for number, wave in enumerate(waves, start=1)
            for command in (f"{calc}:PAR{number}:DEF {_RECEIVERS[wave]}", f"{calc}:PAR{number}:SPOR {source}")
        ]
        self._apply("the parameter", f"{calc}:PAR:COUN 2", *traces)

    def _sweep_time_s(self, request: SweepRequest) -> None:
        """It has no such query, and would stay silent."""
