"""What a correction records of how it was made: the typed view of `Correction.parameters`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

from catrlab.patterns import Correction


@dataclass(frozen=True)
class Record:
    """The names are the stored keys. A step that did nothing has left its fields at their defaults.

    Attributes
    ----------
    options
        The user's overrides, by the names in `Options`.
    leakage
        The path of the load's campaign when it was subtracted.
    gate, gate_ns
        The gate that was asked for, and the limits that it got.
    direction_offset_deg, source_distance_mm
        The backlash offset, and the distance whose parallax was taken out.
    handedness, handedness_certain
        Only of a method that compares fixed positions.
    moving_stage
        Whether the cuts were a two-cut array.
    """

    options: Mapping[str, Any] = field(default_factory=dict)
    excluded_mm: Sequence[float] = ()
    leakage: str | None = None
    remove_drift: bool = True
    gate: str | Sequence[float] | None = None
    gate_ns: Sequence[float] | None = None
    direction_offset_deg: float | None = None
    source_distance_mm: float | None = None
    handedness: int | None = None
    handedness_certain: bool | None = None
    moving_stage: bool = False

    @classmethod
    def of(cls, correction: Correction | None) -> Self:
        """Empty for no correction."""
        return cls.from_parameters({} if correction is None else correction.parameters)

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> Self:
        return cls(**{each.name: parameters[each.name] for each in fields(cls) if each.name in parameters})

    @property
    def is_gated(self) -> bool:
        return self.gate_ns is not None

    @property
    def has_load(self) -> bool:
        return self.leakage is not None

    @property
    def compares_positions(self) -> bool:
        return self.handedness is not None
