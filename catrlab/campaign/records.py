"""The records that a run stores one at a time: points, references and events."""

from collections.abc import Iterable
from dataclasses import dataclass

from catrlab.patterns import Complexes

DRIFT_REFERENCE = -1
CHECKED_EVENT = "checked"  # marks a passed check of the set-up. A resume reads it, and the user is not shown it


@dataclass(frozen=True, eq=False)
class Point:
    """One sweep at one place of the plan, with its read-back coordinates. `cross` is from a second receiver."""

    position_index: int
    angle_index: int
    position_mm: float
    angle_deg: float
    rate_deg_per_s: float
    time_s: float
    values: Complexes
    cross: Complexes | None = None

    def fields(self, session: int) -> dict[str, float]:
        """What is stored beside its values, by the name of the array."""
        return {
            "position_readback_mm": self.position_mm,
            "angle_readback_deg": self.angle_deg,
            "angle_rate_deg_per_s": self.rate_deg_per_s,
            "time_s": self.time_s,
            "session": session,
        }


@dataclass(frozen=True, eq=False)
class Reference:
    """A sweep at the drift reference angle, or the repeat of a stored point (`angle_index` of 0 or more)."""

    position_index: int
    angle_index: int
    session: int
    time_s: float
    values: Complexes


@dataclass(frozen=True)
class Event:
    """A line of the campaign's log."""

    time_s: float
    utc: str
    kind: str
    message: str


def drift_references(references: Iterable[Reference]) -> dict[tuple[int, int], list[Reference]]:
    """The drift references, grouped by cut and session."""
    groups: dict[tuple[int, int], list[Reference]] = {}
    for each in references:
        if each.angle_index == DRIFT_REFERENCE:
            groups.setdefault((each.position_index, each.session), []).append(each)
    return groups
