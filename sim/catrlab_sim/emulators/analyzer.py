"""One channel of a network analyser: coerced settings, sweeps that take time, averaging that remembers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from catrlab.patterns import Complexes, Reals
from catrlab_sim.emulators.scpi import Call, ScpiDevice, ScpiError
from catrlab_sim.world import Sweep, World

_BANDWIDTHS_HZ = [step * 10.0**decade for decade in range(6) for step in (1, 1.5, 2, 3, 5, 7)] + [1e6]
_INCIDENT_WAVE = 0.03 * np.exp(0.7j)
_LEAKAGE = 0.2 * np.exp(2j)  # what any parameter but the range's path reads


@dataclass
class Segment:
    start_hz: float
    stop_hz: float
    points: int
    is_on: bool = True


@dataclass
class Channel:
    """The state that a preset restores. `traces` maps names to parameters."""

    start_hz: float
    stop_hz: float
    cw_hz: float
    traces: dict[str, str]
    selected: str | None
    sweep_type: str = "LIN"
    points: int = 201
    segments: list[Segment] = field(default_factory=list)
    bandwidth_hz: float = 10_000.0
    power_dbm: float = -10.0
    output: bool = True
    averaging: bool = False
    average_count: int = 1
    average_mode: str = "SWE"
    sweep_count: int = 1
    is_free_running: bool = True
    trigger_source: str = "IMM"
    averages_on_trigger: bool = False


class AnalyzerDevice(ScpiDevice):
    """The commands that the three dialects spell alike. The extender's band follows the config's."""

    first_trace: ClassVar[str]
    default_byte_order: ClassVar[str] = "NORM"
    fewest_points: ClassVar[int] = 1
    most_averages: ClassVar[int] = 65536
    length_digits: ClassVar[int] = 0  # of a block's header; 0 is as many as it takes
    cw_types: ClassVar[tuple[str, ...]] = ()
    saved_states = ("range",)  # the one file that can be recalled, with any folder and suffix

    def __init__(self, world: World) -> None:
        super().__init__(world)
        wanted_hz = world.settings.analyzer.sweep().frequencies_hz
        self._band_hz = 1e5, max(50e9, 1.1 * wanted_hz[-1])
        self._operator_band_hz = 0.95 * wanted_hz[0], 1.05 * wanted_hz[-1]
        self.bits, self.byte_order = 0, self.default_byte_order
        self.preset()
        self._register()

    def preset(self) -> None:
        low_hz, high_hz = self._operator_band_hz
        self.channel = Channel(low_hz, high_hz, low_hz, {self.first_trace: "S11"}, self.first_trace)
        self.sweep: Sweep | None = None
        self._data: Complexes = np.zeros(0, dtype=complex)
        self._averaged = 0

    def real(self, value: float) -> str:
        return f"{value:.12g}"

    def setting(self, header: str, name: str, parse: Callable[[Call], Any]) -> None:
        """Register a command and its query, for one field of the channel."""

        def query(call: Call) -> str:
            value = getattr(self.channel, name)
            if isinstance(value, bool | str):
                return str(int(value) if isinstance(value, bool) else value)
            return f"{self.plus}{value}" if isinstance(value, int) else self.real(value)

        self.on(header, lambda call: setattr(self.channel, name, parse(call)))
        self.on(header + "?", query)

    def frequency(self, call: Call, index: int = 0) -> float:
        return float(np.clip(call.number(index), *self._band_hz))

    def _register(self) -> None:
        def bandwidth(call: Call) -> float:
            return next((each for each in _BANDWIDTHS_HZ if each >= call.number()), _BANDWIDTHS_HZ[-1])

        def start(call: Call) -> float:
            self.channel.stop_hz = max(self.channel.stop_hz, self.frequency(call))
            return self.frequency(call)

        def stop(call: Call) -> float:
            self.channel.start_hz = min(self.channel.start_hz, self.frequency(call))
            return self.frequency(call)

        self.on("*RST", self._reset)
        self.on("SYSTem:PRESet", lambda call: self.preset())
        self.setting("SENSe#:FREQuency:STARt", "start_hz", start)
        self.setting("SENSe#:FREQuency:STOP", "stop_hz", stop)
        self.setting("SENSe#:SWEep:POINts", "points", lambda call: whole(call, self.fewest_points, 100_001))
        for spelling in ("BANDwidth", "BWIDth"):
            self.setting(f"SENSe#:{spelling}[:RESolution]", "bandwidth_hz", bandwidth)
        self.setting("SOURce#:POWer#[:LEVel]", "power_dbm", lambda call: float(np.clip(call.number(), -60, 10)))
        self.setting("OUTPut#[:STATe]", "output", Call.flag)
        self.setting("SENSe#:AVERage[:STATe]", "averaging", Call.flag)
        self.setting("SENSe#:AVERage:COUNt", "average_count", lambda call: whole(call, 1, self.most_averages))
        self.on("SENSe#:AVERage:CLEar", self._clear_average)
        self.on("SENSe#:SWEep:TYPE?", lambda call: self.channel.sweep_type)
        self.on("SENSe#:CORRection[:STATe]?", lambda call: "0")
        self.on("FORMat:BORDer", lambda call: setattr(self, "byte_order", call.choice("NORMal", "SWAPped")))
        self.on("FORMat:BORDer?", lambda call: self.byte_order)

    def check_suffixes(self, header: str, suffixes: Sequence[int]) -> None:
        if header.startswith(("SENS", "CALC", "SOUR", "INIT")) and suffixes[0] != self.world.settings.analyzer.channel:
            raise ScpiError(-114, "Header suffix out of range")

    def _reset(self, call: Call) -> None:
        self.preset()
        self.bits = 0

    def recall(self, path: str) -> None:
        if re.split(r"[\\/]", path)[-1].rsplit(".", 1)[0] not in self.saved_states:
            raise ScpiError(-256, "File name not found")
        self.preset()

    def set_sweep_type(self, sweep_type: str) -> None:
        if sweep_type == "SEGM" and not any(each.is_on for each in self.channel.segments):
            raise ScpiError(-221, "Settings conflict")
        self.channel.sweep_type = sweep_type

    @property
    def frequencies_hz(self) -> Reals:
        channel = self.channel
        if channel.sweep_type in self.cw_types:
            return np.full(channel.points, channel.cw_hz)
        on = [each for each in channel.segments if each.is_on and channel.sweep_type == "SEGM"]
        parts = on or [Segment(channel.start_hz, channel.stop_hz, channel.points)]
        return np.concatenate([np.linspace(each.start_hz, each.stop_hz, each.points) for each in parts])

    def sweep_time(self, call: Call) -> str:
        return self.real(len(self.frequencies_hz) / self.channel.bandwidth_hz)

    def busy_for_s(self) -> float:
        return self.sweep.ends_s - self.world.clock.now() if self.sweep else 0.0

    def trigger(self, sweeps: int) -> None:
        self._collect()
        latency_s = self.world.settings.timing.trigger_latency_s
        self.sweep = self.world.start_sweep(self.frequencies_hz, self.channel.bandwidth_hz, sweeps, latency_s)
        if self.world.analyzer_fails():
            self.report(ScpiError(-300, "Device-specific error: source unleveled"))

    def abort(self, call: Call) -> None:
        self._collect()
        self.sweep = None

    def _clear_average(self, call: Call) -> None:
        self._collect()
        self._averaged = 0

    def _collect(self) -> None:
        """Take a finished sweep into the trace. Until then the trace holds the one before."""
        if self.sweep is None or self.busy_for_s() > 0:
            return
        sweep, self.sweep = self.sweep, None
        kept = min(self._averaged, self.channel.average_count - sweep.sweeps) if self.channel.averaging else 0
        fresh = self.world.result(sweep) * (1.0 if self.channel.output else 1e-6)
        if kept > 0 and len(self._data) == len(fresh):
            fresh = (kept * self._data + sweep.sweeps * fresh) / (kept + sweep.sweeps)
        self._data, self._averaged = fresh, max(kept, 0) + sweep.sweeps

    def selected_parameter(self) -> str:
        if self.channel.selected not in self.channel.traces:
            raise ScpiError(103, "CALC measurement selection set to none")
        return self.channel.traces[self.channel.selected]

    def trace(self, parameter: str) -> str | bytes:
        """The range lies between ports 1 and 2. `parameter` is S21, a wave such as b2, or a ratio."""
        if self.channel.is_free_running and self.sweep is None:
            began_s = self.world.clock.now() - len(self.frequencies_hz) / self.channel.bandwidth_hz - 1e-6
            self.sweep = Sweep(self.frequencies_hz, self.channel.bandwidth_hz, 1, began_s)
        self._collect()
        count = len(self.frequencies_hz)
        path = self._data if len(self._data) == count else np.zeros(count, dtype=complex)
        readings = {
            "S21": path,
            "S12": path,
            "b2/a1": path,
            "b1/a2": path,
            "b2": path * _INCIDENT_WAVE,
            "a1": _INCIDENT_WAVE,
        }
        values = np.broadcast_to(readings.get(parameter, _LEAKAGE), count).astype(np.complex64)
        return self.numbers(np.nan_to_num(values.view(np.float32).astype(float), nan=9.91e37))

    def numbers(self, values: Reals) -> str | bytes:
        if not self.bits:
            return ",".join(f"{each:+.12E}" for each in values.tolist())
        payload = values.astype(f"{'>' if self.byte_order == 'NORM' else '<'}f{self.bits // 8}").tobytes()
        length = str(len(payload)).zfill(self.length_digits)
        return f"#{len(length)}{length}".encode() + payload


def whole(call: Call, lowest: int, highest: int) -> int:
    """Out-of-range counts are clamped, without an error."""
    return min(max(round(call.number()), lowest), highest)
