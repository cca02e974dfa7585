"""Analysers whose traces have names: the Keysight PNA, and Rohde & Schwarz's ZNA, ZNB and ZVA."""

import re
from typing import ClassVar

import numpy as np

from catrlab.patterns import to_db
from catrlab_sim.emulators.analyzer import AnalyzerDevice, Segment, whole
from catrlab_sim.emulators.scpi import Call, ScpiError
from catrlab_sim.world import World

_UNLEVELLED = 4
_HIGHEST_COAXIAL_HZ = 70e9


class _NamedTraces(AnalyzerDevice):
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


class Pna(_NamedTraces):
    """Also the E5080, P50xx and M980x, by `model`, which lack the commands that act on a selected name."""

    plus, no_error, quote = "+", '+0,"No error"', '"'
    first_trace, cw_types, segments_start_on = "CH1_S11_1", ("CW",), False

    segment_switches: ClassVar[dict[str, str]] = {**_NamedTraces.segment_switches, "BWIDth:PORT": "port bandwidth"}

    def __init__(self, world: World, model: str = "N5242A", firmware: str = "A.10.65.01") -> None:
        self._preset_power = "ON"  # this preference and the next outlive a preset
        self._reports_unlevelled = False
        super().__init__(world)
        self.identity = f"Keysight Technologies,{model},SIMULATED,{firmware}"
        self.drops_calibration = True
        self.hardware_condition = self.hardware_events = 0
        self.on("STATus:QUEStionable:INTegrity:HARDware[:EVENt]?", self._read_hardware_events)
        self.on("STATus:QUEStionable:INTegrity:HARDware:CONDition?", lambda call: f"+{self.hardware_condition}")
        self.on("SYSTem:ERRor:REPort:SUNLeveled", lambda call: setattr(self, "_reports_unlevelled", call.flag()))
        preference = "SYSTem:PREFerences:ITEM:PRESet:POWer[:STATe]"
        self.on(preference, lambda call: setattr(self, "_preset_power", call.choice("ON", "AUTO")))
        self.on(preference + "?", lambda call: self._preset_power)
        self.setting("SENSe#:COUPle", "coupling", lambda call: call.choice("ALL", "NONE"))
        self.setting("CALCulate#:FORMat", "trace_format", lambda call: call.choice("MLOGarithmic", "POLar"))
        self.on("CALCulate#:PARameter:MNUMber[:SELect]", self._select_number)
        self.on("CALCulate#:PARameter:MNUMber[:SELect]?", self._selected_number)
        self.on("SYSTem:MEASurement#:NAME?", lambda call: self.quoted(self._name_of(call.suffixes[0])))
        self.on("CALCulate#:MEASure#:PARameter", self._modify_numbered)
        self.on("SENSe#:X?", self.stimulus)
        self.on("CALCulate#:PARameter[:DEFine]:EXTended", self._define)
        self.on("CALCulate#:PARameter:MODify:EXTended", self._modify)
        self.on("CALCulate#:PARameter:CATalog:EXTended?", self.catalogue)
        self.on("CALCulate#:X?", self.stimulus)
        self.on("SENSe#:SWEep:MODE", self._set_mode)
        self.on("SENSe#:SWEep:MODE?", self._mode)
        self.on("SENSe#:SWEep:TIME", self._set_sweep_time)
        self.on("SENSe#:SWEep:TRIGger:MODE", self._set_trigger_mode)
        self.setting("SENSe#:SWEep:GROups:COUNt", "sweep_count", lambda call: whole(call, 1, 2_000_000))
        self.setting("SENSe#:AVERage:MODE", "average_mode", lambda call: call.choice("SWEep", "POINt"))
        self.setting(
            "TRIGger[:SEQuence]:SOURce",
            "trigger_source",
            lambda call: call.choice("IMMediate", "MANual", "EXTernal"),
        )
        self.on("MMEMory:LOAD", lambda call: self.recall(call.string()))
        self.on("SYSTem:CHANnels:CATalog?", lambda call: f'"{world.settings.analyzer.channel}"')
        self.on("SYSTem:MEASurement:CATalog?", self._measurement_numbers)
        self.on("CALCulate#:MEASure#:X?", self.stimulus)
        self.on("CALCulate#:MEASure#:DATA:SDATa?", self._numbered_data)
        self.on("SYSTem:ACTive:CHANnel?", lambda call: "+1")
        self.on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda call: "+4")
        if not model.startswith("N52"):
            self.lacks("CALCulate#:PARameter:SELect", "CALCulate#:PARameter:MODify:EXTended", "CALCulate#:DATA?")
        if firmware < "A.09.20":
            self.lacks("CALCulate#:X?")

    def preset(self) -> None:
        stays_off = self._preset_power == "AUTO" and not self.channel.output
        super().preset()
        self.channel.output, self.channel.generation = not stays_off, "ANAL"
        self._is_in_groups = False

    def recall(self, path: str) -> None:
        was_on = self.channel.output
        super().recall(path)
        self.channel.output = was_on

    @property
    def is_ramped(self) -> bool:
        """It steps by itself at a narrow bandwidth, and with extenders."""
        return super().is_ramped and self.channel.bandwidth_hz > 1e3 and self.channel.stop_hz <= _HIGHEST_COAXIAL_HZ

    def lose_level(self) -> None:
        self.hardware_events |= _UNLEVELLED
        if self._reports_unlevelled:
            super().lose_level()

    def clear_status(self, call: Call) -> None:
        super().clear_status(call)
        self.hardware_events = 0

    def abort(self, call: Call) -> None:
        """It ends a single sweep. A group begins again."""
        resumes = self._is_in_groups and self.busy_for_s() > 0
        super().abort(call)
        if resumes:
            self.trigger(self.channel.sweep_count)

    def data_query(self, call: Call) -> str | bytes:
        if call.choice("SDATa", "FDATa") == "SDAT" or self.channel.trace_format == "POL":
            return self.trace(self.selected_parameter())
        return self.numbers(to_db(self.values(self.selected_parameter())))

    def _read_hardware_events(self, call: Call) -> str:
        events, self.hardware_events = self.hardware_events, 0
        return f"+{events}"

    def real(self, value: float) -> str:
        mantissa, exponent = f"{value:+.11E}".split("E")
        return f"{mantissa}E{int(exponent):+04d}"

    def _measurement_numbers(self, call: Call) -> str:
        return '"{}"'.format(",".join(str(number + 1) for number in range(len(self.channel.traces))))

    def _numbered_data(self, call: Call) -> str | bytes:
        return self.trace(self.channel.traces[self._name_of(call.suffixes[1])])

    def _name_of(self, number: int) -> str:
        if not 1 <= number <= len(self.channel.traces):
            raise ScpiError(106, "Requested measurement not found")
        return list(self.channel.traces)[number - 1]

    def _select_number(self, call: Call) -> None:
        self.channel.selected = self._name_of(round(call.number()))

    def _selected_number(self, call: Call) -> str:
        self.selected_parameter()
        return f"+{list(self.channel.traces).index(str(self.channel.selected)) + 1}"

    def _modify_numbered(self, call: Call) -> None:
        self.channel.traces[self._name_of(call.suffixes[1])] = self._parameter(call.string())

    @staticmethod
    def _parameter(text: str) -> str:
        if not re.fullmatch(r"S[1-4][1-4]|[ab][1-4](/[ab][1-4])?,[1-4]", text):
            raise ScpiError(-224, "Illegal parameter value")
        return text

    def _define(self, call: Call) -> None:
        if call.string() in self.channel.traces:
            raise ScpiError(104, "Duplicate measurement name")
        self.channel.traces[call.string()] = self._parameter(call.text(1).strip("'\""))

    def _modify(self, call: Call) -> None:
        self.selected_parameter()
        self.channel.traces[str(self.channel.selected)] = self._parameter(call.string())

    def _set_sweep_time(self, call: Call) -> None:
        call.number()  # accepted, but the emulator always sweeps at its fastest

    def _set_trigger_mode(self, call: Call) -> None:
        call.choice("CHANnel", "SWEep", "POINt", "TRACe")  # all alike with the internal trigger

    def _set_mode(self, call: Call) -> None:
        channel, mode = self.channel, call.choice("HOLD", "CONTinuous", "GROups", "SINGle")
        channel.is_free_running, self._is_in_groups = mode == "CONT", mode == "GRO"
        if mode in ("SING", "GRO") and channel.trigger_source == "IMM":
            by_point = channel.average_count if channel.averaging and channel.average_mode == "POIN" else 1
            self.trigger(by_point * (channel.sweep_count if mode == "GRO" else 1))

    def _mode(self, call: Call) -> str:
        return "SING" if self.busy_for_s() > 0 else "CONT" if self.channel.is_free_running else "HOLD"


