"""What the SCPI analysers have in common: the order of set-up, the abortable wait and the error queue."""

import re
from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np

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
from catrlab_drivers.scpi_link import ScpiLink
from catrlab_drivers.wire_text import fixed

_OPERATION_COMPLETE = 1
_ERROR_BITS = 4 | 8 | 16 | 32
_LOAD_S = 60.0  # a preset or recall may take this long
_MAX_ERRORS = 100


class AnalyzerOptions(Table):
    external_source: bool = False


def hertz(frequency_hz: float) -> str:
    return fixed(frequency_hz, 3)


def split_ratio(parameter: str) -> tuple[str, str, str] | None:
    """Numerator, divisor and source port of a ratio such as b2/a1,1; `None` for an S-parameter."""
    found = re.fullmatch(r"([ab]\d)/([ab](\d))(?:,(\d))?", parameter)
    return (found[1], found[2], found[4] or found[3]) if found else None


class ScpiAnalyzer(Analyzer):
    """A dialect supplies the commands; this class sends them."""

    family: ClassVar[str]
    identity_pattern: ClassVar[str]
    preset_command: ClassVar[str] = "SYST:PRES"
    abort_command: ClassVar[str] = "ABOR;*CLS"

    def __init__(self, link: ScpiLink, setup: AnalyzerSetup) -> None:
        self.name, self._link, self._channel = setup.name, link, setup.channel
        self._options = validated(AnalyzerOptions, setup.options, "analyzer.options")
        self._sense, self._calc = f"SENS{setup.channel}", f"CALC{setup.channel}"
        self._identity = ""
        self._request: SweepRequest | None = None
        self._points = 0
        self._is_sweeping = self._has_data = False

    @classmethod
    def from_setup(cls, setup: AnalyzerSetup, wiring: Wiring) -> Self:
        return cls(ScpiLink(setup, wiring.record), setup)

    @abstractmethod
    def _recall_command(self, path: str) -> str: ...

    @abstractmethod
    def _select_parameter(self, parameter: str) -> None: ...

    @abstractmethod
    def _stimulus_commands(self, request: SweepRequest) -> list[str]: ...

    @abstractmethod
    def _hold(self) -> None:
        """Stop sweeping, and wait for this program's triggers."""

    @abstractmethod
    def _averaging_and_format_commands(self, averages: int) -> list[str]: ...

    @abstractmethod
    def _trigger_commands(self, averages: int) -> str:
        """One whole average, from nothing."""

    @abstractmethod
    def _read_frequencies(self, request: SweepRequest) -> Reals: ...

    @abstractmethod
    def _read_values(self, request: SweepRequest) -> Complexes: ...

    def _sweep_time_s(self, request: SweepRequest) -> float | None:
        return self._link.query_number(f"{self._sense}:SWE:TIME?")

    def _is_calibrated(self) -> bool | None:
        return bool(self._link.query_number(f"{self._sense}:CORR?"))

    def _power_header(self, request: SweepRequest) -> str:
        return f"SOUR{self._channel}:POW"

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
        link.write("*CLS")
        if request.preset:
            self._apply("the preset", self.preset_command, is_slow=True)
        if request.recall is not None:
            self._apply(f"recalling {request.recall}", self._recall_command(request.recall), is_slow=True)
        self._hold()
        self._select_parameter(request.parameter)
        self._apply("the frequencies", *self._stimulus_commands(request))
        self._apply(
            "bandwidth, averaging and power",
            f"{sense}:BAND {fixed(request.if_bandwidth_hz, 3)}",
            f"{sense}:AVER:COUN {request.averages}",
            f"{sense}:AVER {'ON' if request.averages > 1 else 'OFF'}",
            *self._averaging_and_format_commands(request.averages),
            "FORM:BORD SWAP",
            *([] if request.power_dbm is None else [f"{self._power_header(request)} {fixed(request.power_dbm, 2)}"]),
        )
        if not self._options.external_source and not link.query_number("OUTP?"):
            raise InstrumentError(
                self.name,
                "its RF output is off, and catrlab never switches it on. Switch it on, or set "
                "analyzer.options.external_source = true if another source feeds the range.",
            )
        self._points = (
            round(link.query_number(f"{sense}:SWE:POIN?")) if request.kind != "list" else len(request.frequencies_hz)
        )
        averages = round(link.query_number(f"{sense}:AVER:COUN?"))
        sweep_s = self._sweep_time_s(request)
        settings = SweepSettings(
            frequencies_hz=tuple(self._read_frequencies(request).tolist()),
            if_bandwidth_hz=link.query_number(f"{sense}:BAND?"),
            averages=averages,
            power_dbm=link.query_number(f"{self._power_header(request)}?"),
            duration_s=None if sweep_s is None else sweep_s * averages,
            calibrated=self._is_calibrated(),
        )
        self._raise_errors("reading the settings back")
        link.query_number("*ESR?")  # reading clears it
        self._request = request
        return settings

    def start_sweep(self) -> None:
        request = self._configured()
        if self._is_sweeping:
            self.abort()
        self._is_sweeping, self._has_data = True, False
        self._link.write(f"{self._trigger_commands(request.averages)};*OPC")

    def is_sweeping(self) -> bool:
        if self._is_sweeping:
            status = int(self._link.query("*ESR?", r"\+?\d{1,3}"))
            if status & _ERROR_BITS:
                self._raise_errors("a sweep")
                raise InstrumentError(self.name, f"it flagged an error during a sweep (status {status}).")
            self._has_data = bool(status & _OPERATION_COMPLETE)
            self._is_sweeping = not self._has_data
        return self._is_sweeping

    def fetch(self) -> Complexes:
        if not self._has_data:
            raise InstrumentError(self.name, "there is no finished sweep to fetch.")
        values = self._read_values(self._configured())
        self._raise_errors("a sweep")
        return values

    def abort(self) -> None:
        self._is_sweeping = self._has_data = False
        self._link.write(self.abort_command)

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

    def _raise_errors(self, doing: str) -> None:
        errors = []
        for _ in range(_MAX_ERRORS):
            reply = self._link.query_error()
            if int(reply.split(",")[0]) == 0:
                break
            errors.append(reply)
        if errors:
            raise InstrumentError(self.name, f"it reports an error in {doing}: {'; '.join(errors[:3])}.")
