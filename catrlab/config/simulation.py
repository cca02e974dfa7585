"""The [simulation] table: the range that dry runs and emulators measure. A real run ignores it."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, PrivateAttr, model_validator

from catrlab.config.equipment import Address
from catrlab.config.table import NotNegative, Number, Positive, Table
from catrlab.stray_field import StrayField

ExchangeFault = Literal["silence", "late", "garbled", "cut-off", "dropped"]
Decibels = Annotated[float, Field(ge=-300, le=100)]

# Limits of a collimator, in its sides. Chosen by judgement, to hold every real one and to bound the simulation's size.
_DISTANCES = 0.5, 20.0
_FINEST_SURFACE = 0.005


class ScattererTable(Table):
    kind: Literal["strip", "point", "plane-wave"] = "strip"
    angle_deg: Number
    level_db: Decibels
    distance_mm: Positive = 1800.0
    height_mm: Number = 0.0
    phase_deg: Number = 0.0
    delay_ns: Number = 0.0
    tilt_deg: Number = 0.0
    across_db: Decibels = 0.0
    across_phase_deg: Number = 0.0


class PathTable(Table):
    level_db: Decibels
    delay_ns: Number | None = None
    phase_deg: Number = 0.0


class ShareTable(Table):
    level_db: Decibels
    phase_deg: Number = 0.0


class CollimatorTable(Table):
    width_mm: Positive
    distance_mm: Positive
    height_mm: Positive | None = None
    middle_mm: Number | None = None
    feed_taper_db: float = Field(-3.0, ge=-30, le=0)
    curvature_deg: float = Field(30.0, ge=-720, le=720)
    vertical_taper_db: float | None = Field(None, ge=-30, le=0)
    vertical_curvature_deg: float | None = Field(None, ge=-720, le=720)
    feed_aim_mm: Number = 0.0
    edges: Literal["plain", "serrated", "rolled"] = "serrated"
    edge_mm: Positive | None = None
    surface_rms_mm: NotNegative = 0.0
    correlation_mm: Positive | None = None
    seed: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _can_exist(self) -> Self:
        smaller_mm, larger_mm = sorted((self.width_mm, self.height_mm or self.width_mm))
        if self.edge_mm is not None and self.edges == "plain":
            raise ValueError('edge_mm is the depth of a serrated or rolled edge, but edges is "plain".')
        if self.edge_mm is not None and self.edge_mm > smaller_mm / 2:
            raise ValueError(f"edge_mm is the depth of each edge, so it can be {smaller_mm / 2:g} at most.")
        if abs(self.feed_aim_mm) > self.width_mm / 2:
            raise ValueError(f"feed_aim_mm lies beyond the rim, which is {self.width_mm / 2:g} mm from the axis.")
        low_mm, high_mm = _DISTANCES[0] * larger_mm, _DISTANCES[1] * smaller_mm
        if not low_mm <= self.distance_mm <= high_mm:
            raise ValueError(
                f"distance_mm must be at least {_DISTANCES[0]:g} times the longer side ({low_mm:g} mm), and at most "
                f"{_DISTANCES[1]:g} times the shorter one ({high_mm:g} mm)."
            )
        if self.correlation_mm is not None and self.correlation_mm < _FINEST_SURFACE * larger_mm:
            raise ValueError(f"correlation_mm must be at least {_FINEST_SURFACE * larger_mm:g} for this size.")
        return self


class FaultsTable(Table):
    exchange_rate: float = Field(0.0, ge=0, le=1)
    exchange_kinds: list[ExchangeFault] = Field(default_factory=lambda: list(get_args(ExchangeFault)), min_length=1)
    axis: Literal["stage", "rotator", "roll", "feed"] = "rotator"
    limit_switch_at_s: NotNegative | None = None
    stall_at_s: NotNegative | None = None
    lost_homing_at_s: NotNegative | None = None
    signal_loss_at_s: NotNegative | None = None
    not_finite_at_s: NotNegative | None = None
    analyzer_error_at_s: NotNegative | None = None
    nudge_at_s: NotNegative | None = None
    nudge_mm: Number = 0.3
    retune_at_s: NotNegative | None = None
    unturned: list[Literal["roll", "feed"]] = Field(default_factory=list)


class SimulationTable(Table):
    seed: int = Field(1, ge=0)
    antenna: Literal["aperture", "difference", "dipole", "omni", "end-fire"] = "aperture"
    steer_deg: float = Field(0.0, ge=-80, le=80)
    edge_taper_db: float = Field(-12.0, ge=-60, le=0)
    edge_taper_90_db: float | None = Field(None, ge=-60, le=0)
    cross_db: Decibels | None = None
    cross_plane_deg: Number = 45.0
    cross_on_axis: ShareTable | None = None
    aperture_ahead_mm: Number = 0.0
    aperture_aside_mm: Number = 0.0
    pointing_deg: Number = 0.0
    peak_db: Decibels = -20.0
    isotropic_db: Decibels | None = None
    noise_db_per_hz: Decibels = -100.0
    cable_phase_deg: NotNegative = 20.0
    restart_phase_deg: Number = 0.0
    drift_phase_deg: NotNegative = 0.0
    drift_amplitude_db: NotNegative = Field(0.0, le=60)
    drift_period_s: Positive = 600.0
    stage_error_mm: NotNegative = 0.0
    rotator_error_deg: NotNegative = 0.0
    stage_backlash_mm: NotNegative = 0.0
    rotator_backlash_deg: NotNegative = 0.0
    homed: bool = True
    source_distance_mm: Positive | None = None
    collimator: CollimatorTable | None = None
    leakage: PathTable | None = None
    standing_wave: PathTable | None = None
    scatterers: list[ScattererTable] = Field(default_factory=list, max_length=100)
    quiet_zone: Address | None = None
    faults: FaultsTable = FaultsTable()
    _stray_field: StrayField | None = PrivateAttr(None)

    @property
    def stray_field(self) -> StrayField | None:
        """The field that `quiet_zone` names, once it has been read."""
        return self._stray_field

    def with_stray_field(self, field: StrayField) -> Self:
        table = self.model_copy()
        table._stray_field = field
        return table

    @model_validator(mode="after")
    def _can_exist(self) -> Self:
        if self.steer_deg and self.antenna not in ("aperture", "difference"):
            raise ValueError(f'steer_deg is for an aperture, not for "{self.antenna}". pointing_deg turns any antenna.')
        for key in ("edge_taper_90_db", "cross_db", "cross_on_axis"):
            if getattr(self, key) is not None and self.antenna not in ("aperture", "difference"):
                raise ValueError(f'{key} is for an aperture, not for "{self.antenna}".')
        if self.standing_wave is not None and self.standing_wave.level_db > -1:
            raise ValueError("standing_wave.level_db is the loss of one round trip, so it must be -1 or less.")
        if self.collimator is not None and self.source_distance_mm is not None:
            raise ValueError("collimator and source_distance_mm each give the wanted wave. Leave one of them out.")
        if self.collimator is not None and self.quiet_zone is not None:
            raise ValueError("quiet_zone already holds the field of your own collimator. Leave out one of the two.")
        return self
