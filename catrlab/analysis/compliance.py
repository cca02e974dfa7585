"""Comparing one pattern, with its error bound, with one limit of a mask.

With the field E and its 95 % bound b, the true level lies between 20 log10(|E| - b) and 20 log10(|E| + b) dB. That
interval is widened by the uncertainty of the peak, or of the gain calibration, from which the limit counts. The
uncertainty that all the pattern's levels share cancels from the peak, and adds to that of the calibration.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from catrlab.analysis.bounded_cut import BoundedCut, Peak
from catrlab.correction.array_factor import spans
from catrlab.masks import Limit
from catrlab.patterns import Flags, Reals, to_db

# "outside" fails. Each of the others leaves the verdict open, and has its own remedy.
Cause = Literal["outside", "not measured", "no bound", "not correctable", "bound", "peak", "calibration"]


class LevelAtLimit(NamedTuple):
    """A level, and the lowest and highest that it may be, in the limit's unit. Margins are negative outside it.

    `margin_db` is that of the level with its bound, and `plain_margin_db` that of the level alone.
    """

    angle_deg: float
    level_db: float
    low_db: float
    high_db: float
    limit_db: float
    margin_db: float
    plain_margin_db: float


class Trouble(NamedTuple):
    spans_deg: list[tuple[float, float]]
    worst: LevelAtLimit


@dataclass(frozen=True)
class Held:
    """The outcome of one limit at one frequency.

    `closest` is the point with the least margin; `None` if no level could break the limit, or none was measured.
    """

    closest: LevelAtLimit | None
    troubles: dict[Cause, Trouble]
    rests_on_uncorrectable: bool


class Levels(NamedTuple):
    level_db: Reals
    low_db: Reals
    high_db: Reals

    def shifted(self, by_db: float) -> "Levels":
        return Levels(self.level_db + by_db, self.low_db + by_db, self.high_db + by_db)

    def from_peak(self, peak: Peak, *, is_co: bool) -> "Levels":
        """Relative to a peak, whose own error may have the opposite sign. Co-polar levels are limited to 0 dB."""
        levels = self.level_db - peak.level_db, self.low_db - peak.high_db, self.high_db - peak.low_db
        return Levels(*(np.minimum(each, 0 if is_co else np.inf) for each in levels))

    def widened(self, by_db: float) -> "Levels":
        """With an independent 95 % uncertainty added to each side, as a root sum of squares in dB."""
        below, above = (np.hypot(each - self.level_db, by_db) for each in (self.low_db, self.high_db))
        return Levels(self.level_db, self.level_db - below, self.level_db + above)

    def margins_db(self, limit: Limit, limit_db: Reals) -> tuple[Reals, Reals, Reals]:
        """The margins of the level alone, of the bound's worse end and of its better end."""
        if limit.side == "upper":
            return limit_db - self.level_db, limit_db - self.high_db, limit_db - self.low_db
        return self.level_db - limit_db, self.low_db - limit_db, self.high_db - limit_db


class GainOffset(NamedTuple):
    """The calibration at one frequency: level in dB + `db` = gain in dBi, with its 95 % uncertainty."""

    db: float
    uncertainty_db: float


def hold(cut: BoundedCut, limit: Limit, zero: Peak | GainOffset) -> Held:
    """Check the pattern at the limit's corners, on both sides of its steps, and finely between.

    `zero` is the peak for a limit in dB, or the calibration for one in dBi.
    """
    angles_deg, limit_db = _along(cut, limit)
    values, bound, correctable = cut.at(angles_deg)
    own = Levels(*(to_db(np.maximum(np.abs(values) + each, 0)) for each in (0, -bound, bound)))
    is_held = np.isfinite(limit_db)
    if isinstance(zero, Peak):
        own, levels = own.shifted(-zero.level_db), own.from_peak(zero, is_co=limit.channel == "co")
        if limit.channel == "co" and limit.side == "upper":
            is_held &= limit_db < 0  # the peak itself would always have the least margin, and say nothing
    else:
        own = own.shifted(zero.db)
        levels = own.widened(float(np.hypot(zero.uncertainty_db, cut.common.level_db)))
    plain_db, worst_db, best_db = levels.margins_db(limit, limit_db)
    _, own_worst_db, own_best_db = own.margins_db(limit, limit_db)

    is_measured, is_open = np.isfinite(values), (worst_db < 0) & (best_db >= 0)
    causes: dict[Cause, Flags] = {"outside": best_db < 0, "not measured": ~is_measured}
    if not (causes["outside"] & is_held).any():  # the undecided angles beside a failure are not reported
        causes["no bound"] = is_measured & (np.isnan(worst_db) | np.isnan(best_db))
        if (is_open & is_held & (own_worst_db < 0) & (own_best_db >= 0)).any():  # even if `zero` were exact
            causes["not correctable"], causes["bound"] = is_open & ~correctable, is_open & correctable
        else:
            causes["peak" if isinstance(zero, Peak) else "calibration"] = is_open

    def least(flags: Flags, margins_db: Reals) -> LevelAtLimit:
        row = np.flatnonzero(flags)[np.where(np.isnan(margins_db), plain_db, margins_db)[flags].argmin()]
        return LevelAtLimit(*(float(each[row]) for each in (angles_deg, *levels, limit_db, worst_db, plain_db)))

    troubles = {
        cause: Trouble(spans(angles_deg, flags), least(flags, best_db if cause == "outside" else worst_db))
        for cause in causes
        if (flags := causes[cause] & is_held).any()
    }
    is_seen = is_held & is_measured
    closest = least(is_seen, worst_db) if is_seen.any() else None
    return Held(closest, troubles, cut.bound is not None and bool((is_seen & ~correctable).any()))


def _along(cut: BoundedCut, limit: Limit) -> tuple[Reals, Reals]:
    """The angles to look at, and the limit there. A NaN follows each stretch, to keep it apart from the next."""
    all_deg, all_db = [], []
    for corners_deg, corners_db in limit.stretches():
        between_deg = cut.angles_between(corners_deg[0], corners_deg[-1])
        angles_deg = np.concatenate([corners_deg, between_deg])
        order = np.argsort(angles_deg, kind="stable")
        all_deg += [angles_deg[order], corners_deg[-1:]]
        all_db += [
            np.concatenate([corners_db, np.interp(between_deg, corners_deg, corners_db)])[order],
            np.full(1, np.nan),
        ]
    return np.concatenate(all_deg), np.concatenate(all_db)
