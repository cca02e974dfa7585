"""Analysers whose traces have numbers: the Keysight ENA, and Copper Mountain's S2VNA program."""

import re
from typing import ClassVar

from catrlab_sim.emulators.analyzer import AnalyzerDevice, Segment, whole
from catrlab_sim.emulators.scpi import Call, ScpiError
from catrlab_sim.world import World

_WAVES = {"A": "b1", "B": "b2", "R1": "a1", "R2": "a2"}


class _NumberedTraces(AnalyzerDevice):
    first_trace, fewest_points, most_averages = "1", 2, 999
    parameters: ClassVar[str] = "S[1-4][1-4]"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.ignores_format = False  # as one Linux server does
        self.is_deaf_while_sweeping = False  # whether anything is answered while TRIG:SING is pending is unconfirmed
        self.on("FORMat:DATA", self._set_format)
        self.on(
            "FORMat:DATA?",
            lambda call: None if self.ignores_format else {0: "ASC", 32: "REAL32", 64: "REAL"}[self.bits],
        )
        self.on("CALCulate#:PARameter:COUNt", self._set_count)
        self.on("CALCulate#:PARameter:COUNt?", lambda call: str(len(self.channel.traces)))
        self.on("CALCulate#:PARameter#:DEFine", self._define)
        self.on("CALCulate#:PARameter#:DEFine?", lambda call: self.definition(self.trace_name(call)))
        self.on(
            "CALCulate#:PARameter#:SELect",
            lambda call: setattr(self.channel, "selected", self.trace_name(call)),
        )
        self.on("CALCulate#[:SELected]:DATA:SDATa?", lambda call: self.trace(self.reading()))
        self.on("SENSe#:FREQuency:DATA?", lambda call: self.numbers(self.frequencies_hz))
        self.on("SENSe#:SWEep:TYPE", lambda call: self.set_sweep_type(call.choice("LINear", "SEGMent")))
        self.on("SENSe#:SEGMent:DATA", self._set_segments)
        self.on("TRIGger[:SEQuence]:SOURce", self._set_source)
        self.on("TRIGger[:SEQuence]:SOURce?", lambda call: self.channel.trigger_source)
        self.setting("TRIGger[:SEQuence]:AVERage", "averages_on_trigger", Call.flag)
        self.on("INITiate#:CONTinuous", lambda call: self._arm(continuous=call.flag(), once=False))
        self.on("INITiate#:CONTinuous?", lambda call: str(int(self._is_continuous)))
        self.on("INITiate#[:IMMediate]", self._initiate)
        self.on("TRIGger[:SEQuence]:SINGle", self._single)
        self.on("TRIGger[:SEQuence]:POINt", self._set_point_trigger)
        self.lacks("SENSe#:CORRection[:STATe]?")
        self.on("SENSe#:CORRection:STATe?", lambda call: str(int(self.channel.calibration is not None)))
        self.on("MMEMory:LOAD[:STATe]", lambda call: self.recall(call.string()))

    def preset(self) -> None:
        super().preset()
        self.channel.trigger_source = "INT"
        self._arm(continuous=True, once=False)

    def reading(self) -> str:
        return self.selected_parameter()

    def definition(self, name: str) -> str:
        return self.channel.traces[name]

    def trace_name(self, call: Call) -> str:
        if str(call.suffixes[1]) not in self.channel.traces:
            raise ScpiError(-114, "Header suffix out of range")
        return str(call.suffixes[1])

    def _set_format(self, call: Call) -> None:
        if not self.ignores_format and len(call.arguments) == 1:  # REAL,64 is ignored
            self.bits = {"ASC": 0, "REAL": 64, "REAL32": 32}[call.choice("ASCii", "REAL", "REAL32")]

    def _set_count(self, call: Call) -> None:
        names = [str(number + 1) for number in range(whole(call, 1, 16))]
        self.channel.traces = {name: self.channel.traces.get(name, "S11") for name in names}
        self.channel.selected = self.channel.selected if self.channel.selected in names else "1"

    def _define(self, call: Call) -> None:
        if not re.fullmatch(self.parameters, call.text().upper()):
            raise ScpiError(-224, "Illegal parameter value")
        self.channel.traces[self.trace_name(call)] = call.text().upper()

    def _set_segments(self, call: Call) -> None:
        count = round(call.number(6))
        if (
            self.bits
            or [call.number(i) for i in range(6)] != [5, 0, 0, 0, 0, 0]
            or len(call.arguments) != 7 + 3 * count
        ):
            raise ScpiError(-220, "Parameter error")
        self.channel.segments = [
            Segment(
                self.frequency(call, i),
                self.frequency(call, i + 1),
                min(20_001, max(1, round(call.number(i + 2)))),
            )
            for i in range(7, 7 + 3 * count, 3)
        ]

    def _set_source(self, call: Call) -> None:
        self.channel.trigger_source = call.choice("INTernal", "EXTernal", "MANual", "BUS")
        self._arm(continuous=self._is_continuous, once=self._is_armed_once)

    def _set_point_trigger(self, call: Call) -> None:
        if call.flag():  # not emulated, so it is refused rather than ignored
            raise ScpiError(-221, "Settings conflict")

    def _arm(self, *, continuous: bool, once: bool) -> None:
        self._is_continuous, self._is_armed_once = continuous, once
        self.channel.is_free_running = continuous and self.channel.trigger_source == "INT"

    def _initiate(self, call: Call) -> None:
        if self._is_continuous:
            raise ScpiError(-213, "Init ignored")
        self._is_armed_once = True

    def _single(self, call: Call) -> None:
        channel = self.channel
        if channel.trigger_source == "EXT":
            raise ScpiError(-221, "Settings conflict")
        if channel.is_free_running or self.busy_for_s() > 0 or not (self._is_continuous or self._is_armed_once):
            raise ScpiError(-211, "Trigger ignored")
        self._is_armed_once = False
        self.trigger(channel.average_count if channel.averaging and channel.averages_on_trigger else 1)
        if self.is_deaf_while_sweeping:
            self.finish(None)


