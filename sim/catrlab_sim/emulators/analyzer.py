"""One channel of a network analyser: coerced settings, timed sweeps, and averaging over earlier sweeps."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from catrlab.patterns import Complexes, Reals
from catrlab_sim.emulators.scpi import Call, ScpiDevice, ScpiError
from catrlab_sim.world import Sweep, World

_BANDWIDTHS_HZ = [step * 10.0**decade for decade in range(6) for step in (1, 1.5, 2, 3, 5, 7)] + [1e6]
# Plausible values, chosen by judgement. The waves are linear and complex.
_INCIDENT_WAVE = 0.03 * np.exp(0.7j)
_LEAKAGE = 0.2 * np.exp(2j)  # read by a receiver with no antenna connected
_POLARISATION_LEAK = 0.03 * np.exp(-1j)
_RANGE_DELAY_S = 30e-9  # extra delay of the range's path over the reference path


@dataclass
class Segment:
    start_hz: float
    stop_hz: float
    points: int
    is_on: bool = True
    bandwidth_hz: float = 100_000.0


@dataclass(frozen=True)
class Calibration:
    """The sweep that the error correction was made for."""

    sweep_type: str
    low_hz: float
    high_hz: float


@dataclass
class Channel:
    """The state that a preset restores. `traces` maps names to parameters.

    `segment_switches` holds what the segments set for themselves, such as "bandwidth", in the channel's place.
    """

    start_hz: float
    stop_hz: float
    cw_hz: float
    traces: dict[str, str]
    selected: str | None
    sweep_type: str = "LIN"
    points: int = 201
    segments: list[Segment] = field(default_factory=list)
    segment_switches: set[str] = field(default_factory=set)
    generation: str = "STEP"
    point_delay_s: float = 0.0
    calibration: Calibration | None = None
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
    coupling: str = "ALL"
    trace_format: str = "MLOG"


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
        self.drops_calibration = False  # when the sweep leaves the calibrated one; documented for the PNA alone
        self.preset()
        self._register()

    def preset(self) -> None:
        low_hz, high_hz = self._operator_band_hz
        self.channel = Channel(low_hz, high_hz, low_hz, {self.first_trace: "S11"}, self.first_trace)
        self.sweep: Sweep | None = None
        self._data: Complexes = np.zeros((2, 0), dtype=complex)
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
        self.on("SENSe#:CORRection[:STATe]", self._set_correction)
        self.on("SENSe#:CORRection[:STATe]?", lambda call: str(int(self.channel.calibration is not None)))
        self.on("ABORt", self.abort)
        self.on("FORMat:BORDer", lambda call: setattr(self, "byte_order", call.choice("NORMal", "SWAPped")))
        self.on("FORMat:BORDer?", lambda call: self.byte_order)

    def check_suffixes(self, header: str, suffixes: Sequence[int]) -> None:
        if header.startswith("SOUR") and suffixes[0] == 1:
            return  # channel 1 always exists; its power stands for the emulated channel's
        if header.startswith(("SENS", "CALC", "SOUR", "INIT")) and suffixes[0] != self.world.settings.analyzer.channel:
            raise ScpiError(-114, "Header suffix out of range")

    def _set_correction(self, call: Call) -> None:
        """Switching it on stands for a calibration with the present sweep."""
        swept_hz = self.frequencies_hz
        made = Calibration(self.channel.sweep_type, swept_hz.min(), swept_hz.max())
        self.channel.calibration = made if call.flag() else None

    def after_command(self) -> None:
        made = self.channel.calibration
        if made is not None and self.drops_calibration:
            swept_hz = self.frequencies_hz
            is_inside = made.low_hz <= swept_hz.min() and swept_hz.max() <= made.high_hz
            if self.channel.sweep_type != made.sweep_type or not is_inside:
                self.channel.calibration = None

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

    @property
    def bandwidth_in_use_hz(self) -> float:
        """Segments with bandwidths of their own are all swept at the widest."""
        channel = self.channel
        if channel.sweep_type == "SEGM" and "bandwidth" in channel.segment_switches:
            return max(each.bandwidth_hz for each in channel.segments)
        return channel.bandwidth_hz

    @property
    def is_ramped(self) -> bool:
        return self.channel.sweep_type == "LIN" and self.channel.generation == "ANAL"

    def sweep_time(self, call: Call) -> str:
        return self.real(len(self.frequencies_hz) * (1 / self.bandwidth_in_use_hz + self.channel.point_delay_s))

    def busy_for_s(self) -> float:
        return self.sweep.ends_s - self.world.clock.now() if self.sweep else 0.0

    def _retune(self, factor: float) -> None:
        self.channel.cw_hz *= factor
        bands: list[Channel | Segment] = [self.channel, *self.channel.segments]
        for band in bands:
            band.start_hz, band.stop_hz = factor * band.start_hz, factor * band.stop_hz

    def trigger(self, sweeps: int) -> None:
        self._collect()
        self._retune(self.world.retuning())
        frequencies_hz = self.frequencies_hz
        delay_s = self.world.settings.timing.trigger_latency_s
        delay_s += sweeps * len(frequencies_hz) * self.channel.point_delay_s
        self.sweep = self.world.start_sweep(frequencies_hz, self.bandwidth_in_use_hz, sweeps, delay_s)
        if self.world.analyzer_fails():
            self.lose_level()

    def lose_level(self) -> None:
        """Report an unlevelled source. That it reaches the error queue is unconfirmed."""
        self.report(ScpiError(-300, "Device-specific error: source unleveled"))

    def received(self, sweep: Sweep) -> Complexes:
        """Two rows: what the co-polar receiver gets in a sweep, and the cross-polar one.

        Unless the config connects a second receiver, that one gets only a leak of the first.
        """
        co_polar = self.world.result(sweep)
        is_connected = self.world.settings.same_sweep
        return np.array(
            [co_polar, self.world.result(sweep, "cross") if is_connected else _POLARISATION_LEAK * co_polar]
        )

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
        fresh = self.received(sweep) * (1.0 if self.channel.output else 1e-6)
        if self.is_ramped and len(sweep.frequencies_hz) > 1:
            # In a ramped sweep the delayed signal lags the receiver's tuning, and falls off the IF filter's centre.
            fresh = fresh * np.sinc((sweep.frequencies_hz[1] - sweep.frequencies_hz[0]) * _RANGE_DELAY_S)
        if kept > 0 and self._data.shape == fresh.shape:
            fresh = (kept * self._data + sweep.sweeps * fresh) / (kept + sweep.sweeps)
        self._data, self._averaged = fresh, max(kept, 0) + sweep.sweeps

    def selected_parameter(self) -> str:
        if self.channel.selected not in self.channel.traces:
            raise ScpiError(103, "CALC measurement selection set to none")
        return self.channel.traces[self.channel.selected]

    def values(self, parameter: str) -> Complexes:
        """`parameter` is one such as S21, or a wave or a ratio with its source port, as in b2/a1,1.

        The range lies between ports 1 and 2. With port 1 driving, the cross-polar signal comes in at port 3, and at
        port 1's own receiver too, as a two-port analyser would be wired.
        """
        if self.channel.is_free_running and self.sweep is None:
            began_s = self.world.clock.now() - len(self.frequencies_hz) / self.bandwidth_in_use_hz - 1e-6
            self.sweep = Sweep(self.frequencies_hz, self.bandwidth_in_use_hz, 1, began_s)
        self._collect()
        count = len(self.frequencies_hz)
        co_polar, cross_polar = self._data if self._data.shape[1] == count else np.zeros((2, count), dtype=complex)
        if parameter.startswith("S"):
            parameter = f"b{parameter[1]}/a{parameter[2]},{parameter[2]}"
        waves, _, source = parameter.partition(",")
        paths = {"b2,1": co_polar, "b1,2": co_polar, "b1,1": cross_polar, "b3,1": cross_polar, f"a{source},{source}": 1}
        wave, *divisor = (paths.get(f"{each},{source}", _LEAKAGE) * np.ones(count) for each in waves.split("/"))
        with np.errstate(all="ignore"):  # a trace that was never swept holds zeros
            return np.asarray(wave / divisor[0] if divisor else wave * _INCIDENT_WAVE, dtype=complex)

    def trace(self, parameter: str) -> str | bytes:
        parts = self.values(parameter).astype(np.complex64).view(np.float32)
        return self.numbers(np.nan_to_num(parts.astype(float), nan=9.91e37))

    def numbers(self, values: Reals) -> str | bytes:
        if not self.bits:
            return ",".join(f"{each:+.12E}" for each in values.tolist())
        payload = values.astype(f"{'>' if self.byte_order == 'NORM' else '<'}f{self.bits // 8}").tobytes()
        length = str(len(payload)).zfill(self.length_digits)
        return f"#{len(length)}{length}".encode() + payload


def whole(call: Call, lowest: int, highest: int) -> int:
    """Out-of-range counts are clamped, without an error."""
    return min(max(round(call.number()), lowest), highest)
