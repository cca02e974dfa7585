"""How far an error within the bound can move each beam figure.

With the field F and its bound b, which includes the uncertainty of the interpolation, the true magnitude lies between
the envelopes |F| - b and |F| + b. Each limit is the figure read on the envelope that moves it furthest, from a peak
whose own error has the opposite sign. The limits thus hold for any error within the bound, however it is correlated.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from catrlab.analysis.bounded import ratio_db
from catrlab.analysis.curve import (
    HALF_POWER_DB,
    LOBE_PROMINENCE_DB,
    MAIN_LOBE_FOOT_DB,
    Curve,
    is_on,
    missed_at_tops,
)
from catrlab.correction.preparation.main_beam import lobe_around
from catrlab.patterns import Reals, wrapped_deg

Limits = tuple[float, float]  # the lowest and the highest

OPEN: Limits = -math.inf, math.inf
_HALF_POWER, _PROMINENCE, _FOOT = (10 ** (each / 20) for each in (HALF_POWER_DB, LOBE_PROMINENCE_DB, MAIN_LOBE_FOOT_DB))
_NULL_POINTS = 4001  # across the gap between two beams, so that the grid adds under 0.1 % of it to a null's limits


class _Lobe(NamedTuple):
    """A maximum that may be a side lobe, between its two minima. If it `is_sure`, no error can flatten it."""

    top: int
    rows: slice
    is_sure: bool


class Envelope:
    """The limits of a curve's figures. Levels are in dB from the peak, and angles in degrees from the figure's own."""

    def __init__(self, curve: Curve, bound: Reals) -> None:
        """`bound` is at the curve's angles."""
        self._curve, self._sizes = curve, np.abs(curve.values)
        self._bound = bound + curve.uncertainty
        self._lower = np.maximum(self._sizes - self._bound, 0)
        self._upper = self._sizes + self._bound + missed_at_tops(self._sizes)
        highest = math.inf if curve.is_cut_off else float(self._upper[curve.turn].max())
        self._peak = float(self._lower[curve.turn].max()), highest

    def peak_db(self) -> Limits:
        """On the measured scale."""
        return ratio_db(self._peak[0], 1), ratio_db(self._peak[1], 1)

    def _from_peak_db(self, low: float, high: float) -> Limits:
        return ratio_db(low, self._peak[1]), ratio_db(high, self._peak[0])

    def top_deg(self, lobe: slice) -> Limits:
        """Where the true top of a beam may lie: wherever the upper envelope reaches the top of the lower one."""
        if self._curve.is_cut_off:
            return OPEN
        top = self._curve.top(lobe)
        least = self._lower[lobe].max()
        run = lobe_around(self._upper, top, least * _FOOT)
        return self._extent_deg(run.start + np.flatnonzero(self._upper[run] >= least), top)

    def _extent_deg(self, rows: NDArray[np.intp], origin: int) -> Limits:
        """From one point before these to one after."""
        first, last = np.clip([rows[0] - 1, rows[-1] + 1], 0, len(self._sizes) - 1)
        low_deg, high_deg = self._curve.angles_deg[[first, last]] - self._curve.angles_deg[origin]
        return float(low_deg), float(high_deg)

    def half_power_deg(self, lobe: slice) -> tuple[Limits, Limits]:
        """The changes of the pointing and of the width. Both half-power points count from one and the same top."""
        left_deg, right_deg = self._curve.half_power_edges_deg(lobe)
        middles_deg, widths_deg = [], []
        for top, peak in zip((self._lower[lobe].max(), self._upper[lobe].max()), self._peak, strict=True):
            half = top * _HALF_POWER
            inner, outer = (self._edges_deg(x, lobe, half, min(half, peak * _FOOT)) for x in (self._lower, self._upper))
            if inner is None or outer is None:
                return OPEN, OPEN
            middles_deg += [(outer[0] + inner[1]) / 2, (inner[0] + outer[1]) / 2]
            widths_deg += [inner[1] - inner[0], outer[1] - outer[0]]
        middle_deg, width_deg = (left_deg + right_deg) / 2, right_deg - left_deg
        return (
            (min(middles_deg) - middle_deg, max(middles_deg) - middle_deg),
            (min(widths_deg) - width_deg, max(widths_deg) - width_deg),
        )

    def _edges_deg(self, sizes: Reals, lobe: slice, half: float, foot: float) -> Limits | None:
        """Where one envelope of a lobe crosses `half`; `None` if it stays below, or above to the span's end."""
        top = lobe.start + int(sizes[lobe].argmax())
        if sizes[top] <= half:
            return None
        run = lobe_around(sizes, top, foot)
        first, last = run.start + np.flatnonzero(sizes[run] >= half)[[0, -1]]
        if first == 0 or last == len(sizes) - 1:
            return None
        left_deg, right_deg = (
            float(np.interp(half, sizes[rows], self._curve.angles_deg[rows]))
            for rows in ([first - 1, first], [last + 1, last])
        )
        return left_deg, right_deg

    def null(self, gap: slice, angle_deg: float) -> tuple[Limits, Limits]:
        """The angle and the depth of the null at `angle_deg`, in the gap between two beams.

        The true null lies wherever the lower envelope is under the least of the upper one. As for the figure, the field
        is taken as straight between points, which is wrong by up to an eighth of its second difference.
        """
        known_deg, values = self._curve.angles_deg[gap], self._curve.values[gap]
        angles_deg = np.sort(np.append(np.linspace(known_deg[0], known_deg[-1], _NULL_POINTS), angle_deg))
        bends = np.abs(np.diff(values, 2)) if len(values) > 2 else np.zeros(1)
        chord_error = np.pad(bends, 1, mode="edge")[: len(values)] / 8
        sizes = np.abs(np.interp(angles_deg, known_deg, values))
        bound = np.interp(angles_deg, known_deg, self._bound[gap] + chord_error)
        low, high = (sizes - bound).min(), (sizes + bound).min()
        first, last = np.flatnonzero(sizes - bound <= high)[[0, -1]]
        if first == 0 or last == len(sizes) - 1:
            return OPEN, self._from_peak_db(low, high)
        return (angles_deg[first - 1] - angle_deg, angles_deg[last + 1] - angle_deg), self._from_peak_db(low, high)

    @cached_property
    def _side_lobes(self) -> list[_Lobe]:
        """By ascending angle, with those that the span cuts off. A shoulder counts if an error can make it a lobe."""
        from scipy.signal import find_peaks

        tops, found = find_peaks(np.pad(self._sizes, 1, constant_values=-1), prominence=0)
        feet = np.stack([found["left_bases"], tops, found["right_bases"]], axis=1)
        is_inside = (tops > 1) & (tops < len(self._sizes))
        feet[is_inside] = np.clip(feet[is_inside], 1, len(self._sizes))  # only a cut-off lobe has a foot beyond

        def higher_foot(sizes: Reals) -> Reals:
            """The least of an envelope on each side of each top, out to its foot; the higher of the two."""
            least = np.minimum.reduceat(np.pad(sizes, (1, 2)), (feet + np.array([0, 0, 1])).ravel())
            return np.asarray(np.maximum(least[0::3], least[1::3]))

        is_possible = self._upper[tops - 1] >= _PROMINENCE * higher_foot(self._lower)
        is_sure = self._lower[tops - 1] > _PROMINENCE * higher_foot(self._upper)
        dips = np.concatenate([[0], find_peaks(-self._sizes)[0], [len(self._sizes) - 1]])
        after = np.clip(np.searchsorted(dips, tops - 1), 1, len(dips) - 1)
        main = self._curve.main_lobes()
        return [
            _Lobe(int(top), slice(dips[row - 1], dips[row] + 1), bool(sure))
            for top, row, sure in zip((tops - 1)[is_possible], after[is_possible], is_sure[is_possible], strict=True)
            if self._curve.turn[top] and not is_on(top, main)
        ]

    def first_side_lobe_db(self, beam: slice, top: int) -> Limits:
        """Of the lobe at `top`. Any that may be the first counts, out to one that surely is a lobe."""
        outwards = self._side_lobes[::-1] if top < beam.start else self._side_lobes
        low, high = math.inf, self._upper[top]
        for lobe in outwards:
            if (lobe.top < beam.start) == (top < beam.start) and 0 < lobe.top < len(self._sizes) - 1:
                low, high = min(low, self._lower[lobe.rows].max()), max(high, self._upper[lobe.rows].max())
                if lobe.is_sure:
                    return self._from_peak_db(min(low, self._lower[top]), high)
        return self._from_peak_db(0, high)

    @cached_property
    def _surest_side_lobe(self) -> float:
        """The magnitude that the highest side lobe has at least."""
        return max((float(self._lower[each.top]) for each in self._side_lobes if each.is_sure), default=0.0)

    def highest_side_lobe_db(self, top: int) -> Limits:
        """Of the lobe at `top`, or of any other that the bound lets be higher."""
        high = max([self._upper[top], *(self._upper[each.rows].max() for each in self._side_lobes)])
        return self._from_peak_db(self._surest_side_lobe, high)

    def highest_side_lobes_deg(self, top: int) -> list[tuple[float, Limits]]:
        """Each place at which the highest side lobe may lie: the angle of its top, and the limits from there.

        The lobe at `top` comes first. The list is empty if no lobe is sure.
        """
        if not self._surest_side_lobe:
            return []
        may_be = np.zeros(len(self._sizes), bool)
        for lobe in self._side_lobes:
            may_be[lobe.rows] = self._upper[lobe.rows] >= self._surest_side_lobe
        may_be[top] = True
        rows = np.flatnonzero(may_be)
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        tops = [top if top in run else int(run[self._sizes[run].argmax()]) for run in runs]
        places = sorted(zip(tops, runs, strict=True), key=lambda place: place[0] != top)
        return [(float(self._curve.angles_deg[each]), self._extent_deg(run, each)) for each, run in places]


def spanning_deg(places: list[tuple[float, Limits]], *, is_closed: bool) -> Limits:
    """The limits, from the first of these places, that hold them all. On a full turn they go the shorter way."""
    if not places:
        return OPEN
    apart_deg = np.array([angle_deg for angle_deg, _ in places]) - places[0][0]
    ends_deg = (wrapped_deg(apart_deg) if is_closed else apart_deg)[:, None] + [limits for _, limits in places]
    return float(ends_deg.min()), float(ends_deg.max())
