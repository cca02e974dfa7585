"""The limits that a specification sets on a pattern."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from catrlab.parts import Channel, Part
from catrlab.patterns import Reals
from catrlab.tolerances import SAME_PLANE_DEG

Side = Literal["upper", "lower"]


@dataclass(frozen=True, eq=False)
class Limit:
    """Straight lines between corners, in dBi or in dB from the co-polar peak.

    The angles ascend, and one that repeats makes a step. A level of NaN removes the limit between its neighbours.
    With no `plane_deg`, it holds in every plane.
    """

    side: Side
    is_dbi: bool
    angles_deg: Reals
    levels_db: Reals
    channel: Channel = "co"
    plane_deg: float | None = None

    @property
    def unit(self) -> str:
        return "dBi" if self.is_dbi else "dB"

    def holds_in(self, part: Part) -> bool:
        in_plane = self.plane_deg is None or abs(self.plane_deg - part.plane_deg) < SAME_PLANE_DEG
        return in_plane and self.channel == part.channel

    def stretches(self) -> list[tuple[Reals, Reals]]:
        """The angles and levels of each unbroken line."""
        edges = np.flatnonzero(np.diff(np.isfinite(self.levels_db), prepend=False, append=False))
        return [(self.angles_deg[a:b], self.levels_db[a:b]) for a, b in edges.reshape(-1, 2)]


@dataclass(frozen=True, eq=False)
class Mask:
    name: str
    limits: tuple[Limit, ...]
    warnings: tuple[str, ...] = ()

    def limits_in(self, part: Part) -> list[Limit]:
        return [each for each in self.limits if each.holds_in(part)]
