"""One figure of a pattern, with the values that its error bound allows."""

import math
from typing import Literal, NamedTuple

from catrlab.patterns import Correction

Doubt = Literal["uncorrectable", "swamped", "coarse"]


class Bounded(NamedTuple):
    """At 95 %, the true value lies from `low` to `high`. They are NaN with no bound, and infinite where it is open.

    `doubts` are those that the limits do not settle.
    """

    value: float
    low: float = math.nan
    high: float = math.nan
    doubts: tuple[Doubt, ...] = ()

    @property
    def uncertainty(self) -> float:
        """The larger side. It is NaN with no bound, and infinite if the figure is unknown."""
        return max(self.value - self.low, self.high - self.value)

    def widened(self, by: float) -> "Bounded":
        """With an independent 95 % uncertainty added to each side, as a root sum of squares."""
        below, above = (math.hypot(each - self.value, by) for each in (self.low, self.high))
        return self._replace(low=self.value - below, high=self.value + above)

    def doubted(self, *, is_blind: bool = False, is_coarse: bool = False) -> "Bounded":
        """With its doubts. A figure is swamped if the bound leaves one of its sides open."""
        found: dict[Doubt, bool] = {
            "uncorrectable": is_blind,
            "swamped": math.isinf(self.uncertainty),
            "coarse": is_coarse,
        }
        return self._replace(doubts=tuple(doubt for doubt, holds in found.items() if holds))


class CommonError(NamedTuple):
    """What a stage cannot see, so the bound leaves it out: one gain and one turn of the whole pattern (95 %)."""

    level_db: float = 0.0
    pointing_deg: float = 0.0

    @classmethod
    def of(cls, correction: Correction, index: int) -> "CommonError":
        """At one frequency. A correction that does not state it has it in its bound."""
        details, names = correction.details, ("level_uncertainty_db", "pointing_uncertainty_deg")
        return cls(*(float(details[name].values[index]) if name in details else 0.0 for name in names))


def uncertainty_name(name: str) -> str:
    """The key or column of a figure's uncertainty: `pointing_uncertainty_deg` for `pointing_deg`."""
    stem, unit = name.rsplit("_", 1)
    return f"{stem}_uncertainty_{'db' if unit == 'dbi' else unit}"


def ratio_db(size: float, reference: float) -> float:
    """20 log10 of a ratio of magnitudes. It is infinite where a bound has taken one of them to zero or below."""
    if size <= 0 or math.isinf(reference):
        return -math.inf
    return 20 * math.log10(size / reference) if reference > 0 else math.inf
