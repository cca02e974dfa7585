"""Instruments for dry runs: the driver interfaces, straight on the simulated range with no wire between."""

from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np

from catrlab.clocks import Clock
from catrlab.config.settings import Settings
from catrlab.errors import ConfigError
from catrlab.instruments import (
    Analyzer,
    Axis,
    Bench,
    CommunicationError,
    InstrumentError,
    MotionFault,
    SweepRequest,
    SweepSettings,
    Wiring,
)
from catrlab.parts import Channel
from catrlab.patterns import Complexes
from catrlab_sim.mechanism import Mechanism
from catrlab_sim.world import Sweep, World, true_pattern

_TIMEOUT_S = 2.0  # range time lost to an exchange with no reply; chosen by judgement
_SET_UP_QUERIES = 12  # exchanges that reading the analyser's settings is taken to need; chosen by judgement
_LINK_FAULTS = {
    "silence": "no reply came in time.",
    "late": "no reply came in time.",
    "garbled": "its reply was garbled.",
    "cut-off": "its reply was cut off.",
    "dropped": "the link was lost.",
}
_MOTION_FAULTS = {
    "limit_switch": "it ran into a limit switch.",
    "stall": "it stalled.",
    "lost_homing": "it has lost its homing.",
}


def simulated_bench(settings: Settings, clock: Clock) -> Bench:
    """The instruments of a dry run."""
    return _SimulatedBench(World(settings, clock, start_s=clock.now()))


class _SimulatedBench(Bench):
    def __init__(self, world: World) -> None:
        axes: dict[str, Axis] = {role: SimulatedAxis(world, each) for role, each in world.axes.items()}
        super().__init__(SimulatedAnalyzer(world), axes.pop("stage", None), **axes)
        self.turn_by_hand = world.turn_by_hand
        self.true_pattern = partial(true_pattern, world.settings)  # the truth for scoring a plan's dry runs


class _Simulated:
    def __init__(self, world: World, role: str) -> None:
        self.name = f"{role} (simulated)"
        self._world, self._role = world, role

    @classmethod
    def from_setup(cls, setup: object, wiring: Wiring) -> NoReturn:
        raise ConfigError("Simulated instruments are not named in a config. Use --dry-run.")

    def connect(self) -> str:
        self._one_way()
        self._reply()
        return f"catrlab SIMULATED {self._role}"

    def close(self) -> None:
        """There is no link to release."""

    def _one_way(self) -> None:
        self._world.clock.sleep(self._world.settings.timing.exchange_s / 2)

    def _reply(self) -> None:
        self._one_way()
        fault = self._world.exchange_fault()
        if fault:
            self._world.clock.sleep(0 if fault in ("garbled", "dropped") else _TIMEOUT_S)
            raise CommunicationError(self.name, _LINK_FAULTS[fault])


class SimulatedAnalyzer(_Simulated, Analyzer):
    measures_cross = True

    def __init__(self, world: World) -> None:
        super().__init__(world, "analyser")
        self._request = world.settings.analyzer.sweep()
        self._sweep: Sweep | None = None
        self._jitter = np.random.default_rng([world.settings.simulation.seed, 1])

    def configure(self, request: SweepRequest) -> SweepSettings:
        self._request = request
        self._reply()
        return self._settings()

    def read_settings(self) -> SweepSettings:
        self._world.clock.sleep((_SET_UP_QUERIES - 0.5) * self._world.settings.timing.exchange_s)
        self._reply()
        return self._settings()

    def _settings(self) -> SweepSettings:
        request = self._request
        duration_s = request.averages * len(request.frequencies_hz) / request.if_bandwidth_hz
        return SweepSettings(
            request.frequencies_hz, request.if_bandwidth_hz, request.averages, request.power_dbm, duration_s
        )

    def start_sweep(self) -> None:
        if (factor := self._world.retuning()) != 1:
            retuned_hz = tuple(factor * each for each in self._request.frequencies_hz)
            self._request = replace(self._request, frequencies_hz=retuned_hz)
        request, timing = self._request, self._world.settings.timing
        delay_s = timing.trigger_latency_s + self._jitter.normal(0, timing.jitter_s)
        self._sweep = self._world.start_sweep(
            np.array(request.frequencies_hz), request.if_bandwidth_hz, request.averages, delay_s
        )

    def is_sweeping(self) -> bool:
        self._one_way()
        is_sweeping = self._sweep is not None and self._world.clock.now() < self._sweep.ends_s
        self._reply()
        if self._world.analyzer_fails():
            raise InstrumentError(self.name, "it reports: source unlevelled.")
        return is_sweeping

    def fetch(self) -> Complexes:
        return self._fetch("co")

    def fetch_cross(self) -> Complexes:
        return self._fetch("cross")

    def _fetch(self, channel: Channel) -> Complexes:
        if self._sweep is None or self._world.clock.now() < self._sweep.ends_s:
            raise InstrumentError(self.name, "there is no finished sweep to fetch.")
        self._one_way()
        self._reply()
        return self._world.result(self._sweep, channel)

    def abort(self) -> None:
        self._sweep = None


class SimulatedAxis(_Simulated, Axis):
    def __init__(self, world: World, mechanism: Mechanism) -> None:
        super().__init__(world, mechanism.motion.role)
        self._mechanism = mechanism

    def set_speed(self, speed: float, acceleration: float) -> None:
        self._mechanism.speed, self._mechanism.acceleration = speed, acceleration
        self._reply()

    def start_move(self, target: float) -> None:
        self._one_way()
        self._raise_fault()
        low, high = self._mechanism.limits
        if not self._mechanism.is_homed:
            raise MotionFault(self.name, "it is not homed.")
        if not low <= target <= high:
            raise MotionFault(self.name, f"the target {target:g} is beyond its limits, {low:g} to {high:g}.")
        self._mechanism.start_move(target)
        self._reply()

    def is_moving(self) -> bool:
        self._one_way()
        is_moving = self._mechanism.is_moving
        self._reply()
        self._raise_fault()
        return is_moving

    def position(self) -> float:
        self._one_way()
        position = round(self._mechanism.position, 6)
        self._reply()
        return position

    def stop(self) -> None:
        self._mechanism.stop()

    def limits(self) -> tuple[float, float]:
        return self._mechanism.limits

    def is_homed(self) -> bool:
        return self._mechanism.is_homed

    def is_enabled(self) -> bool:
        return self._mechanism.fault is None

    def enable(self) -> None:
        self._mechanism.clear_fault()

    def start_home(self) -> None:
        self._mechanism.start_home()

    def _raise_fault(self) -> None:
        if self._mechanism.fault:
            raise MotionFault(self.name, _MOTION_FAULTS[self._mechanism.fault])
