"""The figures that describe any antenna's pattern: peak, pointing, half-power width, null and side lobes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from catrlab.analysis.bounded import Bounded, CommonError, Doubt
from catrlab.analysis.curve import HALF_POWER_DB, LOBE_PROMINENCE_DB, MAIN_LOBE_DB, MAIN_LOBE_FOOT_DB, Curve, is_on
from catrlab.analysis.envelope import Envelope, Limits, spanning_deg
from catrlab.correction.preparation.angles import in_order, lowest_angle_deg
from catrlab.patterns import Complexes, Flags, Reals, to_db, wrapped_deg

Shape = Literal["one beam", "shaped", "difference", "several beams", "omnidirectional", "flat"]

NAMES = (
    "peak_db",
    "pointing_deg",
    "half_power_width_deg",
    "first_side_lobe_left_db",
    "first_side_lobe_right_db",
    "highest_side_lobe_db",
    "highest_side_lobe_deg",
    "null_deg",
    "null_depth_db",
)
_DIRECTIONS = ("pointing_deg", "highest_side_lobe_deg", "null_deg")
_UNBOUNDED: Limits = math.nan, math.nan
_NO_COMMON_ERROR = CommonError()
# What counts as a null. All are chosen by judgement.
_SHALLOWEST_NULL_DB = -10.0  # a dip between two beams must be deeper to be a null
_WIDEST_DIFFERENCE_DEG = 120.0  # between the two lobes of a difference pattern; a dipole's are 180° apart
_NEGATIVE_SIDE_WEIGHT = 1.3  # factor on a negative angle's distance from 0°, which breaks the tie of a symmetric pair
# When a figure is doubtful. All are chosen by judgement.
COARSE = 0.1  # interpolation uncertainty over the field there; it leaves the level open by about 1 dB
_DEEPEST_JUDGED_DB = -40.0  # a lower figure is judged as if it were this high, since a null is never sampled finely
_SWAMPED = 0.5  # error bound over the field there; it leaves the level open by +3.5 and -6 dB
# Step over the half-power width. The limits held on 57 of 60 random line sources near 0.8, and on 22 near 0.95.
_COARSEST_STEP = 0.8


@dataclass(frozen=True)
class BeamFigures:
    """Null and side lobes are in dB from the peak. A figure that the antenna or the span lacks is `None`.

    `pointing_deg` is midway between the half-power points, which noise moves less than the peak. Of several
    beams, the width and the null are those nearest to 0°. `doubts` names the figures not to be trusted, and why.
    `bounded` has each figure that exists with its limits. If one other lobe may be the highest, `side_lobe_tie_deg`
    has the angles of the two, each with limits of its own.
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
    bounded: Mapping[str, Bounded] = field(default_factory=dict)
    side_lobe_tie_deg: tuple[Bounded, Bounded] | None = None


@dataclass(frozen=True)
class _Reading:
    """A figure, the angles at which it was read, and the level from the peak on which it rests.

    The `limits` of a level are levels, and those of an angle or a width are changes of it.
    """

    value: float
    angles_deg: tuple[float, ...]
    level_db: float
    limits: Limits
    places_deg: tuple[tuple[float, Limits], ...] = ()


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
    blind: Flags | None = None,
    common: CommonError = _NO_COMMON_ERROR,
) -> BeamFigures:
    """The figures of one cut, in any order. The complex values are interpolated, so they may fall between samples.

    `correctable` and `bound` are a correction's, at the same angles; they give the figures their doubts and limits.
    `blind` flags the angles at which even the limits are in doubt, by default all that are not correctable.
    With `keep_turn`, the angles must ascend with no jump, and the figures are given on their turn.
    """
    curve = Curve(angles_deg, values) if keep_turn else Curve(*in_one_piece(angles_deg, values))
    envelope = None if bound is None else Envelope(curve, np.interp(curve.angles_deg, angles_deg, bound, period=360))
    shape, readings = _read(curve, envelope)
    if blind is None and correctable is not None:
        blind = ~correctable
    doubts: dict[str, list[Doubt]] = {}
    bounded, is_undersampled = {}, _is_undersampled(curve)
    for name, reading in readings.items():
        nearest = [int(np.abs(wrapped_deg(angles_deg - each)).argmin()) for each in reading.angles_deg]
        if correctable is not None and not correctable[nearest].all():
            doubts.setdefault(name, []).append("uncorrectable")
        if bound is not None and to_db(bound[nearest].max() / _SWAMPED) > curve.peak_db + reading.level_db:
            doubts.setdefault(name, []).append("swamped")
        if is_coarse := is_undersampled or _is_coarse(curve, reading):
            doubts.setdefault(name, []).append("coarse")
        is_blind = blind is not None and bool(blind[nearest].any())
        bounded[name] = _figure(name, reading.value, reading.limits, common).doubted(
            is_blind=is_blind, is_coarse=is_coarse
        )
        if is_undersampled and envelope:
            bounded[name] = bounded[name]._replace(low=-math.inf, high=math.inf)
    figures: dict[str, Any] = {name: reading.value for name, reading in readings.items()}
    name = "highest_side_lobe_deg"
    if name in readings and not is_undersampled and len(places := readings[name].places_deg) == 2:
        figures["side_lobe_tie_deg"] = tuple(_figure(name, curve.on_the_cut(at), each, common) for at, each in places)
    return BeamFigures(**figures, shape=shape, doubts=doubts, bounded=bounded)


