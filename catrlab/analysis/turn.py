"""Showing angles from elsewhere, such as those of a mask, on the same turn as a pattern."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from catrlab.patterns import Reals

_ROUNDING_DEG = 1e-6


@dataclass(frozen=True)
class Turn:
    """The 360° from `first_deg`, with both ends."""

    first_deg: float

    @classmethod
    def showing(cls, pattern_deg: Reals, other_deg: Reals) -> Self:
        """A turn that holds the pattern's angles: if possible with the others as they are, or else from -180° or 0°."""
        low_deg, high_deg = float(pattern_deg.min()), float(pattern_deg.max())
        slack_deg = (high_deg - low_deg) / max(1, len(pattern_deg) - 1) / 2  # read-back angles scatter about the ends
        both_deg = min(low_deg + slack_deg, float(other_deg.min())), max(high_deg - slack_deg, float(other_deg.max()))
        if both_deg[1] - both_deg[0] <= 360:
            return cls(max(both_deg[1] - 360, min(low_deg, both_deg[0])))
        for first_deg in (-180.0, 0.0):
            if first_deg - slack_deg <= low_deg and high_deg <= first_deg + 360 + slack_deg:
                return cls(first_deg)
        return cls(low_deg)

    def angle(self, angle_deg: float) -> float:
        if self.first_deg - _ROUNDING_DEG <= angle_deg <= self.first_deg + 360 + _ROUNDING_DEG:
            return angle_deg
        return self.first_deg + (angle_deg - self.first_deg) % 360

    def spans(self, spans_deg: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
        """In ascending order. A span that crosses the end of the turn becomes two."""
        found, last_deg = [], self.first_deg + 360
        for low_deg, high_deg in spans_deg:
            if self.angle(low_deg) == low_deg and self.angle(high_deg) == high_deg:
                found.append((low_deg, high_deg))
                continue
            shift_deg = 360 * math.floor((low_deg - self.first_deg) / 360)
            low, high = low_deg - shift_deg, high_deg - shift_deg
            found.append((low, min(high, last_deg)))
            if high > last_deg:
                found.append((self.first_deg, min(high - 360, last_deg)))
        return sorted(found)
