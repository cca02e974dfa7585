"""Rohde & Schwarz's ZNA, ZNB and ZVA."""

import re
from typing import ClassVar

from catrlab_sim.emulators.analyzer import whole
from catrlab_sim.emulators.named_traces import NamedTraces
from catrlab_sim.emulators.scpi import Call, ScpiError
from catrlab_sim.world import World

_UNLEVELLED = 4


class RohdeSchwarz(NamedTraces):
    quote, default_byte_order, most_averages = "'", "SWAP", 1000
    first_trace, cw_types, segments_start_on = "Trc1", ("POIN", "CW"), True
    segment_switches: ClassVar[dict[str, str]] = {**NamedTraces.segment_switches, "SWEep:DWELl": "dwell"}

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
            # The default source port is unconfirmed, so the emulator takes one that a driver cannot rely on.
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
