"""Rohde & Schwarz ZNA, ZNB and ZVA."""

from typing import ClassVar

from catrlab.instruments import InstrumentError, SweepRequest
from catrlab.patterns import Complexes
from catrlab_drivers.scpi_named_traces import NamedTraces

_FOREIGN_LANGUAGES = ("PNA", "ENA", "HP", "E50")


class RohdeSchwarz(NamedTraces):
    family = "a Rohde & Schwarz ZNA, ZNB or ZVA"
    identity_pattern = r"^Rohde.Schwarz,\s*(ZNA|ZNB|ZVA)"
    cw_type, catalogue_query = "POIN", "PAR:CAT?"  # its type CW is a time sweep
    segment_switches: ClassVar[dict[str, str]] = {**NamedTraces.segment_switches, "SWE:DWEL": "delay"}
    hardware_queries = ("STAT:QUES:INT:HARD:COND?",)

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
        # Wait, in case ABOR lets the aborted sweep finish: its exact effect is unconfirmed.
        self._link.apply(
            "the trigger set-up", f"INIT{channel}:CONT OFF", f"TRIG{channel}:SOUR IMM", *scope, is_slow=True
        )

    def _define_traces(self) -> None:
        commands = []
        for name, each in zip(self._trace_names, self._parameters, strict=True):
            # Which port drives a ratio that names none is unconfirmed.
            ratio = f"{each.numerator}D{each.source}/{each.divisor}D{each.source}".upper()
            commands.append(f"{self._calc}:PAR:SDEF '{name}','{ratio if each.is_ratio else each.text}'")
        self._link.apply("the parameter", *commands)

    def _segment_settings(self, frequency: str) -> tuple[str, ...]:
        return "ADD", "SWE:POIN 1", f"FREQ:STOP {frequency}"  # not INS, which would have to state a power

    def _averaging_and_format_commands(self, averages: int) -> list[str]:
        complex_mean = [] if self._is_zva else [f"{self._sense}:AVER:MODE RED"]
        return [*complex_mean, f"{self._sense}:SWE:COUN {averages}", "FORM REAL,64"]

    def _trigger_commands(self, averages: int) -> str:
        return (f"{self._sense}:AVER:CLE;:" if averages > 1 else "") + f"INIT{self._channel}:IMM"

    def _hardware_faults(self, status: int) -> dict[int, str]:
        """The meaning of each status bit is unconfirmed, so any bit counts as a fault."""
        return (
            {status: f"a hardware fault, such as an unlevelled or unlocked source (status {status})"} if status else {}
        )

    def _sweep_time_s(self, sweep_type: str) -> float | None:
        if sweep_type == "SEGM":
            return self._link.query_number(f"{self._sense}:SEGM:SWE:TIME:SUM?")
        return super()._sweep_time_s(sweep_type)

    def _stimulus_query(self) -> str:
        return f"{self._calc}:DATA:STIM?"

    def _read_details(self, request: SweepRequest) -> dict[str, str]:
        details = super()._read_details(request)
        details["the number of sweeps"] = str(round(self._link.query_number(f"{self._sense}:SWE:COUN?")))
        if request.averages > 1 and not self._is_zva:
            details["the averaging mode"] = self._link.query_word(f"{self._sense}:AVER:MODE?")
        return details

    def _read_values(self, index: int) -> Complexes:
        # Selected each time: a touch on the panel can select another trace, whose data would look plausible.
        return self._query_trace(f"{self._calc}:PAR:SEL '{self._trace_names[index]}';:{self._calc}:DATA? SDAT")