class RohdeSchwarz(_NamedTraces):
    quote, default_byte_order, most_averages = "'", "SWAP", 1000
    first_trace, cw_types, segments_start_on = "Trc1", ("POIN", "CW"), True
    segment_switches: ClassVar[dict[str, str]] = {**_NamedTraces.segment_switches, "SWEep:DWELl": "dwell"}

    def __init__(self, world: World, model: str = "ZNA") -> None:
        super().__init__(world)
        self.identity = f"Rohde{'&' if model == 'ZVA' else '-'}Schwarz,{model}26-4Port,SIMULATED,2.82"
        self.language = "SCPI"
        self.hardware_condition = self._condition_of_sweep = 0
        self.on(
            "STATus:QUEStionable:INTegrity:HARDware:CONDition?",
            lambda call: str(self.hardware_condition | self._condition_of_sweep),
        )
        self.on("SYSTem:ERRor:ALL?", self._all_errors)
        self.on("SYSTem:LANGuage?", lambda call: self.quoted(self.language))
        self.on("CALCulate#:PARameter:SDEFine", self._define)
        self.on("CALCulate#:PARameter:CATalog?", self.catalogue)
        self.on("CALCulate#:DATA:STIMulus?", self.stimulus)
        self.on("SENSe#:SEGMent:SWEep:TIME:SUM?", self.sweep_time)
        self.setting("SENSe#:SWEep:COUNt", "sweep_count", lambda call: whole(call, 1, 100_000))
        self.setting("INITiate#:CONTinuous", "is_free_running", Call.flag)
        self.setting(
            "TRIGger#[:SEQuence]:SOURce",
            "trigger_source",
            lambda call: call.choice("IMMediate", "MANual", "EXTernal"),
        )
        self.on("INITiate#[:IMMediate]", self._initiate)
        self.on("MMEMory:LOAD:STATe", lambda call: self.recall(call.string(1)))
        self.on("INSTrument:NSELect?", lambda call: "1")
        self.on("INSTrument:PORT:COUNt?", lambda call: "4")
        if model == "ZVA":
            self.on("INITiate#:SCOPe", self._set_scope)
            self.lacks("SENSe#:SWEep:GENeration", "SENSe#:SWEep:GENeration?")
        else:
            self.setting("SENSe#:AVERage:MODE", "average_mode", lambda call: call.choice("AUTO", "FLATten", "REDuce"))

    def trigger(self, sweeps: int) -> None:
        self._condition_of_sweep = 0
        super().trigger(sweeps)

    def lose_level(self) -> None:
        self._condition_of_sweep = _UNLEVELLED  # which bit it is here is unconfirmed

    def _all_errors(self, call: Call) -> str:
        errors, self.errors = self.errors, []
        return ",".join(errors) or self.no_error

    def _set_scope(self, call: Call) -> None:
        call.choice("ALL", "SINGle")  # alike, with one channel

    def _define(self, call: Call) -> None:
        parameter = call.string(1).upper()
        if waves := re.fullmatch(r"([AB][1-4])(D[1-4])?(?:(/[AB][1-4])(?(2)\2))?(?:SAM)?", parameter):
            # Which port drives where none is named is unconfirmed, so it is not made the convenient one.
            parameter = f"{waves[1]}{waves[3] or ''},{(waves[2] or 'D1')[1]}".lower()
        elif not re.fullmatch(r"S[1-4][1-4]", parameter):
            raise ScpiError(-222, "Data out of range")
        self.channel.selected = call.string()
        self.channel.traces[call.string()] = parameter

    def _initiate(self, call: Call) -> None:
        if self.channel.is_free_running:
            raise ScpiError(-213, "Init ignored")
        if self.channel.trigger_source == "IMM":
            self.trigger(self.channel.sweep_count)
