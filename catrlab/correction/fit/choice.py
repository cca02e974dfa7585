"""Which models to fit: the cheap one first, and richer ones only while the cuts call for them."""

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

_WELL_DETERMINED = 12.0  # the pattern's variance, from that of a mean of the cuts' noise
_STRONG = 100.0  # power over the noise
_NARROW_OPENING = 0.4
_CLEARLY_BETTER = 10.0  # log evidence
_MOST_MODES = 400  # for the richer models, whose time grows with the cube
_MAX_CANDIDATE_VALUES = 8_000_000
_SEARCH_WORK = 1.6e9
_SLIGHT_TAPERS = np.full(4, 1e-2)


@dataclass(frozen=True, eq=False)
class Fits:
    """The models that were fitted, the likeliest first, and the names of any that did not converge."""

    ranked: list[Fit]
    failed: tuple[str, ...] = ()

    @property
    def best(self) -> Fit:
        return self.ranked[0]


def in_plane_fit(problem: Problem, start: Complexes, opening: float = 1.0) -> Fit:
    """Plane waves in the plane of the cut, from a first estimate of the pattern."""
    try:
        state = State.first(problem, start, PlaneWaveGrid.first(problem, opening), CutErrors.first(problem.data))
        return Fit.of(settled(state, 13, learning=range(2, 12)))
    except np.linalg.LinAlgError as error:
        raise FitError("the joint fit did not converge") from error


def is_conclusive(fit: Fit) -> bool:
    """Whether no other model could do much better. A wide beam lets many stray fields explain the same cuts."""
    noise_power = fit.state.noise_and_misfit[0] * fit.modes.band_share / len(fit.state.residual)
    is_determined = len(fit.modes.rates) > FEW_MODES and np.median(fit.variance / noise_power) < _WELL_DETERMINED
    return bool(fit.state.explains_cuts and (is_determined or np.abs(fit.strays).max() ** 2 < noise_power.mean()))


def all_fits(flat: Fit, start: Complexes, *, is_distance_known: bool) -> Fits:
    """`flat` and whatever else is worth fitting. A model that does not converge keeps no other from being tried."""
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

    is_near_beam = isinstance(field, PlaneWaveGrid) and field.innermost_power > _STRONG * problem.data.noise_power
    if is_near_beam:
        # A source may lie nearer to the beam than the grid goes. Where none does, such directions only do harm.
        narrow = attempt("plane waves close to the beam", lambda: in_plane_fit(problem, start, _NARROW_OPENING))
        if narrow is not None and narrow.score > flat.score + _CLEARLY_BETTER:
            flat, opening = narrow, _NARROW_OPENING
    if (not is_near_beam and is_conclusive(flat)) or len(flat.modes.rates) > _MOST_MODES:
        return ranked()
    grid = PlaneWaveGrid.first(problem, opening)
    state = State.first(problem, start, grid, CutErrors.first(problem.data, 1e-6).with_levels_of(flat.state.errors))
    factors = None
    if not flat.state.explains_cuts:
        tilted = attempt(OffPlaneWaves.name, lambda: _off_plane_waves(state, grid))
        if tilted and tilted.score > flat.score + _CLEARLY_BETTER and isinstance(tilted.state.field, OffPlaneWaves):
            factors = np.clip(tilted.state.field.factors[1:], 1e-4, 1)
    attempt(PointSources.name, lambda: _point_sources(state, grid, factors, is_distance_known))
    return ranked()


def _off_plane_waves(state: State, grid: PlaneWaveGrid) -> Fit:
    freed = replace(state, field=OffPlaneWaves.around(grid, state.carrier))
    return Fit.of(settled(freed, 16, learning=range(2, 15)))


def _point_sources(state: State, grid: PlaneWaveGrid, taper_factors: Reals | None, is_distance_known: bool) -> Fit:
    """`taper_factors` are given where the scatterers seem to lie off the plane."""
    field = PointSources.none(state.problem, max(grid.variances.max(), 1e-3), is_distance_known=is_distance_known)
    field = replace(field, opening=0.7 * np.abs(grid.directions).min())
    places, is_small = _likely_places(field, grid), len(state.coefficients) <= FEW_MODES
    # A small antenna's steps are cheap, but it needs more searches.
    work, found = _SEARCH_WORK * (0.4 if is_small else 1.0), []
    if taper_factors is None or is_small:
        search = SourceSearch(field, places, 1.2 * work)
        plain = search.found(replace(state, field=field))
        found.append(plain if plain.state.explains_cuts else search.freed(plain, _SLIGHT_TAPERS, 0.4 * work))
    if taper_factors is not None and not (found and found[0].state.explains_cuts):
        tapered = field.freed(state.carrier, taper_factors)
        found.append(SourceSearch(tapered, places, work).found(replace(state, field=tapered)))
    return Fit.of(max(found, key=lambda each: each.score()))


def _likely_places(field: PointSources, grid: PlaneWaveGrid) -> Reals:
    """Where to look for sources: in the grid's directions, and if they are too many, where the cuts differ most."""
    step = 1.2 / field.reach
    directions = np.arange(grid.directions[0], grid.directions[-1] + step, step)
    apart = np.abs(directions[:, None] - grid.directions).min(axis=1)
    places = field.candidates(directions[apart < np.diff(grid.directions).min(initial=np.pi)])
    count = _MAX_CANDIDATE_VALUES // (len(grid.problem.data.cuts) * len(grid.problem.modes.rates))
    return places[:, np.argsort(-np.interp(places[0], grid.directions, grid.variances), kind="stable")[:count]]
