"""Keysight PNA and PNA-X (N52xx)."""

import numpy as np

from catrlab.instruments import SweepRequest
from catrlab.patterns import Complexes, Reals
from catrlab_drivers.scpi_analyzer import ScpiAnalyzer, hertz, split_ratio


class KeysightPna(ScpiAnalyzer):
    """Adds a measurement of its own to the channel, and leaves the operator's alone."""

    family = "a Keysight PNA (N52xx)"
    identity_pattern = r"^[^,]*,\s*N52\d\d"  # the maker's field can be changed by the user

    def _recall_command(self, path: str) -> str:
        return "MMEM:LOAD '{}'".format(path.replace("'", "''"))

    def _hold(self) -> None:
        sense = self._sense
        self._apply(
            "the trigger set-up", f"{sense}:SWE:MODE HOLD", "ABOR", "TRIG:SOUR IMM", f"{sense}:SWE:TRIG:MODE CHAN"
        )

    def _power_header(self, request: SweepRequest) -> str:
        # With extenders the ports' powers are uncoupled, and another port may drive the LO.
        ratio = split_ratio(request.parameter)
        return f"SOUR{self._channel}:POW{ratio[2] if ratio else request.parameter[2]}"

    def _select_parameter(self, parameter: str) -> None:
        ratio, name = split_ratio(parameter), f"catrlab{self._channel}"
        wanted = "{}/{},{}".format(*ratio) if ratio else parameter
        listed = self._link.query(f"{self._calc}:PAR:CAT:EXT?", '".*"').strip('"').split(",")
        select = f"{self._calc}:PAR:SEL '{name}'"
        if name in listed[::2]:
            self._apply("the parameter", select, f"{self._calc}:PAR:MOD:EXT '{wanted}'")
        else:
            self._apply("the parameter", f"{self._calc}:PAR:DEF:EXT '{name}','{wanted}'", select)

    def _stimulus_commands(self, request: SweepRequest) -> list[str]:
        sense, frequencies_hz = self._sense, request.frequencies_hz
        if request.kind == "cw":
            return [
                f"{sense}:SWE:TYPE CW",
                f"{sense}:FREQ:CW {hertz(frequencies_hz[0])}",
                f"{sense}:SWE:POIN 1",
            ]
        if request.kind == "linear":
            return self._linear_commands(frequencies_hz[0], frequencies_hz[-1], len(frequencies_hz))
        segments = [
            f"{sense}:SEGM{number}:{setting}"
            for number, each in enumerate(map(hertz, frequencies_hz), start=1)
            for setting in ("ADD", f"FREQ:STAR {each}", f"FREQ:STOP {each}", "SWE:POIN 1", "STAT ON")
        ]
        return [f"{sense}:SEGM:DEL:ALL", *segments, f"{sense}:SWE:TYPE SEGM"]

    def _averaging_and_format_commands(self, averages: int) -> list[str]:
        return [f"{self._sense}:AVER:MODE SWE", "FORM:DATA REAL,64"]

    def _trigger_commands(self, averages: int) -> str:
        sense = self._sense
        if averages == 1:
            return f"{sense}:SWE:MODE SING"
        return f"{sense}:AVER:CLE;:{sense}:SWE:GRO:COUN {averages};:{sense}:SWE:MODE GRO"

    def _read_frequencies(self, request: SweepRequest) -> Reals:
        if request.kind == "cw":  # the axis of a CW sweep is time
            return np.full(self._points, self._link.query_number(f"{self._sense}:FREQ:CW?"))
        return self._link.query_numbers(f"{self._calc}:X?")

    def _read_values(self, request: SweepRequest) -> Complexes:
        # Selected each time: a touch on the panel can select another trace, whose data would look plausible.
        return self._query_trace(f"{self._calc}:PAR:SEL 'catrlab{self._channel}';:{self._calc}:DATA? SDATA")
