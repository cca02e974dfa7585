"""Keysight's PNA and PNA-X (N52xx), and the E5080, P50xx and M980x, which speak the same dialect."""

import re
from typing import ClassVar

from catrlab.instruments import InstrumentError, SweepRequest
from catrlab.patterns import Complexes
from catrlab_drivers.scpi_named_traces import NamedTraces

_HARDWARE_FAULTS = {2: "that its source lost phase lock", 4: "that its source is unlevelled"}
_PRESET_POWER = "SYST:PREF:ITEM:PRES:POW"


class KeysightPna(NamedTraces):
    """A PNA's measurements are reached by name. The other models' are reached by number."""

    family = "a Keysight PNA (N52xx), E5080, P50xx or M980x"
    identity_pattern = r"^[^,]*,\s*(N52\d\d|E508\d|P50\d\d|M980\d)"  # the maker's field can be changed by the user
    cw_type, catalogue_query = "CW", "PAR:CAT:EXT?"
    segment_switches: ClassVar[dict[str, str]] = {**NamedTraces.segment_switches, "BWID:PORT": "port bandwidth"}
    # The event register latches passing faults. The condition register shows those older than its last clearing.
    hardware_queries = ("STAT:QUES:INT:HARD?", "STAT:QUES:INT:HARD:COND?")
    _numbers: tuple[int, ...] = ()

    @property
    def _model(self) -> str:
        return self._identity.split(",")[1].strip().upper()

    def connect(self) -> str:
        identity = super().connect()
        if self._model.startswith("N5264"):
            raise InstrumentError(
                self.name,
                f"the {self._model} is a receiver with no source of its own, and this driver cannot set up an "
                "external one. It needs a driver of its own: see docs/writing-a-driver.md.",
            )
        return identity

    def _preset(self) -> None:
        """With the preference at AUTO, RF that is off stays off."""
        preference = self._link.query_word(f"{_PRESET_POWER}?")
        self._link.apply("keeping RF off for the preset", "OUTP OFF", f"{_PRESET_POWER} AUTO")
        self._link.apply("the preset", "SYST:PRES", f"{_PRESET_POWER} {preference}", is_slow=True)

    def _recall_command(self, path: str) -> str:
        return "MMEM:LOAD '{}'".format(path.replace("'", "''"))

    def _hold(self) -> None:
        sense = self._sense
        self._link.apply(
            "the trigger set-up", f"{sense}:SWE:MODE HOLD", "ABOR", "TRIG:SOUR IMM", f"{sense}:SWE:TRIG:MODE CHAN"
        )

    def _abort_commands(self) -> str:
        return f"{self._sense}:SWE:MODE HOLD;:ABOR;*CLS"  # out of hold, a group of sweeps would begin again

    def _power_header(self, channel: int) -> str:
        # With extenders the ports' powers are uncoupled, and another port may drive the LO.
        return f"SOUR{channel}:POW{self._parameters[0].source}"

    def _define_traces(self) -> None:
        calc, catalogue = self._calc, self._read_catalogue()
        wanted = {
            name: f"{each.numerator}/{each.divisor},{each.source}" if each.is_ratio else each.text
            for name, each in zip(self._trace_names, self._parameters, strict=True)
        }
        commands = [f"{calc}:PAR:DEF:EXT '{name}','{text}'" for name, text in wanted.items() if name not in catalogue]
        if self._model.startswith("N52"):
            for name, text in reversed(wanted.items()):  # so that the first is left selected
                commands.append(f"{calc}:PAR:SEL '{name}'")
                if name in catalogue:
                    commands.append(f"{calc}:PAR:MOD:EXT '{text}'")
        else:
            self._link.apply("the parameter", *commands)
            self._numbers = self._read_numbers()
            commands = [f"{calc}:MEAS{n}:PAR '{text}'" for n, text in zip(self._numbers, wanted.values(), strict=True)]
            commands.append(f"{calc}:PAR:MNUM {self._numbers[0]}")
        if len(wanted) > 1:
            commands.append(f"{self._sense}:COUP ALL")  # else each receiver gets a sweep of its own
        self._link.apply("the parameter", *commands)

    def _read_numbers(self) -> tuple[int, ...]:
        listed = self._link.query(f"SYST:MEAS:CAT? {self._channel}", r'"\d+(,\d+)*"').strip('"').split(",")
        numbers = {self._link.query(f"SYST:MEAS{each}:NAME?").strip('"'): int(each) for each in listed}
        if missing := [name for name in self._trace_names if name not in numbers]:
            raise InstrumentError(self.name, f"it does not list the measurement {missing[0]}, which was just made.")
        return tuple(numbers[name] for name in self._trace_names)

    def _segment_settings(self, frequency: str) -> tuple[str, ...]:
        return "ADD", f"FREQ:STAR {frequency}", f"FREQ:STOP {frequency}", "SWE:POIN 1", "STAT ON"

    def _calibrated_stimulus_commands(self, request: SweepRequest, sweep_type: str) -> list[str]:
        """A change of sweep type switches the calibration off."""
        if request.kind == "cw" and sweep_type == "LIN":
            return self._linear_commands(request.frequencies_hz[0], request.frequencies_hz[0], 1)
        needed = {"cw": "CW", "linear": "LIN", "list": "SEGM"}[request.kind]
        if needed != sweep_type:
            raise InstrumentError(
                self.name,
                f"its calibration is for a sweep of type {sweep_type}, and would go off in the {needed} sweep that "
                "analyzer.frequency_ghz needs. Calibrate with that sweep, or begin with the correction off (in the "
                "saved state, if one is recalled).",
            )
        return self._stimulus_commands(request)

    def _averaging_and_format_commands(self, averages: int) -> list[str]:
        return [f"{self._sense}:AVER:MODE SWE", "FORM:DATA REAL,64"]

    def _trigger_commands(self, averages: int) -> str:
        sense = self._sense
        if averages == 1:
            return f"{sense}:SWE:MODE SING"
        return f"{sense}:AVER:CLE;:{sense}:SWE:GRO:COUN {averages};:{sense}:SWE:MODE GRO"

    def _hardware_faults(self, status: int) -> dict[int, str]:
        return {bit: meaning for bit, meaning in _HARDWARE_FAULTS.items() if status & bit}

    def _stimulus_query(self) -> str:
        if self._numbers:
            return f"{self._calc}:MEAS{self._numbers[0]}:X?"
        version = [int(each) for each in re.findall(r"\d+", self._identity.split(",")[-1])]
        return f"{self._sense if version < [9, 20] else self._calc}:X?"

    def _read_details(self, request: SweepRequest) -> dict[str, str]:
        details = super()._read_details(request)
        if request.averages > 1:
            details["the averaging mode"] = self._link.query_word(f"{self._sense}:AVER:MODE?")
        if request.cross_parameter is not None:
            details["the coupling of the receivers"] = self._link.query_word(f"{self._sense}:COUP?")
        return details

    def _read_values(self, index: int) -> Complexes:
        if self._numbers:
            return self._query_trace(f"{self._calc}:MEAS{self._numbers[index]}:DATA:SDATA?")
        # Selected each time: a touch on the panel can select another trace, whose data would look plausible.
        return self._query_trace(f"{self._calc}:PAR:SEL '{self._trace_names[index]}';:{self._calc}:DATA? SDATA")