def _figure(name: str, value: float, limits: Limits, common: CommonError) -> Bounded:
    """The common gain cancels in a level from the peak, and the common turn in a width."""
    origin = value if name.endswith("_deg") else 0.0
    unseen = common.level_db if name == "peak_db" else common.pointing_deg if name in _DIRECTIONS else 0.0
    return Bounded(value, origin + limits[0], origin + limits[1]).widened(unseen)


def _is_undersampled(curve: Curve) -> bool:
    """Whether the step nears the beamwidth. The splines then agree with each other, and are wrong together."""
    edges_deg = curve.half_power_edges_deg(slice(curve.peak, curve.peak + 1))
    return len(edges_deg) == 2 and curve.step_deg > _COARSEST_STEP * (edges_deg[1] - edges_deg[0])


def _is_coarse(curve: Curve, reading: _Reading) -> bool:
    """Whether the samples within a step of a figure are too far apart to fix its level."""
    is_near = (np.abs(wrapped_deg(curve.angles_deg[:, None] - reading.angles_deg)) <= curve.step_deg).any(axis=1)
    level_db = curve.peak_db + max(reading.level_db, _DEEPEST_JUDGED_DB)
    return bool(to_db(curve.uncertainty[is_near].max(initial=0) / COARSE) > level_db)


def _off_boresight_deg(angle_deg: float) -> float:
    """The distance from 0°, biased so that the positive one of a symmetric pair wins before and after correction."""
    offset_deg = float(wrapped_deg(angle_deg))
    return max(offset_deg, -_NEGATIVE_SIDE_WEIGHT * offset_deg)


def _level(curve: Curve, index: int, limits: Limits) -> _Reading:
    return _Reading(float(curve.level_db[index]), (curve.angles_deg[index],), curve.level_db[index], limits)


