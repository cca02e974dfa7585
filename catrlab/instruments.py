"""The interfaces that a driver implements, their errors, and the look-up of drivers. Public.

A driver only talks: no method waits for a move or a sweep. Deadlines, retries, travel limits, sign and
zero offset are catrlab's job, the same for every driver. See docs/writing-a-driver.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from importlib.metadata import entry_points
from typing import Any, Literal, Self

from catrlab.errors import CatrlabError, ConfigError
from catrlab.patterns import Complexes

__all__ = [
    "Analyzer",
    "AnalyzerSetup",
    "Axis",
    "AxisSetup",
    "CommunicationError",
    "InstrumentError",
    "MotionFault",
    "SweepRequest",
    "SweepSettings",
    "Wiring",
]


class InstrumentError(CatrlabError):
    """An instrument refused a command or reported an error. Not retried."""

    def __init__(self, instrument: str, problem: str) -> None:
        super().__init__(instrument, problem)
        self.instrument = instrument
        self.problem = problem

    def __str__(self) -> str:
        return f"The {self.instrument}: {self.problem}"


class CommunicationError(InstrumentError):
    """A time-out, a garbled reply or a lost link. Retried, after `close` and `connect`."""


class MotionFault(InstrumentError):
    """A limit switch, a stall or lost homing. Never retried."""


@dataclass(frozen=True)
class AnalyzerSetup:
    """How to reach an analyser. `name` is for messages; `options` is the config's table of that name."""

    name: str
    resource: str
    visa_backend: str = "@py"
    channel: int = 1
    timeout_s: float = 5.0
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class AxisSetup:
    """How to reach an axis. `None` leaves the choice to the driver; `description` is a file's text."""

    name: str
    unit: Literal["mm", "deg"]
    port: str
    address: int | None = None
    baud_rate: int | None = None
    timeout_s: float | None = None
    description: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


def _no_record(link: str, direction: str, data: bytes) -> None:
    return None


@dataclass(frozen=True)
class Wiring:
    """What the drivers of one bench share.

    Attributes
    ----------
    ports
        Open links by port name, so that two axes can use one.
    record
        Call it with the link's name, ">" for sent or "<" for received, and the bytes.
    """

    ports: dict[str, Any] = field(default_factory=dict)
    record: Callable[[str, str, bytes], None] = _no_record


@dataclass(frozen=True)
class SweepRequest:
    """What to measure at each point. Power and state are left alone unless they are asked for.

    `cross_parameter` is a second parameter to take in the same sweep. See `Analyzer.measures_cross`.
    """

    frequencies_hz: tuple[float, ...]
    kind: Literal["cw", "linear", "list"]
    parameter: str = "S21"
    if_bandwidth_hz: float = 100.0
    averages: int = 1
    power_dbm: float | None = None
    preset: bool = False
    recall: str | None = None
    cross_parameter: str | None = None


@dataclass(frozen=True)
class SweepSettings:
    """The settings as read back. `duration_s` covers all averages; `None` if the analyser cannot say.

    `details` is whatever else decides the values and must not change, such as {"RF output": "on"}.
    """

    frequencies_hz: tuple[float, ...]
    if_bandwidth_hz: float
    averages: int
    power_dbm: float | None = None
    duration_s: float | None = None
    calibrated: bool | None = None
    details: Mapping[str, str] = field(default_factory=dict, hash=False)


class _Instrument(ABC):
    name: str

    @abstractmethod
    def connect(self) -> str:
        """Open the link and return the identity. Changes nothing, and may be called again after `close`."""

    @abstractmethod
    def close(self) -> None:
        """Release the link. Safe in any state."""


