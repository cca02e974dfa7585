"""The stopping rule: whether the cuts measured so far meet an error goal.

The error bound must meet the goal. As a cross-validation, a fit of the earlier cuts must also predict the last one to
within the goal.
"""

from dataclasses import dataclass, replace

import numpy as np

from catrlab.correction import array_factor
from catrlab.correction.engine import one_blas_thread
from catrlab.correction.fit.fit import Fit
from catrlab.correction.fit.modes import FitError
from catrlab.correction.fit.plane_waves import PlaneWaveGrid
from catrlab.correction.fit.point_sources import PointSources
from catrlab.correction.interference import smoothed
from catrlab.correction.methods.joint import fit_models
from catrlab.correction.options import Options, Recipe
from catrlab.correction.pipeline import Cleaned, apply_method
from catrlab.correction.preparation.prepared import Prepared, prepare
from catrlab.correction.record import Record
from catrlab.correction.steps.step import on_one_grid
from catrlab.errors import CorrectionError
from catrlab.parts import Plane
from catrlab.patterns import Complexes, Correction, Flags, Reals, to_db

# Chosen by judgement, unless a comment derives them.
FEWEST_CUTS = 3  # derived: a fit takes two cuts, and one more is held out
_MISS_BEAMWIDTHS = 2.0  # width over which the power of the prediction error is averaged
_NOISE_ALLOWED = 3.0  # in-band noise powers subtracted from that; noise alone seldom exceeds it over a few beamwidths


@dataclass(frozen=True, eq=False)
class GoalAssessment:
    """Levels are the largest over the angles that count, in dB from the co-polar peak.

    `miss_db` is the error with which a fit of the earlier cuts predicts the last one. It is `None` where the bound or
    the number of cuts already fails the goal, and infinite where no prediction could be made.
    """

    goal_db: float
    corrections: Plane[Correction]
    bound_db: float
    miss_db: float | None = None
    includes_beam: bool = False

    @property
    def cuts(self) -> int:
        return len(self.corrections.co.positions_mm)

    @property
    def is_met(self) -> bool:
        return self.bound_db <= self.goal_db and self.miss_db is not None and self.miss_db <= self.goal_db

    def __str__(self) -> str:
        found = f"After {self.cuts} cuts the error bound is {self.bound_db:.1f} dB"
        found += " with the main beam included" if self.includes_beam else ""
        if self.bound_db > self.goal_db:
            return f"{found}, and the goal is {self.goal_db:g} dB."
        found += f", which meets the goal of {self.goal_db:g} dB"
        if self.miss_db is None:
            return f"{found}, but it takes {FEWEST_CUTS} cuts to be sure."
        return f"{found}, {'and the fit had' if self.is_met else 'but the fit had not'} predicted the last cut."


