"""The whole config, and the tables that describe the measurement."""

import math
from collections import Counter
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from catrlab.config.equipment import AnalyzerTable, Motion, RotatorTable, StageTable
from catrlab.config.simulation import SimulationTable
from catrlab.config.table import NotNegative, Number, Positive, Table
from catrlab.patterns import Method, Window


class CampaignTable(Table):
    title: str = ""
    operator: str = ""
    notes: str = ""


class AntennaTable(Table):
    aperture_mm: Positive = Field(le=100_000)


class ScanTable(Table):
    positions_mm: list[Number] = Field(min_length=1, max_length=1000)
    start_deg: Number
    stop_deg: Number
    step_deg: Positive
    mode: Literal["stepped", "continuous"] = "stepped"
    back_and_forth: bool = False
    speed_deg_per_s: Positive | None = None

    @field_validator("positions_mm")
    @classmethod
    def _several_and_distinct(cls, positions_mm: list[float]) -> list[float]:
        if len(positions_mm) == 1:
            raise ValueError("there is only one position. A correction needs two or more; three are much better.")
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


class CorrectionTable(Table):
    method: Method = "auto"
    handedness: Literal[1, -1] | None = None
    noise_db: float | None = Field(None, ge=-200, lt=0)
    aperture_mm: Positive | None = None
    window: Window = "hamming"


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
    stage: StageTable
    rotator: RotatorTable
    drift: DriftTable | None = None
    timing: TimingTable = TimingTable()
    recovery: RecoveryTable = RecoveryTable()
    correction: CorrectionTable = CorrectionTable()
    simulation: SimulationTable = SimulationTable()
    emulation: EmulationTable | None = None

    def motion(self, role: Literal["stage", "rotator"]) -> Motion:
        """An axis's mechanics in range time: a copy for the emulators has its settling times scaled."""
        motion: Motion = getattr(self, role).motion
        if self.emulation is None:
            return motion
        pace = self.emulation.pace
        return replace(motion, settle_s=motion.settle_s / pace if pace else getattr(self.emulation, f"{role}_settle_s"))

    @model_validator(mode="after")
    def _two_axes(self) -> Self:
        stage, rotator = self.stage, self.rotator
        if stage.port == rotator.port:
            if (stage.driver, stage.baud_rate) != (rotator.driver, rotator.baud_rate):
                raise ValueError(f"stage and rotator share the port {stage.port}, but not driver and baud_rate.")
            axes = [(each.address or 1, str(each.options.get("axis", 1))) for each in (stage, rotator)]
            if axes[0] == axes[1]:
                raise ValueError(
                    f"stage and rotator are the same axis on {stage.port}. Give each its own address or port."
                )
        return self