class Analyzer(_Instrument):
    """A network analyser that measures one complex parameter, or two in one sweep."""

    measures_cross: bool = False
    """Whether it takes a request's `cross_parameter` and has `fetch_cross`. If not, such a request is refused."""

    @classmethod
    @abstractmethod
    def from_setup(cls, setup: AnalyzerSetup, wiring: Wiring) -> Self:
        """Build the driver and check its options. No I/O."""

    @abstractmethod
    def configure(self, request: SweepRequest) -> SweepSettings:
        """Set the sweep up, leave the analyser waiting for `start_sweep`, and read the settings back."""

    @abstractmethod
    def start_sweep(self) -> None:
        """Begin one acquisition, with a fresh average, and return at once."""

    @abstractmethod
    def is_sweeping(self) -> bool:
        """Whether the acquisition is still going on."""

    @abstractmethod
    def fetch(self) -> Complexes:
        """The finished acquisition: one linear complex value a frequency."""

    @abstractmethod
    def abort(self) -> None:
        """End an acquisition early."""

    def read_settings(self) -> SweepSettings | None:
        """The settings as they are now, read between sweeps and changing nothing. `None` if the driver cannot.

        While nobody touches the analyser, they are those that `configure` returned.
        """
        return None

    def read_settings_as_found(self, request: SweepRequest) -> SweepSettings | None:
        """As `read_settings`, but before `configure`, of an analyser that another process set up for `request`."""
        return None

    def fetch_cross(self) -> Complexes:
        """As `fetch`, for the `cross_parameter` of the same acquisition."""
        raise InstrumentError(self.name, "this driver measures only one parameter in a sweep.")


class Axis(_Instrument):
    """A linear or rotary axis, in mm or degrees, counted as its controller counts."""

    reads_position: bool = True
    """False where `position` is only a count kept by the host."""

    can_scan: bool = True
    """Whether it can set a speed and read its position while moving, as continuous sweeps need."""

    @classmethod
    @abstractmethod
    def from_setup(cls, setup: AxisSetup, wiring: Wiring) -> Self:
        """Build the driver and check its options. No I/O."""

    @abstractmethod
    def set_speed(self, speed: float, acceleration: float) -> None:
        """For the moves that follow, per second and per second squared."""

    @abstractmethod
    def start_move(self, target: float) -> None:
        """Begin an absolute move and return at once. Raises if the controller refuses it."""

    @abstractmethod
    def is_moving(self) -> bool:
        """Whether a move or homing is going on. Raises `MotionFault` if it ended in a fault."""

    @abstractmethod
    def position(self) -> float:
        """The measured position, where the controller has one."""

    @abstractmethod
    def stop(self) -> None:
        """Begin to brake. Must be sent even when an earlier exchange was cut short."""

    def limits(self) -> tuple[float, float] | None:
        """The controller's own travel limits, if it can tell."""
        return None

    def is_homed(self) -> bool | None:
        """`None` if the controller cannot tell."""
        return None

    def has_restarted(self) -> bool | None:
        """Whether the controller has been switched on afresh since this was last asked. `None` if it cannot tell.

        Needed only where `is_homed` cannot tell. A driver that answers must also fail any move after a restart.
        """
        return None

    def count_size(self) -> float | None:
        """The smallest step that it can be sent. `None` if unknown. Before `connect`, it answers without I/O."""
        return None

    def is_enabled(self) -> bool:
        """Whether the motor is powered and free of faults."""
        return True

    def enable(self) -> None:
        """Power the motor and clear faults, without moving. Only called at the operator's request."""
        return None

    def start_home(self) -> None:
        """Power the motor and begin to home. Only called at the operator's request."""
        raise InstrumentError(self.name, "this driver cannot home. Use the controller's own panel.")


@dataclass(frozen=True)
class Bench:
    """The instruments of a range. An axis that it lacks is `None`."""

    analyzer: Analyzer
    stage: Axis | None
    rotator: Axis
    roll: Axis | None = None
    feed: Axis | None = None

    @property
    def axes(self) -> dict[str, Axis]:
        """The axes that the bench has, by role."""
        found = {each.name: getattr(self, each.name) for each in fields(Bench)[1:]}
        return {role: axis for role, axis in found.items() if axis is not None}


def find_plugin(group: Literal["analyzers", "axes", "simulators"], name: str) -> Any:
    """What is registered under `name` in the entry-point group `catrlab.<group>`."""
    found = entry_points(group=f"catrlab.{group}")
    if name not in found.names:
        known = sorted(found.names)
        close = get_close_matches(name.lower(), known, n=1)
        hint = f" Did you mean '{close[0]}'?" if close else ""
        raise ConfigError(f"There is no driver '{name}' for {group}.{hint} Installed: {', '.join(known)}.")
    try:
        return found[name].load()
    except (ImportError, AttributeError) as error:
        raise ConfigError(f"The driver '{name}' cannot be loaded: {error}. Reinstall its package.") from error