def assess_goal(
    cleaned: Plane[Cleaned], recipe: Recipe, planned_mm: Reals, goal_db: float, *, includes_beam: bool = False
) -> GoalAssessment:
    """Correct a plane's cuts so far by `auto`, and compare the result with the goal.

    The angles that count are those that these cuts can correct, and those that all of `planned_mm` could. So a
    direction in which the first few positions are blind keeps the run going. Those near the main beam count only
    with `includes_beam`. The whole band is corrected only once its ends and its middle pass.
    """
    recipe, count = replace(recipe, method="auto"), len(cleaned.co.cuts.measured.frequencies_hz)
    indices = sorted({0, count // 2, count - 1})
    samples = cleaned.map(lambda each: each.at_frequencies(indices))
    found = _assess_samples(samples, recipe, planned_mm, goal_db, includes_beam)
    if not found.is_met or len(indices) == count:
        return found
    corrections = apply_method(cleaned, recipe)
    bound_db = largest_bound_db(corrections, includes_beam=includes_beam)
    return replace(found, corrections=corrections, bound_db=max(found.bound_db, bound_db))


def _assess_samples(
    cleaned: Plane[Cleaned], recipe: Recipe, planned_mm: Reals, goal_db: float, includes_beam: bool
) -> GoalAssessment:
    corrections, options = apply_method(cleaned, recipe), recipe.options
    cuts, sign = cleaned.map(lambda each: each.cuts), Record.of(corrections.co).handedness
    if sign is None:
        raise CorrectionError("It takes two or more fixed positions to reach a goal.")
    with one_blas_thread():
        gridded = on_one_grid(cuts).co
        each = [prepare(single, sign, options.noise_db) for single in gridded.samples.values()]
        wanted = np.stack([array_factor.seen_by_weights(replace(e, positions_mm=planned_mm)) for e in each], axis=1)
        bound_db = largest_bound_db(corrections, wanted, includes_beam=includes_beam)
        found = GoalAssessment(goal_db, corrections, bound_db, includes_beam=includes_beam)
        if found.cuts < FEWEST_CUTS or found.bound_db > goal_db:
            return found
        last = int(np.argsort(cuts.co.measured.positions_mm).argmax())
        zones = (wanted | counted_angles(corrections.co, includes_beam=includes_beam)).T
        misses_db = [_miss_db(data, last, options, zone) for data, zone in zip(each, zones, strict=True)]
    return replace(found, miss_db=max(misses_db))


def near_beam(correction: Correction) -> Flags:
    """The angles, by frequency, that are too near the main beam for the positions' array factor to resolve."""
    detail = correction.details.get("near_beam")
    return np.zeros_like(correction.correctable) if detail is None else np.asarray(detail.values > 0)


def counted_angles(correction: Correction, *, includes_beam: bool = False) -> Flags:
    """Where a goal applies, by angle and frequency: the correctable angles, and all or none of those near the beam.

    A beam that the fit does not resolve counts too, so that it cannot meet a goal by being left out.
    """
    near = near_beam(correction)
    return correction.correctable | near if includes_beam else correction.correctable & ~near


def largest_bound_db(
    corrections: Plane[Correction], wanted: Flags | bool = False, *, includes_beam: bool = False
) -> float:
    """The largest bound in either channel, over the counted and the `wanted` angles, in dB from the co-polar peak.

    It is 0 dB if some frequency has no such angle.
    """
    peaks = np.abs(corrections.co.pattern).max(axis=0)
    zone = counted_angles(corrections.co, includes_beam=includes_beam) | wanted
    bounds = [each.error_bound / peaks for each in corrections if each.error_bound is not None]
    return float(to_db(max(each[zone].max() for each in bounds))) if zone.any(axis=0).all() else 0.0


def _miss_db(data: Prepared, cut: int, options: Options, zone: Flags) -> float:
    if cut in (0, len(data.cuts) - 1):
        return np.inf
    try:
        return float(to_db(prediction_miss(data, cut, options)[zone].max()))
    except FitError:
        return np.inf


def prediction_miss(data: Prepared, cut: int, options: Options) -> Reals:
    """The rms error beyond noise, relative to the peak, with which the other cuts predict this one at each angle.

    The cut must lie between others. Its own gain, drift and offsets are no part of the range, so they are fitted.
    """
    others = np.arange(len(data.cuts)) != cut
    seen = replace(data, positions_mm=data.positions_mm[others], cuts=data.cuts[others], gains=data.gains[others])
    fit = fit_models(seen, options).best
    shapes = _shapes_at_all_positions(fit, data)[:, cut].T
    miss = data.cuts[cut] - shapes @ np.linalg.lstsq(shapes, data.cuts[cut])[0]
    power = smoothed(data, np.abs(fit.modes.band_limited(miss)) ** 2, _MISS_BEAMWIDTHS)
    noise_power = fit.modes.band_share * fit.state.noise_and_misfit[0]
    return np.asarray(np.sqrt(np.maximum(power - _NOISE_ALLOWED * noise_power, 0)))


def _shapes_at_all_positions(fit: Fit, data: Prepared) -> Complexes:
    """`State.shapes` of the fitted model, evaluated at all the positions of `data`."""
    state, field = fit.state, fit.stray_field
    assert isinstance(field, PlaneWaveGrid | PointSources)
    problem = replace(state.problem, data=data)
    if isinstance(field, PointSources) and len(field.profiles) > 1:
        # A source's taper along the stage is a parabola.
        known, degree = state.problem.data.stage_phases, min(2, len(field.profiles) - 1)
        onto = np.vander(data.stage_phases, degree + 1) @ np.linalg.pinv(np.vander(known, degree + 1))
        field = replace(field, profiles=np.tensordot(onto, field.profiles, 1))
    field = replace(field, problem=problem)
    if fit.smooth_field is None:
        return replace(state, problem=problem, field=field).shapes
    return replace(state, problem=problem, field=replace(fit.smooth_field, problem=problem, stray=field)).shapes
