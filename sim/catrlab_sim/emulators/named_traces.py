"""What the analysers whose traces have names share: the Keysight PNA and Rohde & Schwarz's."""

from typing import ClassVar

import numpy as np

from catrlab_sim.emulators.analyzer import AnalyzerDevice, Segment, whole
from catrlab_sim.emulators.scpi import Call, ScpiError
from catrlab_sim.world import World


class NamedTraces(AnalyzerDevice):
    quote: ClassVar[str]
    segments_start_on: ClassVar[bool]
    segment_switches: ClassVar[dict[str, str]] = {"BWIDth": "bandwidth", "POWer": "power", "SWEep:TIME": "time"}

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.on("FORMat[:DATA]", self._set_format)
        self.on(
            "FORMat[:DATA]?",
            lambda call: f"REAL,{self.bits}" if self.bits else "ASC,0",  # sources differ; every client takes this
        )
        self.setting("SENSe#:FREQuency:CW", "cw_hz", self.frequency)
        self.on(
            "SENSe#:SWEep:TYPE",
            lambda call: self.set_sweep_type(call.choice("LINear", "SEGMent", *self.cw_keywords())),
        )
        self.on("SENSe#:SWEep:TIME?", self.sweep_time)
        self.on("SENSe#:SEGMent:DELete:ALL", self._delete_segments)
        self.on("SENSe#:SEGMent#:ADD", self._add_segment)
        self.on(
            "SENSe#:SEGMent#:FREQuency:STARt",
            lambda call: setattr(self._segment(call), "start_hz", self.frequency(call)),
        )
        self.on("SENSe#:SEGMent#:FREQuency:STOP", self._set_segment_stop)
        self.on(
            "SENSe#:SEGMent#:SWEep:POINts",
            lambda call: setattr(self._segment(call), "points", whole(call, 1, 20_001)),
        )
        self.on("SENSe#:SEGMent#[:STATe]", lambda call: setattr(self._segment(call), "is_on", call.flag()))
        for header, name in self.segment_switches.items():
            self._segment_switch(f"SENSe#:SEGMent#:{header}:CONTrol", name)
        self.setting("SENSe#:SWEep:GENeration", "generation", lambda call: call.choice("STEPped", "ANALog"))
        self.on("CALCulate#:PARameter:SELect", self._select)
        self.on("CALCulate#:PARameter:SELect?", lambda call: self.quoted(self.channel.selected or ""))
        self.on("CALCulate#:PARameter:DELete", lambda call: self._delete(call.string()))
        self.on("CALCulate#:DATA?", self.data_query)

    def cw_keywords(self) -> tuple[str, ...]:
        return tuple("POINt" if each == "POIN" else each for each in self.cw_types)

    def quoted(self, text: str) -> str:
        return f"{self.quote}{text}{self.quote}"

    def catalogue(self, call: Call) -> str:
        return self.quoted(",".join(f"{name},{what.replace(',', '_')}" for name, what in self.channel.traces.items()))

    def stimulus(self, call: Call) -> str | bytes:
        """A CW sweep's axis is not frequency."""
        frequencies_hz = self.frequencies_hz
        is_cw = self.channel.sweep_type in self.cw_types
        return self.numbers(np.arange(len(frequencies_hz)) / self.channel.bandwidth_hz if is_cw else frequencies_hz)

    def _set_format(self, call: Call) -> None:
        bits = round(call.number(1)) if len(call.arguments) > 1 else 32
        if call.choice("ASCii", "REAL") == "REAL" and bits not in (32, 64):
            raise ScpiError(-224, "Illegal parameter value")
        self.bits = bits if call.choice("ASCii", "REAL") == "REAL" else 0

    def _segment_switch(self, header: str, name: str) -> None:
        def switch(call: Call) -> None:
            switches = self.channel.segment_switches
            (switches.add if call.flag() else switches.discard)(name)

        self.on(header, switch)
        self.on(header + "?", lambda call: str(int(name in self.channel.segment_switches)))

    def _delete_segments(self, call: Call) -> None:
        """The table's switches stay as they are."""
        self.channel.segments.clear()
        if self.channel.sweep_type == "SEGM":
            self.channel.sweep_type = "LIN"

    def _add_segment(self, call: Call) -> None:
        if not 1 <= call.suffixes[1] <= len(self.channel.segments) + 1:
            raise ScpiError(-114, "Header suffix out of range")
        segment = Segment(self.channel.start_hz, self.channel.stop_hz, 21, self.segments_start_on)
        self.channel.segments.insert(call.suffixes[1] - 1, segment)

    def _segment(self, call: Call) -> Segment:
        if not 1 <= call.suffixes[1] <= len(self.channel.segments):
            raise ScpiError(-114, "Header suffix out of range")
        return self.channel.segments[call.suffixes[1] - 1]

    def _set_segment_stop(self, call: Call) -> None:
        segment = self._segment(call)
        segment.stop_hz = self.frequency(call)
        segment.start_hz = segment.stop_hz if segment.points == 1 else min(segment.start_hz, segment.stop_hz)

    def _select(self, call: Call) -> None:
        if call.string() not in self.channel.traces:
            raise ScpiError(106, "Requested measurement not found")
        self.channel.selected = call.string()

    def _delete(self, name: str) -> None:
        if self.channel.traces.pop(name, None) is None:
            raise ScpiError(106, "Requested measurement not found")

    def data_query(self, call: Call) -> str | bytes:
        call.choice("SDATa")
        return self.trace(self.selected_parameter())
