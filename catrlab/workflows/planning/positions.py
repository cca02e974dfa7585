"""Sets of stage positions that correct about the same angles as the user's own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from catrlab.acquisition.plan.duration import estimated_duration_s
from catrlab.acquisition.plan.plan import Plan
from catrlab.analysis.planner import MAX_FRINGES, spread
from catrlab.correction import array_factor
from catrlab.patterns import Flags, Reals, wavelength_mm

# Chosen by judgement.
_COUNTS = (3, 4, 5, 7, 9, 12)  # of positions; two cannot correct any direction for which they are a whole fringe apart
# Fractions of the user's travel; less would give up the first side lobes.
_SHARES_OF_TRAVEL = (0.65, 0.72, 0.8, 0.9, 1.0)
_FEW_FRINGES = 30  # over the travel; with more, the search for each length takes too long, and the whole travel is used
_AS_MANY = 0.95  # the least count of correctable angles, as a fraction of the user's
_THE_SAME = 0.85  # the least fraction of the user's correctable angles that stay correctable
# With the beam counted. A field's curvature shows as the square of the travel, and power is the square of that.
_TRAVEL_POWER = 4


@dataclass(frozen=True, eq=False)
class PositionSet:
    """In measuring order. `noise_gain` is the power of a cut's errors that is expected to reach the pattern."""

    positions_mm: tuple[float, ...]
    noise_gain: float


def correctable_with(plan: Plan, positions_mm: Reals, angles_deg: Reals) -> Flags:
    """The angles that these positions can correct over the whole band, for the simulated antenna's beam."""
    return replace(plan, positions_mm=positions_mm, angles_deg=angles_deg - _beam_deg(plan)).kind.correctable_angles()


def near_beam_with(plan: Plan, angles_deg: Reals) -> Flags:
    """The angles that are too near the simulated antenna's beam for the plan's positions to resolve."""
    longest_mm, directions_deg = wavelength_mm(plan.sweep.frequencies_hz[0]), angles_deg - _beam_deg(plan)
    return array_factor.near_main_beam(plan.positions_mm, longest_mm, directions_deg, plan.beamwidth_deg)


def position_sets(own: Plan) -> list[PositionSet]:
    """The user's set, and for each count the shortest and the longest adequate one, all within the user's travel."""
    angles_deg = np.linspace(own.angles_deg.min(), own.angles_deg.max(), 801)
    wanted = correctable_with(own, own.positions_mm, angles_deg)
    shortest_mm = own.settings.shortest_wavelength_mm
    widest_deg = min(90.0, np.abs(angles_deg - _beam_deg(own)).max() + own.beamwidth_deg)
    densest = math.sin(math.radians(widest_deg)) / shortest_mm
    travel_mm = min(float(np.ptp(own.positions_mm)), MAX_FRINGES / densest)
    shares = _SHARES_OF_TRAVEL if travel_mm * densest <= _FEW_FRINGES else (1.0,)

    def will_do(positions_mm: Reals) -> bool:
        flags = correctable_with(own, positions_mm, angles_deg)
        return bool(flags.sum() >= _AS_MANY * wanted.sum() and flags[wanted].mean() >= _THE_SAME)

    found = [_quickest_way(own, np.sort(own.positions_mm))]
    for count in _COUNTS:
        for some in (shares[:-1], shares[-1:]):
            sets = (spread(count, share * travel_mm, densest, shortest_mm)[0] for share in some)
            if (positions_mm := next(filter(will_do, sets), None)) is not None:
                found.append(_quickest_way(own, positions_mm))
    sines = np.sin(np.radians(angles_deg[wanted] - _beam_deg(own)))
    band_mm = {shortest_mm, wavelength_mm(own.sweep.frequencies_hz[0])}

    def noise_gain(positions_mm: Reals) -> float:
        nulling = max(
            array_factor.nulling_gain(array_factor.array_factor(positions_mm, each, sines)).mean() for each in band_mm
        )
        # Angles that are given up count against a set too, so that a slow plan does not skimp on travel.
        kept = correctable_with(own, positions_mm, angles_deg)[wanted].mean()
        shortened = np.ptp(own.positions_mm) / np.ptp(positions_mm) if own.settings.scan.goal_includes_beam else 1
        return float(nulling / (len(positions_mm) - 1) / kept**4 * shortened**_TRAVEL_POWER)

    return [PositionSet(tuple(each.tolist()), noise_gain(each)) for each in found]


def _beam_deg(plan: Plan) -> float:
    return plan.settings.simulation.steer_deg + plan.settings.simulation.pointing_deg


def _quickest_way(own: Plan, ascending_mm: Reals) -> Reals:
    """The set, moved within the user's travel so that it begins as near as it can to the stage's zero.

    A source at a finite distance is seen from the middle of the travel, and the main beam depends on the place in the
    quiet zone. So with either, the middle stays where it is.
    """
    low_mm, high_mm, length_mm = own.positions_mm.min(), own.positions_mm.max(), np.ptp(ascending_mm)
    lowest_mm = np.clip([0, -length_mm], low_mm, max(low_mm, high_mm - length_mm))
    settings = own.settings
    if (
        settings.simulation.source_distance_mm
        or settings.correction.source_distance_mm
        or settings.scan.goal_includes_beam
    ):
        lowest_mm[:] = (low_mm + high_mm - length_mm) / 2
    upwards, downwards = (np.round(ascending_mm - ascending_mm[0] + each, 6) + 0.0 for each in lowest_mm)
    ways: list[Reals] = [upwards, downwards[::-1]]
    return min(ways, key=lambda each: estimated_duration_s(replace(own, positions_mm=each)))