def _read(curve: Curve, envelope: Envelope | None) -> tuple[Shape, dict[str, _Reading]]:
    from scipy.signal import find_peaks

    peak = _level(curve, curve.peak, envelope.peak_db() if envelope else _UNBOUNDED)
    readings = {"peak_db": replace(peak, value=curve.peak_db)}
    if curve.level_db.min() > (MAIN_LOBE_FOOT_DB if curve.is_closed else -LOBE_PROMINENCE_DB):
        return "omnidirectional" if curve.is_closed else "flat", readings
    main = curve.main_lobes()
    tops = [int(each) for each in find_peaks(curve.level_db, prominence=LOBE_PROMINENCE_DB)[0] if curve.turn[each]]
    sides = [each for each in tops if curve.level_db[each] <= MAIN_LOBE_DB and not is_on(each, main)]
    if len(main) == 1:
        shape: Shape = "shaped" if len(tops) - len(sides) > 1 else "one beam"
        readings |= _beam(curve, envelope, main[0])
    else:
        is_pair = _is_a_pair(curve, main)
        readings |= _null(curve, envelope, main if is_pair else curve.high_lobes)
        is_difference = is_pair and "null_deg" in readings
        shape = "difference" if is_difference else "several beams"
        if not is_difference:
            ahead = min(main, key=lambda lobe: _off_boresight_deg(curve.angles_deg[curve.top(lobe)]))
            readings |= {name: each for name, each in _beam(curve, envelope, ahead).items() if name != "pointing_deg"}
    if shape != "several beams":
        left, right = [x for x in sides[::-1] if x < main[0].start], [x for x in sides if x >= main[-1].stop]
        for side, beam, outwards in (("left", main[0], left), ("right", main[-1], right)):
            if outwards:
                limits = envelope.first_side_lobe_db(beam, outwards[0]) if envelope else _UNBOUNDED
                readings[f"first_side_lobe_{side}_db"] = _level(curve, outwards[0], limits)
    # A lobe that the span cuts off, such as a grating lobe, is at least as high as what shows of it.
    rising = find_peaks(np.pad(curve.level_db, 1, constant_values=-1e3), prominence=LOBE_PROMINENCE_DB)[0] - 1
    sides += [int(x) for x in rising if x in (0, len(curve.level_db) - 1) and curve.turn[x] and not is_on(x, main)]
    if sides:
        readings |= _highest_side_lobe(curve, envelope, max(sides, key=lambda each: curve.level_db[each]))
    return shape, readings


def _is_a_pair(curve: Curve, main: list[slice]) -> bool:
    """Whether there are two lobes that lie side by side, as those of a difference pattern do."""
    if len(main) != 2:
        return False
    left, right = main
    apart_deg = curve.angles_deg[curve.top(right)] - curve.angles_deg[curve.top(left)]
    return bool(apart_deg < _WIDEST_DIFFERENCE_DEG and right.start - left.stop < min(x.stop - x.start for x in main))


def _highest_side_lobe(curve: Curve, envelope: Envelope | None, top: int) -> dict[str, _Reading]:
    level = _level(curve, top, envelope.highest_side_lobe_db(top) if envelope else _UNBOUNDED)
    angle = replace(level, value=curve.on_the_cut(level.angles_deg[0]))
    if envelope:
        places = envelope.highest_side_lobes_deg(top)
        angle = replace(angle, limits=spanning_deg(places, is_closed=curve.is_closed), places_deg=tuple(places))
    return {"highest_side_lobe_db": level, "highest_side_lobe_deg": angle}


def _beam(curve: Curve, envelope: Envelope | None, lobe: slice) -> dict[str, _Reading]:
    edges_deg = tuple(curve.half_power_edges_deg(lobe))
    if len(edges_deg) < 2:
        top_deg, limits = float(curve.angles_deg[curve.top(lobe)]), envelope.top_deg(lobe) if envelope else _UNBOUNDED
        return {"pointing_deg": _Reading(curve.on_the_cut(top_deg), (top_deg,), 0.0, limits)}
    pointing, width = envelope.half_power_deg(lobe) if envelope else (_UNBOUNDED, _UNBOUNDED)
    return {
        "pointing_deg": _Reading(curve.on_the_cut(sum(edges_deg) / 2), edges_deg, HALF_POWER_DB, pointing),
        "half_power_width_deg": _Reading(edges_deg[1] - edges_deg[0], edges_deg, HALF_POWER_DB, width),
    }


def _null(curve: Curve, envelope: Envelope | None, main: list[slice]) -> dict[str, _Reading]:
    """The figures of the null that is nearest to 0°, of those between two beams."""
    gaps = (slice(left.stop - 1, right.start + 1) for left, right in pairwise(main))
    between = ((*curve.null_in(gap), gap) for gap in gaps)
    nulls = [each for each in between if each[1] < _SHALLOWEST_NULL_DB]
    if not nulls:
        return {}
    angle_deg, depth_db, gap = min(nulls, key=lambda null: _off_boresight_deg(null[0]))
    angle, depth = envelope.null(gap, angle_deg) if envelope else (_UNBOUNDED, _UNBOUNDED)
    return {
        "null_deg": _Reading(curve.on_the_cut(angle_deg), (angle_deg,), _SHALLOWEST_NULL_DB, angle),
        "null_depth_db": _Reading(depth_db, (angle_deg,), depth_db, depth),
    }
