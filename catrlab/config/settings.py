"""The whole config, and the tables that describe the measurement."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, field_validator, model_validator

from catrlab.config.equipment import AnalyzerTable, AxisTable, Motion, RotatorTable, StageTable, TurnerTable
from catrlab.config.gate import GateRequest, gate_request
from catrlab.config.probe_table import ProbeTable
from catrlab.config.simulation import SimulationTable
from catrlab.config.table import NotNegative, Number, Positive, Table
from catrlab.errors import ConfigError
from catrlab.parts import CHANNELS, Channel, Part
from catrlab.patterns import Kind, Method, ScanName, Window, scan_name, wavelength_mm
from catrlab.tolerances import SAME_PLANE_DEG


def _is_a_goal(goal_db: float) -> float:
    if not -200 <= goal_db < 0:
        raise ValueError(f"it is an error level in dB from the peak, from -200 to 0, such as -65; not {goal_db:g}.")
    return goal_db


def check_goal_db(goal_db: float) -> None:
    """Refuse a goal given on the command line or to the API, by the same rule as `scan.goal_db`."""
    try:
        _is_a_goal(goal_db)
    except ValueError as error:
        raise ConfigError(f"The goal cannot be used: {error}") from None


class CampaignTable(Table):
    title: str = ""
    operator: str = ""
    notes: str = ""


class AntennaTable(Table):
    aperture_mm: Positive = Field(le=100_000)
    load: bool = False


class ScanTable(Table):
    positions_mm: list[Number] = Field(default_factory=lambda: [0.0], min_length=1, max_length=1000)
    planes_deg: list[Number] = Field(default_factory=lambda: [0.0], min_length=1, max_length=72)
    channels: list[Channel] | None = None
    start_deg: Number
    stop_deg: Number
    step_deg: Positive
    mode: Literal["stepped", "continuous"] = "stepped"
    back_and_forth: bool = False
    virtual_array: bool = False
    speed_deg_per_s: Positive | None = None
    goal_db: Annotated[float, AfterValidator(_is_a_goal)] | None = None
    goal_includes_beam: bool = False

    @field_validator("positions_mm")
    @classmethod
    def _distinct(cls, positions_mm: list[float]) -> list[float]:
        value, count = Counter(round(x, 3) for x in positions_mm).most_common(1)[0]
        if count > 1:
            raise ValueError(f"the position {value:g} mm is repeated. List each one once.")
        return positions_mm

    @field_validator("planes_deg")
    @classmethod
    def _distinct_planes(cls, planes_deg: list[float]) -> list[float]:
        for one, other in combinations(planes_deg, 2):
            if abs(math.remainder(one - other, 360)) < SAME_PLANE_DEG:
                raise ValueError(f"{one:g}° and {other:g}° are the same plane. List each one once.")
        return planes_deg

    @field_validator("channels")
    @classmethod
    def _has_co(cls, channels: list[Channel]) -> list[Channel]:
        if sorted(channels) not in (["co"], ["co", "cross"]):
            raise ValueError('give ["co"] or ["co", "cross"]. A cross-polar cut is corrected with the co-polar one.')
        return channels

    @model_validator(mode="after")
    def _has_a_span(self) -> Self:
        if self.angle_count < 2:
            raise ValueError("start_deg and stop_deg must be at least one step_deg apart.")
        if abs(self.stop_deg - self.start_deg) > 360:
            raise ValueError("start_deg and stop_deg are more than one turn apart.")
        if self.speed_deg_per_s is not None and self.mode == "stepped":
            raise ValueError('speed_deg_per_s is for mode = "continuous". Steps use rotator.speed_deg_per_s.')
        return self

    @property
    def angle_count(self) -> int:
        return math.floor(abs(self.stop_deg - self.start_deg) / self.step_deg + 1e-6) + 1


class DriftTable(Table):
    interval_s: Positive
    reference_deg: Number = 0.0
    cross_reference_deg: Number | None = None


class TimingTable(Table):
    exchange_s: NotNegative = Field(0.002, le=10)
    jitter_s: NotNegative = Field(0.0005, le=10)
    trigger_latency_s: NotNegative = Field(0.0, le=10)


class RecoveryTable(Table):
    retries: int = Field(8, ge=0, le=100)
    check_interval_s: Positive = 60.0
    turn_wait_s: Positive = 1800.0


class CorrectionTable(Table):
    method: Method = "auto"
    handedness: Literal[1, -1] | None = None
    noise_db: float | None = Field(None, ge=-200, lt=0)
    aperture_mm: Positive | None = None
    window: Window = "hamming"
    source_distance_mm: Positive | None = None
    far_field: bool = False
    common_error_db: float | None = Field(None, ge=-200, lt=0)
    gate: Annotated[GateRequest, PlainValidator(gate_request)] = "off"


class EmulationTable(Table):
    pace: NotNegative
    stage_settle_s: NotNegative = 0.0
    rotator_settle_s: NotNegative = 0.0
    roll_settle_s: NotNegative = 0.0
    feed_settle_s: NotNegative = 0.0
    hands_port: int | None = Field(None, ge=1, le=65535)


class Settings(Table):
    """Everything in a config file."""

    campaign: CampaignTable = CampaignTable()
    antenna: AntennaTable
    scan: ScanTable
    analyzer: AnalyzerTable
    stage: StageTable | None = None
    rotator: RotatorTable
    roll: TurnerTable | None = None
    feed: TurnerTable | None = None
    drift: DriftTable | None = None
    probe: ProbeTable = ProbeTable()
    timing: TimingTable = TimingTable()
    recovery: RecoveryTable = RecoveryTable()
    correction: CorrectionTable = CorrectionTable()
    simulation: SimulationTable = SimulationTable()
    emulation: EmulationTable | None = None

    @property
    def axes(self) -> dict[str, AxisTable]:
        """The table of each axis, by its role, which is the table's name."""
        return {role: table for role, table in self if isinstance(table, AxisTable)}

    @property
    def kind(self) -> Kind:
        return "probe" if self.probe.mounted else "virtual-array" if self.scan.virtual_array else "pattern"

    @property
    def scan_name(self) -> ScanName:
        return scan_name(self.kind, is_load=self.antenna.load)

    @property
    def same_sweep(self) -> bool:
        """Whether a second receiver gives the cross-polar channel."""
        return self.analyzer.cross_parameter is not None

    @property
    def parts(self) -> tuple[Part, ...]:
        """Each plane and channel, as they are listed."""
        channels = CHANNELS if self.same_sweep else sorted(self.scan.channels or CHANNELS[:1])
        return tuple(Part(plane_deg + 0.0, channel) for plane_deg in self.scan.planes_deg for channel in channels)

    @property
    def addresses(self) -> dict[str, str]:
        """Where each instrument is reached, by role. The emulators add "hands", the port for turns by hand."""
        addresses = {"analyzer": self.analyzer.resource} | {role: table.port for role, table in self.axes.items()}
        if self.emulation and self.emulation.hands_port:
            addresses["hands"] = str(self.emulation.hands_port)
        return addresses

    @property
    def shortest_wavelength_mm(self) -> float:
        return wavelength_mm(self.analyzer.sweep().frequencies_hz[-1])

    def as_probe_scan(self) -> Self:
        """With the plan of a probe scan: one angle, at each of many positions, co-polar in the first plane."""
        assert self.stage is not None
        positions_mm, angle_deg = self.probe.positions_mm(self.stage, self.shortest_wavelength_mm), self.probe.angle_deg
        scan = ScanTable.model_construct(positions_mm=positions_mm, start_deg=angle_deg, stop_deg=angle_deg, step_deg=1)
        return self.model_copy(
            update={
                "scan": scan.model_copy(update={"planes_deg": self.scan.planes_deg[:1]}),
                "analyzer": self.analyzer.model_copy(update={"cross_parameter": None}),
                "drift": None,
            }
        )

    def swept_mm(self) -> tuple[float, float]:
        """The interval along the stage that the simulated antenna's aperture covers during the scan."""
        scan, table = self.scan, self.simulation
        if self.probe.mounted:
            return min(scan.positions_mm), max(scan.positions_mm)
        angles_rad = np.radians(np.linspace(scan.start_deg, scan.stop_deg, 721) - table.pointing_deg)
        centres_mm = table.aperture_ahead_mm * np.sin(angles_rad) + table.aperture_aside_mm * np.cos(angles_rad)
        radius_mm = self.antenna.aperture_mm / 2
        low_mm, high_mm = float(centres_mm.min()) - radius_mm, float(centres_mm.max()) + radius_mm
        return min(scan.positions_mm) + low_mm, max(scan.positions_mm) + high_mm

    def readdressed(self, addresses: Mapping[str, str]) -> Self:
        """The same settings, with these instruments at other addresses."""
        if unknown := set(addresses) - set(self.addresses):
            raise ConfigError(f"'{unknown.pop()}' has no address. Known: {', '.join(self.addresses)}.")
        tables = {
            role: getattr(self, role).model_copy(update={"port" if role in self.axes else "resource": address})
            for role, address in addresses.items()
            if role != "hands"
        }
        if self.emulation and "hands" in addresses:
            if not addresses["hands"].isdecimal():
                raise ConfigError(f"The address of the emulators' hands is a port number, not '{addresses['hands']}'.")
            tables["emulation"] = self.emulation.model_copy(update={"hands_port": int(addresses["hands"])})
        return self.model_copy(update=tables)

    def motion(self, role: str) -> Motion:
        """An axis's mechanics in range time: a copy for the emulators has its settling times scaled."""
        motion = self.axes[role].motion(role)
        if self.emulation is None:
            return motion
        pace = self.emulation.pace
        return replace(motion, settle_s=motion.settle_s / pace if pace else getattr(self.emulation, f"{role}_settle_s"))

    @model_validator(mode="after")
    def _positions_and_stage_agree(self) -> Self:
        if self.stage is not None and "positions_mm" not in self.scan.model_fields_set:
            raise ValueError("'scan.positions_mm' is missing. Add it, or leave [stage] out to measure one cut.")
        if self.stage is None and len(self.scan.positions_mm) > 1:
            raise ValueError("several scan.positions_mm need a [stage]. Add one, or leave them out to measure one cut.")
        return self

    @model_validator(mode="after")
    def _virtual_array_can_be_made(self) -> Self:
        if not self.scan.virtual_array:
            return self
        if len(self.scan.positions_mm) != 2:
            raise ValueError(
                "scan.virtual_array needs two positions_mm: where the first cut is taken, and how far the stage may "
                "go in the second."
            )
        if self.scan.mode != "stepped":
            raise ValueError('scan.virtual_array moves the stage between the points, so it needs mode = "stepped".')
        if self.correction.method not in ("auto", "virtual-array") or self.correction.source_distance_mm:
            raise ValueError(
                "scan.virtual_array has its own correction, for a plane wave. Leave out correction.method and "
                "correction.source_distance_mm."
            )
        return self

    @model_validator(mode="after")
    def _probe_scan_can_be_made(self) -> Self:
        if self.probe.mounted and self.stage is None:
            raise ValueError("probe.mounted needs a [stage] to carry the probe.")
        if self.stage is not None and (self.probe.mounted or self.probe.step_mm):
            self.probe.positions_mm(self.stage, self.shortest_wavelength_mm)
        return self

    @model_validator(mode="after")
    def _channels_agree(self) -> Self:
        if self.same_sweep and self.scan.channels == ["co"]:
            raise ValueError('analyzer.cross_parameter gives a cross-polar channel, but scan.channels is ["co"].')
        if self.analyzer.cross_parameter == self.analyzer.parameter:
            raise ValueError("analyzer.cross_parameter is the same as analyzer.parameter. Name the second receiver.")
        return self

    @model_validator(mode="after")
    def _can_stop_at_goal(self) -> Self:
        if self.scan.goal_db is None:
            return self
        if len(self.scan.positions_mm) < 3:
            raise ValueError("scan.goal_db chooses how many positions to measure, so it needs three or more.")
        if self.correction.method != "auto":
            raise ValueError('scan.goal_db needs the error bound of correction.method = "auto".')
        if not self.same_sweep and "cross" in (self.scan.channels or ()):
            raise ValueError(
                "scan.goal_db cannot judge a cross-polar channel that is measured after the co-polar one. Use a second "
                "receiver (analyzer.cross_parameter), or choose the positions beforehand with `catrlab plan --config`."
            )
        if self.correction.common_error_db is not None and self.correction.common_error_db >= self.scan.goal_db:
            raise ValueError("scan.goal_db can never be met, as correction.common_error_db alone reaches it.")
        return self

    @model_validator(mode="after")
    def _distinct_axes(self) -> Self:
        for (role, one), (other_role, other) in combinations(self.axes.items(), 2):
            if one.port != other.port:
                continue
            if (one.driver, one.baud_rate) != (other.driver, other.baud_rate):
                raise ValueError(f"{role} and {other_role} share the port {one.port}, but not driver and baud_rate.")
            if len({(each.address or 1, str(each.options.get("axis", 1))) for each in (one, other)}) == 1:
                raise ValueError(
                    f"{role} and {other_role} are the same axis on {one.port}. Give each its own address or port."
                )
        return self
