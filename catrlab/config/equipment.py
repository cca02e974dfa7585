"""The tables that describe the instruments: [analyzer], and one for each axis."""

import re
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, field_validator, model_validator

from catrlab.config.table import BACKSLASH_ADVICE, NotNegative, Number, Positive, Table
from catrlab.instruments import SweepRequest
from catrlab.kinematics import move_time_s

MAX_FREQUENCIES = 100_001  # points of a sweep. Chosen by judgement


def _no_escapes(text: str) -> str:
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(f"{text!r} holds a control character. {BACKSLASH_ADVICE}")
    return text


def _ordered_pair(limits: list[float]) -> list[float]:
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise ValueError(f"give the lowest and then the highest value, not {limits}.")
    return limits


def _plausible_ghz(value: float) -> float:
    if value > 10_000:
        raise ValueError(f"{value:g} GHz is above 10 THz. Is the value in Hz or MHz?")
    return value


Address = Annotated[str, Field(min_length=1), AfterValidator(_no_escapes)]
Limits = Annotated[list[Number], AfterValidator(_ordered_pair)]
Gigahertz = Annotated[float, Field(ge=1e-6), AfterValidator(_plausible_ghz)]


class LinearSweep(Table):
    start: Gigahertz
    stop: Gigahertz
    points: int = Field(ge=2, le=MAX_FREQUENCIES)

    @model_validator(mode="after")
    def _ascends(self) -> Self:
        if self.stop <= self.start:
            raise ValueError("stop must be above start.")
        return self


def _frequency_form(value: Any) -> str:
    return "<linear>" if isinstance(value, dict | LinearSweep) else "<list>" if isinstance(value, list) else "<cw>"


class AnalyzerTable(Table):
    driver: str
    resource: Address
    visa_backend: Annotated[str, AfterValidator(_no_escapes)] = "@py"
    channel: int = Field(1, ge=1, le=200)
    timeout_s: Positive = Field(5.0, le=3600)
    frequency_ghz: Annotated[
        Annotated[Gigahertz, Tag("<cw>")]
        | Annotated[list[Gigahertz], Field(min_length=1, max_length=MAX_FREQUENCIES), Tag("<list>")]
        | Annotated[LinearSweep, Tag("<linear>")],
        Discriminator(_frequency_form),
    ]
    parameter: str = "S21"
    cross_parameter: str | None = None
    if_bandwidth_hz: Positive = 100.0
    averages: int = Field(1, ge=1, le=999)
    power_dbm: float | None = Field(None, ge=-150, le=30)
    preset: bool = False
    recall: Address | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("parameter", "cross_parameter")
    @classmethod
    def _known_form(cls, text: str) -> str:
        if not re.fullmatch(r"[Ss][1-4][1-4]|[ab][1-4]/[ab][1-4](,[1-4])?", text):
            raise ValueError(
                f"'{text}' is neither an S-parameter such as S21 nor a ratio of waves such as b2/a1 "
                "(add the source port, as in b2/a1,1, where it is not that of the divisor)."
            )
        return text.replace("s", "S")

    @field_validator("frequency_ghz")
    @classmethod
    def _no_repeats(cls, value: Any) -> Any:
        if isinstance(value, list) and len(set(value)) < len(value):
            raise ValueError("a frequency is repeated.")
        return value

    def sweep(self) -> SweepRequest:
        """The sweep, with its frequencies ascending."""
        given = self.frequency_ghz
        kind: Literal["cw", "linear", "list"]
        if isinstance(given, LinearSweep):
            kind, ghz = "linear", np.linspace(given.start, given.stop, given.points)
        else:
            ghz = np.sort(np.atleast_1d(given))
            kind = "cw" if len(ghz) == 1 else "list"
        return SweepRequest(
            tuple(np.round(ghz * 1e9, 3).tolist()), kind, self.parameter, self.if_bandwidth_hz,
            self.averages, self.power_dbm, self.preset, self.recall, self.cross_parameter,
        )  # fmt: skip


@dataclass(frozen=True)
class Motion:
    """An axis's mechanics in its own unit, so that one piece of code serves every role."""

    role: str
    unit: Literal["mm", "deg"]
    limits: tuple[float, float]
    speed: float
    acceleration: float
    settle_s: float
    backlash: float
    tolerance: float
    sign: int
    zero_offset: float

    def to_controller(self, coordinate: float) -> float:
        return self.zero_offset + self.sign * coordinate

    def from_controller(self, reading: float) -> float:
        return self.sign * (reading - self.zero_offset) + 0.0  # adding zero turns -0.0 into 0.0

    def time_s(self, distance: float) -> float:
        return move_time_s(distance, self.speed, self.acceleration)

    def show(self, coordinate: float) -> str:
        return f"{round(coordinate, 6):.9g}{' mm' if self.unit == 'mm' else '°'}"


class AxisTable(Table):
    driver: str
    port: Address
    address: int | None = Field(None, ge=0, le=99)
    baud_rate: int | None = Field(None, gt=0, le=20_000_000)
    timeout_s: Positive | None = Field(None, le=3600)
    description: Address | None = None
    settle_s: NotNegative = 0.2
    sign: int = 1
    options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("sign")
    @classmethod
    def _is_a_sign(cls, value: int) -> int:
        if value not in (1, -1):
            raise ValueError(f"it must be 1 or -1, not {value}.")
        return value

    @abstractmethod
    def motion(self, role: str) -> Motion:
        """The mechanics, for the table that is named `role`."""


class StageTable(AxisTable):
    limits_mm: Limits
    speed_mm_per_s: Positive
    acceleration_mm_per_s2: Positive
    backlash_mm: NotNegative = 0.0
    approach: Literal["positive", "negative"] = "positive"
    tolerance_mm: Positive = 0.01
    zero_offset_mm: Number = 0.0

    def motion(self, role: str) -> Motion:
        return Motion(
            role, "mm", (self.limits_mm[0], self.limits_mm[1]), self.speed_mm_per_s,
            self.acceleration_mm_per_s2, self.settle_s, self.backlash_mm, self.tolerance_mm,
            self.sign, self.zero_offset_mm,
        )  # fmt: skip


class RotatorTable(AxisTable):
    limits_deg: Limits
    speed_deg_per_s: Positive
    acceleration_deg_per_s2: Positive
    backlash_deg: NotNegative = 0.0
    tolerance_deg: Positive = 0.01
    zero_offset_deg: Number = 0.0

    def motion(self, role: str) -> Motion:
        return Motion(
            role, "deg", (self.limits_deg[0], self.limits_deg[1]), self.speed_deg_per_s,
            self.acceleration_deg_per_s2, self.settle_s, self.backlash_deg, self.tolerance_deg,
            self.sign, self.zero_offset_deg,
        )  # fmt: skip


class TurnerTable(RotatorTable):
    """[roll] or [feed]: turns the antenna or the feed about the range's axis, and stands still during a cut."""

    approach: Literal["positive", "negative"] = "positive"
