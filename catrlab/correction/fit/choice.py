"""Model selection: in-plane plane waves, then a smooth field, and costlier models only if neither is conclusive.

Models are ranked by their log evidence (see `solver.py`), in natural logarithms.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from catrlab.correction.fit.cut_errors import CutErrors
from catrlab.correction.fit.fit import Fit
from catrlab.correction.fit.modes import FitError
from catrlab.correction.fit.near_beam import NearBeam, near_beam
from catrlab.correction.fit.off_plane import OffPlaneWaves
from catrlab.correction.fit.plane_waves import PlaneWaveGrid, excluded_sector_rad
from catrlab.correction.fit.point_sources import PointSources
from catrlab.correction.fit.smooth_field import SmoothField
from catrlab.correction.fit.solver import Problem, State, settled
from catrlab.correction.fit.source_search import FEW_MODES, SourceSearch
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_WELL_DETERMINED = 12.0  # the pattern's median variance over that of the cuts' mean in-band noise, for a conclusive fit
_NEAR_BEAM_SNR = 100.0  # power over the noise of the waves nearest the beam, above which closer directions are tried
_NARROW_OPENING = 0.4  # share of the sector excluded about the beam that then stays excluded
_CLEARLY_BETTER = 10.0  # lead in log evidence for a model to count as better
_FEWEST_CUTS_FOR_SMOOTH = 3  # a smooth field can explain any difference between two
_SIGNIFICANT = 3.0  # the `NearBeam.significance` from which a smooth field is fitted
_LEAST_VARIATION = 2e-3  # rms of a smooth field across the aperture, below which it only takes up a slight misfit
_CLEAR_VARIATION = 6e-3  # the same, above which a large antenna's smooth field is taken for certain
_PLAIN_LEAD = 0.5  # `_lead` of a smooth field over a flat one, at which it is believed though no model holds
_DECISIVE_LEAD = 2.0  # `_lead` with which another model displaces it
_MOST_MODES = 400  # for the costlier models, whose time grows with the cube of the mode count
_MAX_CANDIDATE_VALUES = 8_000_000  # complex values in the table of candidate sources, which bounds its memory
_SEARCH_WORK = 1.6e9  # multiplications allowed for a search for point sources
_SMALL_ANTENNA_WORK = 0.4  # share of that work for an antenna with few modes
_UNTAPERED_WORK = 1.2  # factor on the work, for a search without tapers
_FOLLOW_UP_WORK = 0.4  # factor on the work, for continuing that search with tapers
_SLIGHT_TAPERS = np.full(4, 1e-2)  # initial prior variances of the taper orders, relative to the source's power
_MIN_TAPER_FACTOR = 1e-4  # least such variance, where it is taken from the off-plane fit
_IN_PLANE_STEPS = 13  # Gauss-Newton steps
_IN_PLANE_LEARNING = range(2, 12)  # the steps that re-estimate the priors
_OFF_PLANE_STEPS = 16  # Gauss-Newton steps
_OFF_PLANE_LEARNING = range(2, 15)  # the steps that re-estimate the priors
_TIGHT_ERROR_VARIANCE = 1e-6  # initial prior variance of the per-cut errors in the costlier models
_MIN_SOURCE_VARIANCE = 1e-3  # least prior variance of a point source, relative to the wanted wave's power
_SOURCE_OPENING = 0.7  # share of the grid's excluded sector that is closed to point sources too
_CANDIDATE_STEP_RAD = 1.2  # phase change at the edge of `PointSources.reach` between candidate directions


@dataclass(frozen=True, eq=False)
class Fits:
    """The models that were fitted, the likeliest first, and the names of any that did not converge.

    `is_final` says that no other model is worth fitting.
    """

    ranked: list[Fit]
    failed: tuple[str, ...] = ()
    is_final: bool = False

    @property
    def best(self) -> Fit:
        return self.ranked[0]

    @property
    def rivals(self) -> list[Fit]:
        """The fits that may still be right. A smooth field includes the flat one, so it leaves no place for that."""
        if self.best.smooth_field is None:
            return self.ranked
        return [each for each in self.ranked if each.smooth_field or isinstance(each.stray_field, PointSources)]

    @cached_property
    def near_beam(self) -> NearBeam | None:
        """Of the best fit; None if its equations are singular with those waves."""
        try:
            return near_beam(self.best)
        except np.linalg.LinAlgError:
            return None

    def trying(self, name: str, fit: Callable[[], Fit | None]) -> tuple["Fits", Fit | None]:
        """With one more model, and that model. One that fails to converge stops no other."""
        try:
            made = fit()
        except (np.linalg.LinAlgError, FitError):
            return replace(self, failed=(*self.failed, name)), None
        if made is None:
            return self, None
        return replace(self, ranked=sorted([*self.ranked, made], key=lambda each: -each.score)), made


def in_plane_fit(problem: Problem, start: Complexes, opening: float = 1.0) -> Fit:
    """Fit plane waves in the plane of the cut, starting from the pattern estimate `start`."""
    try:
        state = State.first(problem, start, PlaneWaveGrid.first(problem, opening), CutErrors.first(problem.data))
        return Fit.of(settled(state, _IN_PLANE_STEPS, learning=_IN_PLANE_LEARNING))
    except np.linalg.LinAlgError as error:
        raise FitError("the joint fit did not converge") from error


def is_conclusive(fit: Fit) -> bool:
    """Whether no other model could do much better. A wide beam lets many stray fields explain the same cuts."""
    noise_power = fit.state.noise_and_misfit[0] * fit.modes.band_share / len(fit.state.residual)
    is_determined = len(fit.modes.rates) > FEW_MODES and np.median(fit.variance / noise_power) < _WELL_DETERMINED
    return bool(fit.state.explains_cuts and (is_determined or np.abs(fit.strays).max() ** 2 < noise_power.mean()))


def quick_fits(problem: Problem, start: Complexes) -> Fits:
    """Plane waves in the plane of the cut, and a smooth field with them if the cuts call for one."""
    flat = in_plane_fit(problem, start)
    fits = Fits([flat], is_final=is_conclusive(flat) and not _has_wave_beside_beam(flat))
    if problem.co_polar is not None or len(problem.data.cuts) < _FEWEST_CUTS_FOR_SMOOTH:
        return fits
    if fits.is_final and fits.near_beam and fits.near_beam.significance < _SIGNIFICANT:
        return fits
    fits, smooth = fits.trying("a smooth field", lambda: _smooth_fit(flat, start))
    return fits if smooth is None else replace(fits, is_final=is_conclusive(smooth))


def all_fits(fits: Fits, start: Complexes, *, is_distance_known: bool) -> Fits:
    """The `quick_fits`, and the other models worth fitting."""
    if fits.is_final:
        return fits
    flat, smooth = fits.ranked[-1], fits.best if fits.best.smooth_field else None
    if smooth is None:
        return _with_flat_models(fits, flat, start, is_distance_known)
    mode_count = len(flat.modes.rates)
    if not smooth.state.explains_cuts and mode_count <= _MOST_MODES:
        fits, _ = fits.trying(OffPlaneWaves.name, lambda: _smooth_off_plane(smooth))
    # A large antenna shows a smooth field clearly. The other models can mimic it, and then give a worse pattern.
    is_clear = mode_count > FEW_MODES and _variation(fits.best) > _CLEAR_VARIATION
    if is_clear and not fits.best.leaves_much:
        return replace(fits, is_final=True)
    others = _with_flat_models(Fits([flat], fits.failed), flat, start, is_distance_known)
    if others.best.leaves_much and fits.best.leaves_much and _lead(smooth, flat) < _PLAIN_LEAD:
        return others  # no model holds, so the smooth field may be no more than a patch on what they all lack
    if is_clear and _lead(others.best, fits.best) < _DECISIVE_LEAD:
        return replace(fits, is_final=True)
    both = [*others.ranked, *(each for each in fits.ranked if each is not flat)]
    return replace(others, ranked=sorted(both, key=lambda each: -each.score))


def _lead(fit: Fit, over: Fit) -> float:
    """In log evidence, per independent data value."""
    return (fit.score - over.score) / fit.value_count


def _with_flat_models(fits: Fits, flat: Fit, start: Complexes, is_distance_known: bool) -> Fits:
    """With the costlier models that have no smooth field."""
    problem, opening = flat.state.problem, 1.0
    if _has_wave_beside_beam(flat):
        # A source may lie nearer to the beam than the grid goes. Where none does, such directions only do harm.
        name = "plane waves close to the beam"
        fits, narrow = fits.trying(name, lambda: in_plane_fit(problem, start, _NARROW_OPENING))
        if narrow is not None and narrow.score > flat.score + _CLEARLY_BETTER:
            flat, opening = narrow, _NARROW_OPENING
    if len(flat.modes.rates) > _MOST_MODES:
        return replace(fits, is_final=True)
    grid = PlaneWaveGrid.first(problem, opening)
    errors = CutErrors.first(problem.data, _TIGHT_ERROR_VARIANCE).with_levels_of(flat.state.errors)
    state, factors = State.first(problem, start, grid, errors), None
    if not flat.state.explains_cuts:
        off_grid = replace(state, field=OffPlaneWaves.around(grid, state.carrier))
        fits, off_plane = fits.trying(OffPlaneWaves.name, lambda: _off_plane_fit(off_grid))
        if off_plane and off_plane.score > flat.score + _CLEARLY_BETTER:
            assert isinstance(off_plane.stray_field, OffPlaneWaves)
            factors = np.clip(off_plane.stray_field.factors[1:], _MIN_TAPER_FACTOR, 1)
    fits, _ = fits.trying(PointSources.name, lambda: _point_sources(state, grid, factors, is_distance_known))
    return replace(fits, is_final=True)


def _has_wave_beside_beam(flat: Fit) -> bool:
    field, noise_power = flat.state.field, flat.state.problem.data.noise_power
    return isinstance(field, PlaneWaveGrid) and field.innermost_power > _NEAR_BEAM_SNR * noise_power


def _smooth_fit(flat: Fit, start: Complexes) -> Fit | None:
    """None unless it is clearly likelier than `flat`, and does more than take up a slight misfit."""
    problem = flat.state.problem
    field = SmoothField.added_to(problem, PlaneWaveGrid.first(problem), excluded_sector_rad(problem))
    state = State.first(problem, start, field, CutErrors.steady(problem.data, _TIGHT_ERROR_VARIANCE))
    fit = Fit.of(settled(state, _IN_PLANE_STEPS, learning=_IN_PLANE_LEARNING))
    return fit if fit.score > flat.score + _CLEARLY_BETTER and _variation(fit) > _LEAST_VARIATION else None


def _variation(fit: Fit) -> float:
    """The rms by which a smooth field changes across the aperture, beyond a plane wave's phase."""
    if fit.smooth_field is None:
        return 0.0
    rates, shares = fit.modes.rates - fit.reference_rate, fit.illumination
    logarithm = np.log(fit.smooth_field.at(fit.state.problem.data.stage_phases, fit.modes.rates) / fit.reference)
    logarithm -= (logarithm @ shares)[:, None]
    logarithm -= 1j * rates * np.mean((logarithm.imag * rates) @ shares) / (shares @ rates**2)
    return float(np.sqrt(np.mean(np.abs(logarithm) ** 2 @ shares)))


