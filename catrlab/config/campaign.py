"""The whole config, and the tables that describe the measurement."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, field_validator, model_validator

from catrlab.config.equipment import AnalyzerTable, AxisTable, Motion, RotatorTable, StageTable
from catrlab.config.gate import GateRequest, gate_request
from catrlab.config.probe import ProbeTable
from catrlab.config.simulation import SimulationTable
from catrlab.config.table import NotNegative, Number, Positive, Table
from catrlab.errors import ConfigError
from catrlab.patterns import Method, Window, wavelength_mm


class CampaignTable(Table):
    title: str = ""
    operator: str = ""
    notes: str = ""


class AntennaTable(Table):
    aperture_mm: Positive = Field(le=100_000)
    load: bool = False


class ScanTable(Table):
    positions_mm: list[Number] = Field(default_factory=lambda: [0.0], min_length=1, max_length=1000)
    start_deg: Number
    stop_deg: Number
    step_deg: Positive
    mode: Literal["stepped", "continuous"] = "stepped"
    back_and_forth: bool = False
    speed_deg_per_s: Positive | None = None

    @field_validator("positions_mm")
    @classmethod
    def _distinct(cls, positions_mm: list[float]) -> list[float]:
        value, count = Counter(round(x, 3) for x in positions_mm).most_common(1)[0]
        if count > 1:
            raise ValueError(f"the position {value:g} mm is repeated. List each one once.")
        return positions_mm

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


class TimingTable(Table):
    exchange_s: NotNegative = Field(0.002, le=10)
    jitter_s: NotNegative = Field(0.0005, le=10)
    trigger_latency_s: NotNegative = Field(0.0, le=10)


class RecoveryTable(Table):
    retries: int = Field(8, ge=0, le=100)
    check_interval_s: Positive = 60.0


class CorrectionTable(Table):
    method: Method = "auto"
    handedness: Literal[1, -1] | None = None
    noise_db: float | None = Field(None, ge=-200, lt=0)
    aperture_mm: Positive | None = None
    window: Window = "hamming"
    source_distance_mm: Positive | None = None
    common_error_db: float | None = Field(None, ge=-200, lt=0)
    gate: Annotated[GateRequest, PlainValidator(gate_request)] = "off"


class EmulationTable(Table):
    pace: NotNegative
    stage_settle_s: NotNegative = 0.0
    rotator_settle_s: NotNegative = 0.0


class Settings(Table):
    """Everything in a config file."""

    campaign: CampaignTable = CampaignTable()
    antenna: AntennaTable
    scan: ScanTable
    analyzer: AnalyzerTable
    stage: StageTable | None = None
    rotator: RotatorTable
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
    def addresses(self) -> dict[str, str]:
        """Where each instrument is reached, by role."""
        return {"analyzer": self.analyzer.resource} | {role: table.port for role, table in self.axes.items()}

    @property
    def shortest_wavelength_mm(self) -> float:
        return wavelength_mm(self.analyzer.sweep().frequencies_hz[-1])

    def as_probe_scan(self) -> Self:
        """With the plan of a probe scan: one angle, at each of many positions."""
        assert self.stage is not None
        positions_mm, angle_deg = self.probe.positions_mm(self.stage, self.shortest_wavelength_mm), self.probe.angle_deg
        scan = ScanTable.model_construct(positions_mm=positions_mm, start_deg=angle_deg, stop_deg=angle_deg, step_deg=1)
        return self.model_copy(update={"scan": scan, "drift": None})

    def swept_mm(self) -> tuple[float, float]:
        """The stretch along the stage over which the simulated antenna passes."""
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
        }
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
    def _probe_scan_can_be_made(self) -> Self:
        if self.probe.mounted and self.stage is None:
            raise ValueError("probe.mounted needs a [stage] to carry the probe.")
        if self.stage is not None and (self.probe.mounted or self.probe.step_mm):
            self.probe.positions_mm(self.stage, self.shortest_wavelength_mm)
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
