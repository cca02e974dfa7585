"""Rohde & Schwarz ZNA, ZNB and ZVA."""

import numpy as np

from catrlab.instruments import InstrumentError, SweepRequest
from catrlab.patterns import Complexes, Reals
from catrlab_drivers.scpi_analyzer import ScpiAnalyzer, hertz, split_ratio

_FOREIGN_LANGUAGES = ("PNA", "ENA", "HP", "E50")


class RohdeSchwarz(ScpiAnalyzer):
    """Adds a trace of its own to the channel."""

    family = "a Rohde & Schwarz ZNA, ZNB or ZVA"
    identity_pattern = r"^Rohde.Schwarz,\s*(ZNA|ZNB|ZVA)"
    preset_command = "*RST"
    abort_command = "*CLS"  # no abort command is confirmed; the single sweep runs out by itself

    @property
    def _is_zva(self) -> bool:
        return "ZVA" in self._identity.upper()

    def connect(self) -> str:
        identity = super().connect()
        language = self._link.query("SYST:LANG?").strip("'\"")
        if language.upper().startswith(_FOREIGN_LANGUAGES):
            raise InstrumentError(
                self.name,
                f"it is set to imitate another analyser ({language}). Set its remote language to the default.",
            )
        return identity

    def _recall_command(self, path: str) -> str:
        return "MMEM:LOAD:STAT 1,'{}'".format(path.replace("'", "''"))

    def _hold(self) -> None:
        channel = self._channel
        scope = [f"INIT{channel}:SCOP SING"] if self._is_zva else []
        # It waits, as a sweep that was given up earlier may still be running.
        self._apply("the trigger set-up", f"INIT{channel}:CONT OFF", f"TRIG{channel}:SOUR IMM", *scope, is_slow=True)

    def _select_parameter(self, parameter: str) -> None:
        if ratio := split_ratio(parameter):
            numerator, divisor, source = ratio
            if source != divisor[1]:
                raise InstrumentError(
                    self.name,
                    f"no confirmed command sets the source port of a ratio. Use {numerator}/{divisor} alone.",
                )
            parameter = f"{numerator}/{divisor}".upper()
        self._apply("the parameter", f"{self._calc}:PAR:SDEF 'catrlab{self._channel}','{parameter}'")

    def _stimulus_commands(self, request: SweepRequest) -> list[str]:
        sense, frequencies_hz = self._sense, request.frequencies_hz
        if request.kind == "cw":  # POIN is the CW mode here; CW would be a time sweep
            return [
                f"{sense}:SWE:TYPE POIN",
                f"{sense}:FREQ:CW {hertz(frequencies_hz[0])}",
                f"{sense}:SWE:POIN 1",
            ]
        if request.kind == "linear":
            return self._linear_commands(frequencies_hz[0], frequencies_hz[-1], len(frequencies_hz))
        # Not SEGM:INS, which would have to state a power.
        segments = [
            f"{sense}:SEGM{number}:{setting}"
            for number, each in enumerate(map(hertz, frequencies_hz), start=1)
            for setting in ("ADD", "SWE:POIN 1", f"FREQ:STOP {each}")
        ]
        return [f"{sense}:SEGM:DEL:ALL", *segments, f"{sense}:SWE:TYPE SEGM"]

    def _averaging_and_format_commands(self, averages: int) -> list[str]:
        complex_mean = [] if self._is_zva else [f"{self._sense}:AVER:MODE RED"]
        return [*complex_mean, f"{self._sense}:SWE:COUN {averages}", "FORM REAL,64"]

    def _trigger_commands(self, averages: int) -> str:
        return (f"{self._sense}:AVER:CLE;:" if averages > 1 else "") + f"INIT{self._channel}:IMM"

    def _sweep_time_s(self, request: SweepRequest) -> float | None:
        if request.kind == "list":
            return self._link.query_number(f"{self._sense}:SEGM:SWE:TIME:SUM?")
        return super()._sweep_time_s(request)

    def _read_frequencies(self, request: SweepRequest) -> Reals:
        if request.kind == "cw":  # the axis in CW mode is the point's number
            return np.full(self._points, self._link.query_number(f"{self._sense}:FREQ:CW?"))
        return self._link.query_numbers(f"{self._calc}:DATA:STIM?")

    def _read_values(self, request: SweepRequest) -> Complexes:
        # Selected each time: a touch on the panel can select another trace, whose data would look plausible.
        return self._query_trace(f"{self._calc}:PAR:SEL 'catrlab{self._channel}';:{self._calc}:DATA? SDAT")