def _off_plane_fit(state: State) -> Fit:
    return Fit.of(settled(state, _OFF_PLANE_STEPS, learning=_OFF_PLANE_LEARNING))


def _smooth_off_plane(smooth: Fit) -> Fit:
    """The smooth field of this fit, with plane waves on and off the plane in place of its own."""
    assert smooth.smooth_field is not None
    state = smooth.state
    first = State.first(state.problem, smooth.pattern, state.field, state.errors)
    waves = OffPlaneWaves.around(PlaneWaveGrid.first(state.problem), first.carrier)
    field = replace(smooth.smooth_field, stray=waves)
    return _off_plane_fit(replace(state, field=field, error_power=first.error_power))


def _point_sources(state: State, grid: PlaneWaveGrid, taper_factors: Reals | None, is_distance_known: bool) -> Fit:
    """`taper_factors` are given where the scatterers seem to lie off the plane."""
    field = PointSources.none(
        state.problem, max(grid.variances.max(), _MIN_SOURCE_VARIANCE), is_distance_known=is_distance_known
    )
    field = replace(field, opening=_SOURCE_OPENING * np.abs(grid.directions).min())
    places, is_small = _candidate_places(field, grid), len(state.coefficients) <= FEW_MODES
    # A small antenna's steps are cheap, but it needs more searches.
    work, found = _SEARCH_WORK * (_SMALL_ANTENNA_WORK if is_small else 1.0), []
    if taper_factors is None or is_small:
        search = SourceSearch(field, places, _UNTAPERED_WORK * work)
        plain = search.found(replace(state, field=field))
        found.append(
            plain if plain.state.explains_cuts else search.freed(plain, _SLIGHT_TAPERS, _FOLLOW_UP_WORK * work)
        )
    if taper_factors is not None and not (found and found[0].state.explains_cuts):
        tapered = field.freed(state.carrier, taper_factors)
        found.append(SourceSearch(tapered, places, work).found(replace(state, field=tapered)))
    return Fit.of(max(found, key=lambda each: each.score()))


def _candidate_places(field: PointSources, grid: PlaneWaveGrid) -> Reals:
    """Where to look for sources: in the grid's directions, and if they are too many, where the cuts differ most."""
    step = _CANDIDATE_STEP_RAD / field.reach
    directions = np.arange(grid.directions[0], grid.directions[-1] + step, step)
    apart = np.abs(directions[:, None] - grid.directions).min(axis=1)
    places = field.candidates(directions[apart < np.diff(grid.directions).min(initial=np.pi)])
    count = _MAX_CANDIDATE_VALUES // (len(grid.problem.data.cuts) * len(grid.problem.modes.rates))
    return places[:, np.argsort(-np.interp(places[0], grid.directions, grid.variances), kind="stable")[:count]]
