"""What the SCPI analysers have in common: the order of set-up, the read-back, the abortable wait and the errors."""

import re
from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from catrlab.config.table import Table, validated
from catrlab.instruments import (
    Analyzer,
    AnalyzerSetup,
    CommunicationError,
    InstrumentError,
    SweepRequest,
    SweepSettings,
    Wiring,
)
from catrlab.patterns import Complexes, Reals
from catrlab_drivers.scpi_parameters import Parameter, parameters_of
from catrlab_drivers.scpi_session import ScpiSession
from catrlab_drivers.scpi_source import Source
from catrlab_drivers.wire_text import fixed

# Bits of the standard event status register (IEEE 488.2).
_OPERATION_COMPLETE = 1
_ERROR_BITS = 4 | 8 | 16 | 32


class AnalyzerOptions(Table):
    external_source: bool = False
    ignore_hardware_status: int = Field(0, ge=0, le=0xFFFF)


def hertz(frequency_hz: float) -> str:
    return fixed(frequency_hz, 3)


class ScpiAnalyzer(Analyzer):
    """A dialect supplies the commands; this class sends them."""

    measures_cross = True
    family: ClassVar[str]
    identity_pattern: ClassVar[str]
    calibration_query: ClassVar[str] = "CORR?"
    hardware_queries: ClassVar[tuple[str, ...]] = ()  # for the faults that never reach the error queue

    def __init__(self, link: ScpiSession, setup: AnalyzerSetup) -> None:
        self.name, self._link, self._channel = setup.name, link, setup.channel
        self._options = validated(AnalyzerOptions, setup.options, "analyzer.options")
        self._source = Source(link, setup, self._power_header, may_be_off=self._options.external_source)
        self._sense, self._calc = f"SENS{setup.channel}", f"CALC{setup.channel}"
        self._identity = ""
        self._request: SweepRequest | None = None
        self._parameters: list[Parameter] = []
        self._points = 0
        self._is_sweeping = self._has_data = False
        self._can_ramp = False
        # Kept if a link fault interrupts the set-up, since the retry can no longer read it.
        self._was_calibrated = False

    @classmethod
    def from_setup(cls, setup: AnalyzerSetup, wiring: Wiring) -> Self:
        return cls(ScpiSession(setup, wiring.record), setup)

    @abstractmethod
    def _recall_command(self, path: str) -> str: ...

    @abstractmethod
    def _hold(self) -> None:
        """Stop sweeping, and wait for this program's triggers."""

    @abstractmethod
    def _define_traces(self) -> None: ...

    @abstractmethod
    def _stimulus_commands(self, request: SweepRequest) -> list[str]: ...

    @abstractmethod
    def _averaging_and_format_commands(self, averages: int) -> list[str]: ...

    @abstractmethod
    def _trigger_commands(self, averages: int) -> str:
        """The commands that restart the averaging and take one complete average."""

    @abstractmethod
    def _read_frequencies(self, request: SweepRequest, sweep_type: str) -> Reals: ...

    @abstractmethod
    def _read_definitions(self) -> list[str]:
        """What the traces of each parameter measure now, in the analyser's words."""

    @abstractmethod
    def _read_details(self, request: SweepRequest) -> dict[str, str]:
        """The dialect's part of `SweepSettings.details`."""

    @abstractmethod
    def _read_values(self, index: int) -> Complexes:
        """The complex values of the parameter at `index`."""

    def _preset(self) -> None:
        """Preset, and leave RF off. No way is known to keep it from coming on, so the same message ends it."""
        self._link.apply("the preset", "*RST;:OUTP OFF", is_slow=True)

    def _shape_sweep(self, request: SweepRequest) -> None:
        """Undo what the operator may have left on that changes how the points are taken."""
        # A ramped sweep changes frequency during the range's delay. A model without the command only steps.
        self._can_ramp = request.kind != "cw" and self._link.offer(f"{self._sense}:SWE:GEN STEP")

    def _calibrated_stimulus_commands(self, request: SweepRequest, sweep_type: str) -> list[str]:
        """The stimulus commands for a calibrated channel whose sweep is of `sweep_type`."""
        return self._stimulus_commands(request)

    def _sweep_time_s(self, sweep_type: str) -> float | None:
        return self._link.query_number(f"{self._sense}:SWE:TIME?")

    def _power_header(self, channel: int) -> str:
        return f"SOUR{channel}:POW"

    def _hardware_faults(self, status: int) -> dict[int, str]:
        """The bits of `status` that spoil a sweep, each with its meaning."""
        return {}

    def _abort_commands(self) -> str:
        return "ABOR;*CLS"

    def _reply_delay_s(self) -> float:
        """How long a running sweep may hold up a reply."""
        return 0.0

    def connect(self) -> str:
        self._identity = self._link.identify()
        if not re.search(self.identity_pattern, self._identity, re.IGNORECASE):
            raise CommunicationError(
                self.name,
                f"it says it is '{self._identity}', not {self.family}. Check the address and the driver.",
            )
        return self._identity

    def close(self) -> None:
        self._link.close()

    def configure(self, request: SweepRequest) -> SweepSettings:
        sense, link = self._sense, self._link
        self._request, self._is_sweeping, self._has_data = None, False, False
        self._parameters = parameters_of(request, self.name)
        link.write("*CLS")
        if request.preset:
            self._source.preset(self._preset)
        if request.recall is not None:
            self._source.recall(request.recall, self._recall_command(request.recall))
        self._hold()
        self._define_traces()
        self._set_stimulus(request)
        self._shape_sweep(request)
        self._link.apply(
            "bandwidth and averaging",
            f"{sense}:BAND {fixed(request.if_bandwidth_hz, 3)}",
            f"{sense}:AVER:COUN {request.averages}",
            f"{sense}:AVER {'ON' if request.averages > 1 else 'OFF'}",
            *self._averaging_and_format_commands(request.averages),
            "FORM:BORD SWAP",
        )
        self._source.make_ready(request)
        self._points = (
            round(link.query_number(f"{sense}:SWE:POIN?")) if request.kind != "list" else len(request.frequencies_hz)
        )
        settings = self._read_back(request)
        for query in ("*ESR?", *self.hardware_queries):
            link.query_number(query)  # reading clears what the set-up latched
        was_calibrated, self._was_calibrated = self._was_calibrated, False
        if was_calibrated and not settings.calibrated:
            raise InstrumentError(
                self.name,
                "its calibration went off when the sweep was set, as it does not cover these frequencies. "
                "Calibrate with this sweep, or begin with the correction off (in the saved state, if one is recalled).",
            )
        self._request = request
        return settings

    def read_settings(self) -> SweepSettings | None:
        return None if self._request is None else self._read_back(self._request)

    def read_settings_as_found(self, request: SweepRequest) -> SweepSettings:
        self._parameters, self._points = parameters_of(request, self.name), len(request.frequencies_hz)
        self._link.write("*CLS")  # clears any error left by the other process
        return self._read_back(request)

    def start_sweep(self) -> None:
        request = self._configured()
        if self._is_sweeping:
            self.abort()
        self._is_sweeping, self._has_data = True, False
        self._link.write(f"{self._trigger_commands(request.averages)};*OPC")

    def is_sweeping(self) -> bool:
        if self._is_sweeping:
            queries = ("*ESR?", *self.hardware_queries)
            reply = self._link.query(
                ";:".join(queries), ";".join([r"\+?\d{1,5}"] * len(queries)), self._reply_delay_s()
            )
            status, *hardware = map(int, reply.split(";"))
            if status & _ERROR_BITS:
                self._link.raise_errors("a sweep")
                raise InstrumentError(self.name, f"it flagged an error during a sweep (status {status}).")
            for each in hardware:
                self._raise_hardware_faults(each)
            self._has_data = bool(status & _OPERATION_COMPLETE)
            self._is_sweeping = not self._has_data
        return self._is_sweeping

    def fetch(self) -> Complexes:
        return self._fetch(0)

    def fetch_cross(self) -> Complexes:
        if self._configured().cross_parameter is None:
            raise InstrumentError(self.name, "it was given no second parameter to measure.")
        return self._fetch(1)

    def abort(self) -> None:
        self._is_sweeping = self._has_data = False
        self._link.write(self._abort_commands())

    def _set_stimulus(self, request: SweepRequest) -> None:
        if self._is_calibrated():
            sweep_type = self._read_sweep_type()
            if request.kind == "list" and sweep_type == "SEGM" and self._has_table(request):
                commands = []  # writing it afresh would leave the calibrated sweep for a moment
            else:
                commands = self._calibrated_stimulus_commands(request, sweep_type)
            self._was_calibrated = True
        else:
            commands = self._stimulus_commands(request)
        self._link.apply("the frequencies", *commands)

    def _has_table(self, request: SweepRequest) -> bool:
        self._link.write("FORM:DATA ASC")
        found_hz, wanted_hz = self._read_frequencies(request, "SEGM"), request.frequencies_hz
        return len(found_hz) == len(wanted_hz) and bool(np.allclose(found_hz, wanted_hz, rtol=1e-9, atol=1))

    def _read_back(self, request: SweepRequest) -> SweepSettings:
        sense, link = self._sense, self._link
        sweep_type = self._read_sweep_type()
        averages = round(link.query_number(f"{sense}:AVER:COUN?")) if link.query_number(f"{sense}:AVER?") else 1
        sweep_s = self._sweep_time_s(sweep_type)
        settings = SweepSettings(
            frequencies_hz=tuple(self._read_frequencies(request, sweep_type).tolist()),
            if_bandwidth_hz=link.query_number(f"{sense}:BAND?"),
            averages=averages,
            power_dbm=self._source.read_power_dbm(),
            duration_s=None if sweep_s is None else sweep_s * averages,
            calibrated=self._is_calibrated(),
            details={
                **dict(zip(("the parameter", "the second parameter"), self._read_definitions(), strict=False)),
                "the RF output": self._link.query_switch("OUTP?"),
                **({"the sweep mode": self._link.query_word(f"{sense}:SWE:GEN?")} if self._can_ramp else {}),
                **self._read_details(request),
            },
        )
        self._link.raise_errors("reading the settings back")
        return settings

    def _read_sweep_type(self) -> str:
        return self._link.query_word(f"{self._sense}:SWE:TYPE?")

    def _is_calibrated(self) -> bool:
        return bool(self._link.query_number(f"{self._sense}:{self.calibration_query}"))

    def _fetch(self, index: int) -> Complexes:
        if not self._has_data:
            raise InstrumentError(self.name, "there is no finished sweep to fetch.")
        values = self._read_values(index)
        self._link.raise_errors("a sweep")
        return values

    def _configured(self) -> SweepRequest:
        if self._request is None:
            raise InstrumentError(self.name, "it has not been configured.")
        return self._request

    def _linear_commands(self, start_hz: float, stop_hz: float, points: int) -> list[str]:
        sense = self._sense
        return [
            f"{sense}:SWE:TYPE LIN",
            f"{sense}:FREQ:STAR {hertz(start_hz)}",
            f"{sense}:FREQ:STOP {hertz(stop_hz)}",
            f"{sense}:SWE:POIN {points}",
        ]

    def _query_trace(self, query: str) -> Complexes:
        return self._link.query_numbers(query, 2 * self._points).view(np.complex128)

    def _raise_hardware_faults(self, status: int) -> None:
        ignored = self._options.ignore_hardware_status
        if faults := self._hardware_faults(status & ~ignored):
            raise InstrumentError(
                self.name,
                f"it reports {' and '.join(faults.values())}. Look at its screen, and check the power and the "
                "frequency reference. If that does no harm on this range, set "
                f"analyzer.options.ignore_hardware_status = {ignored | sum(faults)}.",
            )
