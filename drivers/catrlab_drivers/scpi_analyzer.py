"""What the SCPI analysers have in common: the order of set-up, the read-back, the abortable wait and the errors."""

import re
from abc import abstractmethod
from dataclasses import dataclass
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
from catrlab_drivers.scpi_link import ScpiLink, error_code
from catrlab_drivers.scpi_parameters import Parameter, parameters_of
from catrlab_drivers.wire_text import fixed

_LOAD_S = 60.0  # a preset or recall may take this long
_OPERATION_COMPLETE = 1
_ERROR_BITS = 4 | 8 | 16 | 32
_NOT_UNDERSTOOD = range(100, 200)  # the codes of command errors
_POWER_STEP_DB = 0.1  # the coarsest to which a power is rounded


class AnalyzerOptions(Table):
    external_source: bool = False
    ignore_hardware_status: int = Field(0, ge=0, le=0xFFFF)


@dataclass(frozen=True)
class _Source:
    is_on: bool
    power_dbm: float


def hertz(frequency_hz: float) -> str:
    return fixed(frequency_hz, 3)


class ScpiAnalyzer(Analyzer):
    """A dialect supplies the commands; this class sends them."""

    measures_cross = True
    family: ClassVar[str]
    identity_pattern: ClassVar[str]
    calibration_query: ClassVar[str] = "CORR?"
    hardware_queries: ClassVar[tuple[str, ...]] = ()  # for the faults that never reach the error queue

    def __init__(self, link: ScpiLink, setup: AnalyzerSetup) -> None:
        self.name, self._link, self._channel = setup.name, link, setup.channel
        self._options = validated(AnalyzerOptions, setup.options, "analyzer.options")
        self._sense, self._calc = f"SENS{setup.channel}", f"CALC{setup.channel}"
        self._identity = ""
        self._request: SweepRequest | None = None
        self._parameters: list[Parameter] = []
        self._points = 0
        self._is_sweeping = self._has_data = False
        self._can_ramp = False
        # These two outlive a set-up that the link cut short, since the next try can no longer read them.
        self._before_preset: _Source | None = None
        self._was_calibrated = False

    @classmethod
    def from_setup(cls, setup: AnalyzerSetup, wiring: Wiring) -> Self:
        return cls(ScpiLink(setup, wiring.record), setup)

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
        """One whole average, from nothing."""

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
        """Of the parameter at `index`."""

    def _preset(self) -> None:
        """Preset, and leave RF off. No way is known to keep it from coming on, so the same message ends it."""
        self._apply("the preset", "*RST;:OUTP OFF", is_slow=True)

    def _shape_sweep(self, request: SweepRequest) -> None:
        """Undo what the operator may have left on that changes how the points are taken."""
        # A ramping source has moved on when its signal has crossed the range. A model without the command only steps.
        self._can_ramp = request.kind != "cw" and self._offer(f"{self._sense}:SWE:GEN STEP")

    def _calibrated_stimulus_commands(self, request: SweepRequest, sweep_type: str) -> list[str]:
        """For a channel that is calibrated, with a sweep of `sweep_type`."""
        return self._stimulus_commands(request)

    def _sweep_time_s(self, sweep_type: str) -> float | None:
        return self._link.query_number(f"{self._sense}:SWE:TIME?")

    def _power_header(self, channel: int) -> str:
        return f"SOUR{channel}:POW"

    def _hardware_faults(self, status: int) -> dict[int, str]:
        """The bits of `status` that spoil a sweep, each with its meaning."""
        return {}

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
        self._load_state(request)
        self._hold()
        self._define_traces()
        self._set_stimulus(request)
        self._shape_sweep(request)
        self._apply(
            "bandwidth and averaging",
            f"{sense}:BAND {fixed(request.if_bandwidth_hz, 3)}",
            f"{sense}:AVER:COUN {request.averages}",
            f"{sense}:AVER {'ON' if request.averages > 1 else 'OFF'}",
            *self._averaging_and_format_commands(request.averages),
            "FORM:BORD SWAP",
        )
        self._set_source(request)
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
                "Calibrate with this sweep, or run again to measure without calibration.",
            )
        self._request = request
        return settings

    def read_settings(self) -> SweepSettings | None:
        return None if self._request is None else self._read_back(self._request)

    def read_settings_as_found(self, request: SweepRequest) -> SweepSettings:
        self._parameters, self._points = parameters_of(request, self.name), len(request.frequencies_hz)
        self._link.write("*CLS")  # an error left by the other process is not one of this reading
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
                self._raise_errors("a sweep")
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

    def _abort_commands(self) -> str:
        return "ABOR;*CLS"

    def _load_state(self, request: SweepRequest) -> None:
        """Preset and recall. Neither may switch RF on, and after a preset it stays off until the power is set."""
        if not request.preset and request.recall is None:
            return
        is_on = self._before_preset.is_on if self._before_preset else self._check_rf()
        if request.preset:
            self._before_preset = self._before_preset or _Source(is_on, self._read_power_dbm())
            self._preset()
            # Channel 1 is the one that a preset leaves sweeping, whichever this driver uses.
            self._apply("the power", f"{self._power_header(1)} {fixed(self._before_preset.power_dbm, 2)}")
        if request.recall is not None:
            keep_off = "" if is_on and not request.preset else ";:OUTP OFF"
            self._apply(f"recalling {request.recall}", self._recall_command(request.recall) + keep_off, is_slow=True)

    def _set_source(self, request: SweepRequest) -> None:
        before, power_dbm = self._before_preset, request.power_dbm
        if before and power_dbm is None and request.recall is None:
            power_dbm = before.power_dbm
        if power_dbm is not None:
            self._apply("the power", f"{self._power_header(self._channel)} {fixed(power_dbm, 2)}")
        if before and before.is_on:
            if power_dbm is not None and (found_dbm := self._read_power_dbm()) > power_dbm + _POWER_STEP_DB:
                raise InstrumentError(
                    self.name,
                    f"after the preset it set {found_dbm:g} dBm when asked for {power_dbm:g} dBm, so its RF output "
                    "was left off. Set the power on its panel, and run without analyzer.preset.",
                )
            self._apply("the RF output", "OUTP ON")
        self._before_preset = None
        self._check_rf()

    def _check_rf(self) -> bool:
        """Whether RF is on. Raises if it is off though the range needs it."""
        is_on = bool(self._link.query_number("OUTP?"))
        if not (is_on or self._options.external_source):
            raise InstrumentError(
                self.name,
                "its RF output is off, and catrlab never switches it on. Switch it on, or set "
                "analyzer.options.external_source = true if another source feeds the range.",
            )
        return is_on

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
        self._apply("the frequencies", *commands)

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
            power_dbm=self._read_power_dbm(),
            duration_s=None if sweep_s is None else sweep_s * averages,
            calibrated=self._is_calibrated(),
            details={
                **dict(zip(("the parameter", "the second parameter"), self._read_definitions(), strict=False)),
                "the RF output": self._read_switch("OUTP?"),
                **({"the sweep mode": self._read_word(f"{sense}:SWE:GEN?")} if self._can_ramp else {}),
                **self._read_details(request),
            },
        )
        self._raise_errors("reading the settings back")
        return settings

    def _read_sweep_type(self) -> str:
        return self._read_word(f"{self._sense}:SWE:TYPE?")

    def _read_power_dbm(self) -> float:
        return self._link.query_number(f"{self._power_header(self._channel)}?")

    def _is_calibrated(self) -> bool:
        return bool(self._link.query_number(f"{self._sense}:{self.calibration_query}"))

    def _read_word(self, query: str) -> str:
        return self._link.query(query, "[A-Za-z]+").upper()

    def _read_switch(self, query: str) -> str:
        return "on" if self._link.query_number(query) else "off"

    def _fetch(self, index: int) -> Complexes:
        if not self._has_data:
            raise InstrumentError(self.name, "there is no finished sweep to fetch.")
        values = self._read_values(index)
        self._raise_errors("a sweep")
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

    def _await_completion(self, extra_s: float) -> None:
        self._link.query("*OPC?", r"\+?1", extra_s=extra_s)

    def _apply(self, what: str, *commands: str, is_slow: bool = False) -> None:
        for command in commands:
            self._link.write(command)
        if is_slow:
            self._await_completion(_LOAD_S)
        self._raise_errors(what)

    def _offer(self, command: str) -> bool:
        """Send a command that not every model of the family has, and say whether this one took it."""
        self._link.write(command)
        errors = self._link.read_errors()
        self._raise_any([each for each in errors if error_code(each) not in _NOT_UNDERSTOOD], command)
        return not errors

    def _raise_errors(self, doing: str) -> None:
        self._raise_any(self._link.read_errors(), doing)

    def _raise_any(self, errors: list[str], doing: str) -> None:
        if errors:
            raise InstrumentError(self.name, f"it reports an error in {doing}: {'; '.join(errors[:3])}.")

    def _raise_hardware_faults(self, status: int) -> None:
        ignored = self._options.ignore_hardware_status
        if faults := self._hardware_faults(status & ~ignored):
            raise InstrumentError(
                self.name,
                f"it reports {' and '.join(faults.values())}. Look at its screen, and check the power and the "
                "frequency reference. If that does no harm on this range, set "
                f"analyzer.options.ignore_hardware_status = {ignored | sum(faults)}.",
            )