class Ena(_NumberedTraces):
    identity = "Agilent Technologies,E5071C,SIMULATED,A.09.10"
    plus, no_error, length_digits = "+", '+0,"No error"', 6

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.on("SENSe#:SWEep:TIME[:DATA]?", self.sweep_time)
        self.setting("SENSe#:SWEep:GENeration", "generation", lambda call: call.choice("STEPped", "ANALog"))


class CopperMountain(_NumberedTraces):
    identity = "CMT, M5180, SIMULATED, 25.3.1/2"
    no_error, parameters = "0, No error", "S[12][12]|A|B|R1|R2"

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._source_ports: dict[str, int] = {}
        self.on(
            "CALCulate#:PARameter#:SPORt",
            lambda call: self._source_ports.update({self.trace_name(call): whole(call, 1, 2)}),
        )
        self.setting("SENSe#:SWEep:POINt:TIME", "point_delay_s", lambda call: min(max(call.number(), 0.0), 0.3))
        self.on("SERVice:CHANnel:COUNt?", lambda call: "16")
        self.on("SERVice:CHANnel:ACTive?", lambda call: "1")
        self.on("SERVice:CHANnel#:TRACe:ACTive?", lambda call: self.channel.selected)
        for screen_only in ("DISPlay:SPLit", "DISPlay:WINDow#:ACTivate"):
            self.on(screen_only, lambda call: None)

    def error_entry(self, error: ScpiError) -> str:
        return f"{abs(error.code)}, {error.text}"

    def reading(self) -> str:
        parameter = self.selected_parameter()
        source = self._source_ports.get(str(self.channel.selected), 1)
        return f"{_WAVES[parameter]},{source}" if parameter in _WAVES else parameter

    def definition(self, name: str) -> str:
        parameter = super().definition(name)
        return f"{parameter}({self._source_ports.get(name, 1)})" if parameter in _WAVES else parameter
