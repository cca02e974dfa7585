"""Model selection: fit in-plane plane waves first, and costlier models only if that fit is not conclusive.

Models are ranked by their log evidence (see `solver.py`), in natural logarithms.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from catrlab.correction.fit.cut_errors import CutErrors
from catrlab.correction.fit.fit import Fit
from catrlab.correction.fit.modes import FitError
from catrlab.correction.fit.off_plane import OffPlaneWaves
from catrlab.correction.fit.plane_waves import PlaneWaveGrid
from catrlab.correction.fit.point_sources import PointSources
from catrlab.correction.fit.solver import Problem, State, settled
from catrlab.correction.fit.source_search import FEW_MODES, SourceSearch
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_WELL_DETERMINED = 12.0  # the pattern's median variance over that of the cuts' mean in-band noise, for a conclusive fit
_NEAR_BEAM_SNR = 100.0  # power over the noise of the waves nearest the beam, above which closer directions are tried
_NARROW_OPENING = 0.4  # share of the sector excluded about the beam that then stays excluded
_CLEARLY_BETTER = 10.0  # lead in log evidence for a model to count as better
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
    """The models that were fitted, the likeliest first, and the names of any that did not converge."""

    ranked: list[Fit]
    failed: tuple[str, ...] = ()

    @property
    def best(self) -> Fit:
        return self.ranked[0]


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


def all_fits(flat: Fit, start: Complexes, *, is_distance_known: bool) -> Fits:
    """The in-plane fit `flat`, and the other models worth fitting. One that fails to converge stops no other."""
    problem, field, fits, failed, opening = flat.state.problem, flat.state.field, [flat], [], 1.0

    def attempt(name: str, fit: Callable[[], Fit]) -> Fit | None:
        try:
            fits.append(fit())
        except (np.linalg.LinAlgError, FitError):
            failed.append(name)
            return None
        return fits[-1]

    def ranked() -> Fits:
        return Fits(sorted(fits, key=lambda fit: -fit.score), tuple(failed))

    is_near_beam = (
        isinstance(field, PlaneWaveGrid) and field.innermost_power > _NEAR_BEAM_SNR * problem.data.noise_power
    )
    if is_near_beam:
        # A source may lie nearer to the beam than the grid goes. Where none does, such directions only do harm.
        narrow = attempt("plane waves close to the beam", lambda: in_plane_fit(problem, start, _NARROW_OPENING))
        if narrow is not None and narrow.score > flat.score + _CLEARLY_BETTER:
            flat, opening = narrow, _NARROW_OPENING
    if (not is_near_beam and is_conclusive(flat)) or len(flat.modes.rates) > _MOST_MODES:
        return ranked()
    grid = PlaneWaveGrid.first(problem, opening)
    state = State.first(
        problem, start, grid, CutErrors.first(problem.data, _TIGHT_ERROR_VARIANCE).with_levels_of(flat.state.errors)
    )
    factors = None
    if not flat.state.explains_cuts:
        off_plane = attempt(OffPlaneWaves.name, lambda: _off_plane_waves(state, grid))
        if (
            off_plane
            and off_plane.score > flat.score + _CLEARLY_BETTER
            and isinstance(off_plane.state.field, OffPlaneWaves)
        ):
            factors = np.clip(off_plane.state.field.factors[1:], _MIN_TAPER_FACTOR, 1)
    attempt(PointSources.name, lambda: _point_sources(state, grid, factors, is_distance_known))
    return ranked()


def _off_plane_waves(state: State, grid: PlaneWaveGrid) -> Fit:
    freed = replace(state, field=OffPlaneWaves.around(grid, state.carrier))
    return Fit.of(settled(freed, _OFF_PLANE_STEPS, learning=_OFF_PLANE_LEARNING))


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
