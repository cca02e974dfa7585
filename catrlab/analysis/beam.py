"""The figures that describe any antenna's pattern: peak, pointing, half-power width, null and side lobes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from catrlab.correction.preparation.angles import in_order, lowest_angle_deg, unwrapped
from catrlab.correction.preparation.interpolation import FINER, Interpolated, finer
from catrlab.correction.preparation.main_beam import is_full_turn, lobe_around
from catrlab.patterns import Complexes, Flags, Reals, to_db, wrapped_deg

Shape = Literal["one beam", "shaped", "difference", "several beams", "omnidirectional", "flat"]
Doubt = Literal["uncorrectable", "swamped", "coarse"]

_HALF_POWER_DB = -10 * np.log10(2)
# What counts as a lobe or a null. Levels are from the peak, and all are chosen by judgement.
_LOBE_PROMINENCE_DB = 1.0  # a maximum that stands out less is ripple or noise on a slope
_MAIN_LOBE_DB = -4.0  # a higher lobe is a beam, and not a side lobe
_MAIN_LOBE_FOOT_DB = -6.0  # a dip that stays above this is ripple on one beam
_SHALLOWEST_NULL_DB = -10.0  # a dip between two beams must be deeper to be a null
_WIDEST_DIFFERENCE_DEG = 120.0  # between the two lobes of a difference pattern; a dipole's are 180° apart
_NEGATIVE_SIDE_WEIGHT = 1.3  # factor on a negative angle's distance from 0°, which breaks the tie of a symmetric pair
# When a figure is marked as doubtful. All are chosen by judgement.
_COARSE = 0.1  # interpolation uncertainty over the field there; it leaves the level open by about 1 dB
_DEEPEST_JUDGED_DB = -40.0  # a lower figure is judged as if it were this high, since a null is never sampled finely
_SWAMPED = 0.5  # error bound over the field there; it leaves the level open by +3.5 and -6 dB


@dataclass(frozen=True)
class BeamFigures:
    """Null and side lobes are in dB from the peak. A figure that the antenna or the span lacks is `None`.

    `pointing_deg` is midway between the half-power points, which noise moves less than the peak. Of several
    beams, the width and the null are those nearest to 0°. `doubts` names the figures not to be trusted, and why.
    """

    peak_db: float
    pointing_deg: float | None = None
    half_power_width_deg: float | None = None
    first_side_lobe_left_db: float | None = None
    first_side_lobe_right_db: float | None = None
    highest_side_lobe_db: float | None = None
    highest_side_lobe_deg: float | None = None
    shape: Shape = "one beam"
    null_deg: float | None = None
    null_depth_db: float | None = None
    doubts: Mapping[str, list[Doubt]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Reading:
    """A figure, the angles at which it was read, and the level from the peak on which it rests."""

    value: float
    angles_deg: tuple[float, ...]
    level_db: float


def in_one_piece(angles_deg: Reals, values: Complexes) -> tuple[Reals, Complexes]:
    """A cut in ascending order, with the 0/360 seam moved away from it and from its beam."""
    return in_order(angles_deg, values, lowest_angle_deg(angles_deg, values))


def beam_figures(
    angles_deg: Reals,
    values: Complexes,
    correctable: Flags | None = None,
    bound: Reals | None = None,
    *,
    keep_turn: bool = False,
) -> BeamFigures:
    """The figures of one cut, in any order. The complex values are interpolated, so they may fall between samples.

    `correctable` and `bound` are a correction's, at the same angles; they decide which figures are in doubt.
    With `keep_turn`, the angles must ascend with no jump, and the figures are given on their turn.
    """
    curve = _Curve(angles_deg, values) if keep_turn else _Curve(*in_one_piece(angles_deg, values))
    shape, readings = _read(curve)
    doubts: dict[str, list[Doubt]] = {}
    step_deg = float(np.ptp(curve.angles_deg)) / max(1, len(curve.angles_deg) - 1) * FINER
    for name, reading in readings.items():
        nearest = [int(np.abs(wrapped_deg(angles_deg - each)).argmin()) for each in reading.angles_deg]
        if correctable is not None and not correctable[nearest].all():
            doubts.setdefault(name, []).append("uncorrectable")
        if bound is not None and to_db(bound[nearest].max() / _SWAMPED) > curve.peak_db + reading.level_db:
            doubts.setdefault(name, []).append("swamped")
        if curve.is_coarse_at(reading, step_deg):
            doubts.setdefault(name, []).append("coarse")
    figures: dict[str, Any] = {name: reading.value for name, reading in readings.items()}
    return BeamFigures(**figures, shape=shape, doubts=doubts)


def _off_boresight_deg(angle_deg: float) -> float:
    """The distance from 0°, biased so that the positive one of a symmetric pair wins before and after correction."""
    offset_deg = float(wrapped_deg(angle_deg))
    return max(offset_deg, -_NEGATIVE_SIDE_WEIGHT * offset_deg)


class _Curve:
    """A finely interpolated cut. A full turn is repeated past its ends, and `turn` flags the 360° about its peak."""

    def __init__(self, angles_deg: Reals, values: Complexes) -> None:
        self.is_closed = len(values) > 3 and is_full_turn(np.linspace(angles_deg[0], angles_deg[-1], len(values)))
        self._lowest_deg = float(angles_deg[0])
        top_deg = angles_deg[np.abs(values).argmax()]
        if self.is_closed:
            once = angles_deg < angles_deg[0] + 360 - np.median(np.diff(angles_deg)) / 2
            angles_deg, values = (angles_deg[once] + [[-360], [0], [360]]).ravel(), np.tile(values[once], 3)
            near = np.abs(angles_deg - top_deg) <= 360
            angles_deg, values = angles_deg[near], values[near]
        self.angles_deg = finer(angles_deg)
        self._interpolated = Interpolated(angles_deg, values)
        self.values = self._interpolated(self.angles_deg)
        offsets_deg = self.angles_deg - top_deg - 1e-6  # so that rounding cannot lose or double a back lobe
        self.turn = ((offsets_deg > -180) & (offsets_deg <= 180)) | (not self.is_closed)
        self.peak = int(np.where(self.turn, np.abs(self.values), 0).argmax())
        self.peak_db = float(to_db(self.values[self.peak]))
        self.level_db = to_db(self.values) - self.peak_db

    @cached_property
    def _uncertainty(self) -> Reals:
        return self._interpolated.uncertainty(self.angles_deg)

    def is_coarse_at(self, reading: _Reading, step_deg: float) -> bool:
        """Whether the samples within a step of a figure are too far apart to fix its level."""
        is_near = (np.abs(wrapped_deg(self.angles_deg[:, None] - reading.angles_deg)) <= step_deg).any(axis=1)
        level_db = self.peak_db + max(reading.level_db, _DEEPEST_JUDGED_DB)
        return bool(to_db(self._uncertainty[is_near].max(initial=0) / _COARSE) > level_db)

    def on_the_cut(self, angle_deg: float) -> float:
        return float(unwrapped(np.array(angle_deg), self._lowest_deg)) if self.is_closed else float(angle_deg)

    def top(self, lobe: slice) -> int:
        return int(lobe.start + self.level_db[lobe].argmax())

    def level_at(self, index: int) -> _Reading:
        return _Reading(float(self.level_db[index]), (self.angles_deg[index],), self.level_db[index])

    @cached_property
    def high_lobes(self) -> list[slice]:
        """The lobes above `_MAIN_LOBE_DB`, by ascending angle. On a full turn, each may appear more than once."""
        lobes, left_db = [], self.level_db.copy()
        while left_db.max() > _MAIN_LOBE_DB:
            lobes.append(lobe := lobe_around(self.level_db, int(left_db.argmax()), _MAIN_LOBE_FOOT_DB))
            left_db[lobe] = -np.inf
        return sorted(lobes, key=lambda lobe: lobe.start)

    def main_lobes(self) -> list[slice]:
        """The high lobes, each only once."""
        if not self.is_closed:
            return self.high_lobes
        whole = [lobe for lobe in self.high_lobes if lobe.start > 0 and lobe.stop < len(self.level_db)]
        return [x for x in self.high_lobes if _is_on(self.peak, [x]) or (x in whole and self.turn[self.top(x)])]

    def half_power_edges_deg(self, lobe: slice) -> list[float]:
        """The outermost angles at which the lobe crosses half its peak power; fewer than two if the span ends first."""
        half_db = self.level_db[lobe].max() + _HALF_POWER_DB
        run = lobe_around(self.level_db, self.top(lobe), min(half_db, _MAIN_LOBE_FOOT_DB))
        first, last = run.start + np.flatnonzero(self.level_db[run] >= half_db)[[0, -1]]
        return [
            float(np.interp(half_db, self.level_db[[outer, inner]], self.angles_deg[[outer, inner]]))
            for outer, inner in ((first - 1, first), (last + 1, last))
            if 0 <= outer < len(self.level_db)
        ]

    def null_between(self, left: slice, right: slice) -> tuple[float, float]:
        """The angle in degrees and the depth in dB of the null between two lobes.

        A null is sharper than any grid, so it is taken where the line between two complex samples, v + t Δv, passes
        closest to zero: t = -Re(v Δv*) / |Δv|², limited to 0..1.
        """
        gap = slice(left.stop - 1, right.start + 1)
        starts, steps = self.values[gap][:-1], np.diff(self.values[gap])
        shares = np.clip(-(starts * steps.conj()).real / np.maximum(np.abs(steps) ** 2, 1e-300), 0, 1)
        depths_db = to_db(starts + shares * steps) - self.peak_db
        row = int(depths_db.argmin())
        angle_deg = np.interp(row + shares[row], np.arange(len(steps) + 1), self.angles_deg[gap])
        return float(angle_deg), float(depths_db[row])


def _read(curve: _Curve) -> tuple[Shape, dict[str, _Reading]]:
    from scipy.signal import find_peaks

    readings = {"peak_db": replace(curve.level_at(curve.peak), value=curve.peak_db)}
    if curve.level_db.min() > (_MAIN_LOBE_FOOT_DB if curve.is_closed else -_LOBE_PROMINENCE_DB):
        return "omnidirectional" if curve.is_closed else "flat", readings
    main = curve.main_lobes()
    tops = [int(each) for each in find_peaks(curve.level_db, prominence=_LOBE_PROMINENCE_DB)[0] if curve.turn[each]]
    sides = [each for each in tops if curve.level_db[each] <= _MAIN_LOBE_DB and not _is_on(each, main)]
    if len(main) == 1:
        shape: Shape = "shaped" if len(tops) - len(sides) > 1 else "one beam"
        readings |= _beam(curve, main[0])
    else:
        is_pair = _is_a_pair(curve, main)
        readings |= _null(curve, main if is_pair else curve.high_lobes)
        is_difference = is_pair and "null_deg" in readings
        shape = "difference" if is_difference else "several beams"
        if not is_difference:
            ahead = min(main, key=lambda lobe: _off_boresight_deg(curve.angles_deg[curve.top(lobe)]))
            readings |= {name: each for name, each in _beam(curve, ahead).items() if name != "pointing_deg"}
    if shape != "several beams":
        if left := [each for each in sides if each < main[0].start]:
            readings["first_side_lobe_left_db"] = curve.level_at(left[-1])
        if right := [each for each in sides if each >= main[-1].stop]:
            readings["first_side_lobe_right_db"] = curve.level_at(right[0])
    # A lobe that the span cuts off, such as a grating lobe, is at least as high as what shows of it.
    rising = find_peaks(np.pad(curve.level_db, 1, constant_values=-1e3), prominence=_LOBE_PROMINENCE_DB)[0] - 1
    sides += [int(x) for x in rising if x in (0, len(curve.level_db) - 1) and curve.turn[x] and not _is_on(x, main)]
    if sides:
        readings["highest_side_lobe_db"] = highest = curve.level_at(max(sides, key=lambda each: curve.level_db[each]))
        readings["highest_side_lobe_deg"] = replace(highest, value=curve.on_the_cut(highest.angles_deg[0]))
    return shape, readings


def _is_on(index: int, lobes: list[slice]) -> bool:
    return any(lobe.start <= index < lobe.stop for lobe in lobes)


def _is_a_pair(curve: _Curve, main: list[slice]) -> bool:
    """Whether there are two lobes that lie side by side, as those of a difference pattern do."""
    if len(main) != 2:
        return False
    left, right = main
    apart_deg = curve.angles_deg[curve.top(right)] - curve.angles_deg[curve.top(left)]
    return bool(apart_deg < _WIDEST_DIFFERENCE_DEG and right.start - left.stop < min(x.stop - x.start for x in main))


def _beam(curve: _Curve, lobe: slice) -> dict[str, _Reading]:
    edges_deg = tuple(curve.half_power_edges_deg(lobe))
    if len(edges_deg) < 2:
        top_deg = float(curve.angles_deg[curve.top(lobe)])
        return {"pointing_deg": _Reading(curve.on_the_cut(top_deg), (top_deg,), 0.0)}
    return {
        "pointing_deg": _Reading(curve.on_the_cut(sum(edges_deg) / 2), edges_deg, _HALF_POWER_DB),
        "half_power_width_deg": _Reading(edges_deg[1] - edges_deg[0], edges_deg, _HALF_POWER_DB),
    }


def _null(curve: _Curve, main: list[slice]) -> dict[str, _Reading]:
    """The figures of the null that is nearest to 0°, of those between two beams."""
    between = (curve.null_between(left, right) for left, right in pairwise(main))
    nulls = [each for each in between if each[1] < _SHALLOWEST_NULL_DB]
    if not nulls:
        return {}
    angle_deg, depth_db = min(nulls, key=lambda null: _off_boresight_deg(null[0]))
    return {
        "null_deg": _Reading(curve.on_the_cut(angle_deg), (angle_deg,), _SHALLOWEST_NULL_DB),
        "null_depth_db": _Reading(depth_db, (angle_deg,), depth_db),
    }
