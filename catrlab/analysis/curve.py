"""A cut between its samples: its peak, its lobes, their half-power points and the nulls between them."""

from functools import cached_property

import numpy as np

from catrlab.correction.preparation.angles import unwrapped
from catrlab.correction.preparation.interpolation import Interpolated, finer
from catrlab.correction.preparation.main_beam import is_full_turn, lobe_around
from catrlab.patterns import Complexes, Reals, to_db

HALF_POWER_DB = -10 * np.log10(2)
# Levels are from the peak, and all are chosen by judgement.
LOBE_PROMINENCE_DB = 1.0  # a maximum that stands out less is ripple or noise on a slope
MAIN_LOBE_DB = -4.0  # a higher lobe is a beam, and not a side lobe
MAIN_LOBE_FOOT_DB = -6.0  # a dip that stays above this is ripple on one beam
_CUT_OFF_DB = 0.05  # a peak beyond the span must be this much above the end sample to count as cut off
_FLAT_DB = 1.0  # a pattern that varies by less has no peak to cut off


class Curve:
    """A finely interpolated cut. A full turn is repeated past its ends, and `turn` flags the 360° about its peak."""

    def __init__(self, angles_deg: Reals, values: Complexes) -> None:
        self.is_closed = len(values) > 3 and is_full_turn(np.linspace(angles_deg[0], angles_deg[-1], len(values)))
        self.is_cut_off = not self.is_closed and rises_past_its_end(values)
        self._lowest_deg = float(angles_deg[0])
        top_deg = angles_deg[np.abs(values).argmax()]
        if self.is_closed:
            once = angles_deg < angles_deg[0] + 360 - np.median(np.diff(angles_deg)) / 2
            angles_deg, values = (angles_deg[once] + [[-360], [0], [360]]).ravel(), np.tile(values[once], 3)
            near = np.abs(angles_deg - top_deg) <= 360
            angles_deg, values = angles_deg[near], values[near]
        self.step_deg = float(np.ptp(angles_deg)) / max(1, len(angles_deg) - 1)
        self.angles_deg = finer(angles_deg)
        self._interpolated = Interpolated(angles_deg, values)
        self.values = self._interpolated(self.angles_deg)
        offsets_deg = self.angles_deg - top_deg - 1e-6  # so that rounding cannot lose or double a back lobe
        self.turn = ((offsets_deg > -180) & (offsets_deg <= 180)) | (not self.is_closed)
        self.peak = int(np.where(self.turn, np.abs(self.values), 0).argmax())
        self.peak_db = float(to_db(self.values[self.peak]))
        self.level_db = to_db(self.values) - self.peak_db

    @cached_property
    def uncertainty(self) -> Reals:
        """Of the interpolation, as a magnitude."""
        return self._interpolated.uncertainty(self.angles_deg)

    def on_the_cut(self, angle_deg: float) -> float:
        return float(unwrapped(np.array(angle_deg), self._lowest_deg)) if self.is_closed else float(angle_deg)

    def top(self, lobe: slice) -> int:
        return int(lobe.start + self.level_db[lobe].argmax())

    @cached_property
    def high_lobes(self) -> list[slice]:
        """The lobes above `MAIN_LOBE_DB`, by ascending angle. On a full turn, each may appear more than once."""
        lobes, left_db = [], self.level_db.copy()
        while left_db.max() > MAIN_LOBE_DB:
            lobes.append(lobe := lobe_around(self.level_db, int(left_db.argmax()), MAIN_LOBE_FOOT_DB))
            left_db[lobe] = -np.inf
        return sorted(lobes, key=lambda lobe: lobe.start)

    def main_lobes(self) -> list[slice]:
        """The high lobes, each only once."""
        if not self.is_closed:
            return self.high_lobes
        whole = [lobe for lobe in self.high_lobes if lobe.start > 0 and lobe.stop < len(self.level_db)]
        return [x for x in self.high_lobes if is_on(self.peak, [x]) or (x in whole and self.turn[self.top(x)])]

    def half_power_edges_deg(self, lobe: slice) -> list[float]:
        """The outermost angles at which the lobe crosses half its peak power; fewer than two if the span ends first."""
        half_db = self.level_db[lobe].max() + HALF_POWER_DB
        run = lobe_around(self.level_db, self.top(lobe), min(half_db, MAIN_LOBE_FOOT_DB))
        first, last = run.start + np.flatnonzero(self.level_db[run] >= half_db)[[0, -1]]
        return [
            float(np.interp(half_db, self.level_db[[outer, inner]], self.angles_deg[[outer, inner]]))
            for outer, inner in ((first - 1, first), (last + 1, last))
            if 0 <= outer < len(self.level_db)
        ]

    def null_in(self, gap: slice) -> tuple[float, float]:
        """The angle in degrees and the depth in dB of the null in the gap between two lobes.

        A null is sharper than any grid, so it is taken where the line between two complex samples, v + t Δv, passes
        closest to zero: t = -Re(v Δv*) / |Δv|², limited to 0..1.
        """
        starts, steps = self.values[gap][:-1], np.diff(self.values[gap])
        shares = np.clip(-(starts * steps.conj()).real / np.maximum(np.abs(steps) ** 2, 1e-300), 0, 1)
        depths_db = to_db(starts + shares * steps) - self.peak_db
        row = int(depths_db.argmin())
        angle_deg = np.interp(row + shares[row], np.arange(len(steps) + 1), self.angles_deg[gap])
        return float(angle_deg), float(depths_db[row])


def is_on(index: int, lobes: list[slice]) -> bool:
    return any(lobe.start <= index < lobe.stop for lobe in lobes)


def rises_past_its_end(values: Complexes) -> bool:
    """Whether part of a turn is highest at an end of its span and still rises there, so that its peak lies beyond."""
    level_db, top = to_db(values), int(np.abs(values).argmax())
    if len(level_db) < 3 or 0 < top < len(level_db) - 1 or np.ptp(level_db) < _FLAT_DB:
        return False
    end, near, far = level_db[:3] if top == 0 else level_db[:-4:-1]
    bend = 2 * near - end - far
    slope = end - near - bend / 2
    # The parabola through the last three levels peaks slope² / (2 bend) dB above the end sample.
    return bool(slope > 0 and slope**2 > 2 * bend * _CUT_OFF_DB)


def missed_at_tops(sizes: Reals) -> Reals:
    """How far each maximum of an even grid lies below the top of its lobe; 0 at other points.

    The parabola through three magnitudes a, b, c peaks (a - c)² / (8 (2b - a - c)) above b.
    """
    missed, (before, here, after) = np.zeros(len(sizes)), (sizes[:-2], sizes[1:-1], sizes[2:])
    bend = 2 * here - before - after
    np.divide((before - after) ** 2, 8 * bend, out=missed[1:-1], where=(here >= before) & (here >= after) & (bend > 0))
    return missed
