"""The Keysight PNA, and the models that speak its dialect."""

import re
from typing import ClassVar

from catrlab.patterns import to_db
from catrlab_sim.emulators.analyzer import whole
from catrlab_sim.emulators.named_traces import NamedTraces
from catrlab_sim.emulators.scpi import Call, ScpiError
from catrlab_sim.world import World

_UNLEVELLED = 4  # status bit
_HIGHEST_COAXIAL_HZ = 70e9  # above this, the emulator assumes extenders


class Pna(NamedTraces):
    """Also the E5080, P50xx and M980x, by `model`, which lack the commands that act on a selected name."""

    plus, no_error, quote = "+", '+0,"No error"', '"'
    first_trace, cw_types, segments_start_on = "CH1_S11_1", ("CW",), False

    segment_switches: ClassVar[dict[str, str]] = {**NamedTraces.segment_switches, "BWIDth:PORT": "port bandwidth"}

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
        """A PNA steps by itself at an IF bandwidth of 1 kHz or less, and with extenders."""
        return super().is_ramped and self.channel.bandwidth_hz > 1e3 and self.channel.stop_hz <= _HIGHEST_COAXIAL_HZ

    def lose_level(self) -> None:
        self.hardware_events |= _UNLEVELLED
        if self._reports_unlevelled:
            super().lose_level()

    def clear_status(self, call: Call) -> None:
        super().clear_status(call)
        self.hardware_events = 0

    def abort(self, call: Call) -> None:
        """ABOR ends a single sweep, but restarts a group of sweeps."""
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
