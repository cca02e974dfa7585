"""Stray signals as a few point sources, each with a direction, a distance and an elevation.

A wide beam resolves no source, so a grid of plane waves has more parameters than the cuts determine. A point source has
only a few. Its distance r enters as the curvature κ = 1 / (k r), the stage position as X = k x, and its elevation ε as
the tilt 1 − cos ε. All are dimensionless, and angles are in radians:

    ρ² = (r_n / r)² = 1 − 2κX sin θ cos ε + (κX)²
    H_n(ω) = s / ρ · exp(j (1 − ρ) / κ − jωθ_n − jω²κ / 2ρ)

s is the source's amplitude, and r_n and θ_n are its distance and direction from position n. The last term is the
wavefront's curvature across the antenna. A receiver with the other phase convention reverses the sign of κ, so either
sign is allowed. The wanted wave has a curvature too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from catrlab.correction.fit.field_model import Columns
from catrlab.correction.fit.off_plane import tapers
from catrlab.correction.fit.solver import Problem
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_CLOSE_CURVATURE = 0.6  # κ · reach of a close scatterer: three standard deviations of κ's prior, and half its limit
_MAX_TRAVEL_CURVATURE = 0.5  # limit of κX, which keeps a source twice as far from the middle as any position
_USUAL_TILT = 0.05  # standard deviation of the tilt's prior: 18° of elevation
_STEEPEST_TILT = 0.4  # limit of the tilt: 53° of elevation
_IN_PLANE_TILT = 1e-6  # standard deviation of a tilt that is held at zero
_KNOWN_DISTANCE_SIGMA = 0.03  # relative standard deviation of the wanted wave's κ, if its distance is given
_UNKNOWN_DISTANCE_SIGMA = 0.03  # standard deviation of its κ · reach otherwise
_WELL_OBSERVED = 0.5  # share of a wave's power that must change along the stage for it to get the full prior variance
_MIN_BLIND_FACTOR = 1e-4  # least factor on the prior variance of a wave that changes less
_NEAR_BEAM_FACTOR = 1e-6  # factor on the prior variance of a source within `opening`
# Initial variances of the linear and quadratic tapers along the stage, over the source's power.
_ALONG_FACTORS = (1e-3, 1e-4)
_TAPER_VARIANCE_FLOOR = 1e-6  # least prior variance of a taper coefficient, over the noise power
_STEP_RAD = 1.4  # largest phase change that one step of the geometry may cause at the edge of `reach`
_CANDIDATE_SPACING = 3  # in κ · reach², between candidate distances: about a radian of wavefront
_CANDIDATES_TO_CLOSE = 4  # least number of such spacings from κ = 0 to a close scatterer
_NEAREST_CANDIDATE = 0.75  # largest κ of a candidate, over that of a close scatterer
_MAX_CANDIDATE_DISTANCES = 5  # for each sign of κ


def exponents(stage_phases: Reals, places: Reals) -> Complexes:
    """The factors of 1, ω and ω² in ln H, shape (3, position, source). `places` has θ, κ and the tilt as its rows."""
    directions, curvatures, tilts = places
    along, sines = stage_phases[:, None], np.sin(directions)
    kappa_x = curvatures * along
    distance_ratio = np.sqrt(1 - 2 * kappa_x * sines * (1 - tilts) + kappa_x**2)
    phase = along * (2 * sines * (1 - tilts) - kappa_x) / (1 + distance_ratio)
    turn = directions + np.arctan2(-kappa_x * np.cos(directions), 1 - tilts - kappa_x * sines)
    return np.array([1j * phase - np.log(distance_ratio), -1j * turn, -0.5j * curvatures / distance_ratio])


def _ahead(stage_phases: Reals, curvature: float) -> Complexes:
    return exponents(stage_phases, np.array([[0], [curvature], [0]]))


def parallax_curvature(problem: Problem) -> float:
    """The κ that corresponds to the parallax already removed from the cuts' angles."""
    data = problem.data
    return float(-data.handedness * data.beam_slope * data.wavelength_mm / (2 * np.pi))


@dataclass(frozen=True, eq=False)
class PointSources:
    """Point sources, optionally tapered, since a real scatterer has a size and need not lie in the plane.

    Attributes
    ----------
    wanted_curvature, wanted_curvature_sigma
        κ of the wanted wave, and the standard deviation of its prior, whose mean is the κ of the parallax removed.
    strength
        The prior variance of a source's amplitude.
    opening
        The angle from the wanted wave, in radians, within which the prior suppresses sources.
    places
        θ, κ and the tilt of each source, shape (3, source).
    profiles
        The tapers, shape (position, mode, profile). The first is constant. A source has an amplitude for each.
    first_taper_factors
        The initial prior variance of each profile but the first, relative to the source's power.
    amplitudes, variances
        By source and profile, flattened.
    """

    problem: Problem
    wanted_curvature: float
    wanted_curvature_sigma: float
    strength: float
    places: Reals
    profiles: Complexes
    first_taper_factors: Reals
    amplitudes: Complexes
    variances: Reals
    opening: float = 0.0
    tilt_sigma: float = _USUAL_TILT

    name = "point sources, each with a direction and a distance"

    @classmethod
    def none(cls, problem: Problem, strength: float, *, is_distance_known: bool) -> "PointSources":
        """The model with no stray source yet."""
        empty = np.zeros(0)
        field = cls(
            problem, 0, 0, strength, np.zeros((3, 0)), np.ones((1, 1, 1), complex), empty, np.zeros(0, complex), empty
        )
        sigma = (
            _KNOWN_DISTANCE_SIGMA * abs(parallax_curvature(problem))
            if is_distance_known
            else _UNKNOWN_DISTANCE_SIGMA / field.reach
        )
        return replace(
            field, wanted_curvature=parallax_curvature(problem), wanted_curvature_sigma=max(sigma, 1e-9 / field.reach)
        )

    @cached_property
    def reach(self) -> float:
        """k times the greatest distance of any part of the antenna from the middle of the travel, in radians."""
        return float(np.ptp(self.problem.data.stage_phases) + self.problem.modes.band.width) / 2

    @property
    def distance_mm(self) -> float:
        """The distance of the wanted wave's source."""
        return float(self.problem.data.wavelength_mm / (2 * np.pi * max(abs(self.wanted_curvature), 1e-30)))

    @property
    def directions(self) -> Reals:
        return np.asarray(self.places[0])

    @property
    def geometry(self) -> Reals:
        return np.append(self.places * [[0], [1], [1]], self.wanted_curvature - parallax_curvature(self.problem))

    @property
    def geometry_variances(self) -> Reals:
        return (
            self._for_geometry([1.0, _CLOSE_CURVATURE / self.reach / 3, self.tilt_sigma], self.wanted_curvature_sigma)
            ** 2
        )

    def _for_geometry(self, by_row: list[float], of_wanted: float) -> Reals:
        return np.append(np.repeat(by_row, self.places.shape[1]), of_wanted)

    def _in_modes(self, factors: Complexes) -> Complexes:
        """A polynomial in ω for each position and source, as (position, mode, source)."""
        rates = self.problem.modes.rates[:, None]
        return np.asarray(factors[0][:, None] + rates * (factors[1][:, None] + rates * factors[2][:, None]))

    def _wanted_exponents(self, curvature: float) -> tuple[Complexes, Complexes]:
        """The `exponents` of the wanted wave, and of its part already removed from the cuts or held in the pattern."""
        phases = self.problem.data.stage_phases
        wanted = _ahead(phases, curvature)
        removed = np.array([wanted[0], _ahead(phases, parallax_curvature(self.problem))[1], wanted[2]])
        return wanted, removed

    def unit_transfers(self, places: Reals) -> Complexes:
        """H for sources of unit amplitude, shape (position, mode, source)."""
        own = exponents(self.problem.data.stage_phases, places)
        return np.exp(self._in_modes(own - self._wanted_exponents(self.wanted_curvature)[1]))

    @cached_property
    def _units(self) -> Complexes:
        return self.unit_transfers(self.places)

    @cached_property
    def by_source(self) -> Complexes:
        """The amplitudes, shape (source, profile)."""
        return self.amplitudes.reshape(-1, self.profiles.shape[2])

    @cached_property
    def _each(self) -> Complexes:
        return np.asarray(self._units * (self.profiles @ self.by_source.T))

    @cached_property
    def _wanted(self) -> Complexes:
        wanted, removed = self._wanted_exponents(self.wanted_curvature)
        return np.exp(self._in_modes(wanted - removed)[..., 0])

    def transfer(self) -> tuple[Complexes, Complexes, Complexes]:
        return self._wanted, self._each.sum(axis=2), self._each @ (1j * np.sin(self.directions))

    def columns(self) -> Columns:
        phases, small = self.problem.data.stage_phases, 1e-6
        here, fine = exponents(phases, self.places), small / self.reach
        by_place = [
            self._each * self._in_modes((exponents(phases, self.places + step[:, None]) - here) / step.sum())
            for step in np.diag([small, fine, small])
        ]
        (wanted, removed), (wanted_next, removed_next) = map(
            self._wanted_exponents, self.wanted_curvature + np.array([0, fine])
        )
        by_wanted = self._wanted[..., None] * self._in_modes(wanted_next - removed_next - wanted + removed)
        by_wanted -= self._each.sum(axis=2, keepdims=True) * self._in_modes(removed_next - removed)
        linear = (self._units[..., None] * self.profiles[:, :, None]).reshape(*self._units.shape[:2], -1)
        by_mode = np.concatenate([linear, *by_place, by_wanted / fine], axis=2)
        return Columns(np.ones((len(phases), by_mode.shape[2]), complex), by_mode)

    def longest_step(self, geometry_change: Reals) -> float:
        bending = self.reach**2 / 4
        edge_rad = np.abs(geometry_change) * self._for_geometry([self.reach, bending, self.reach], bending)
        return float(min(1.0, _STEP_RAD / max(edge_rad.max(), 1e-12)))

    def moved(self, amplitude_change: Complexes, geometry_change: Reals) -> Self:
        nearest = min(
            2 * _CLOSE_CURVATURE / self.reach, _MAX_TRAVEL_CURVATURE / np.abs(self.problem.data.stage_phases).max()
        )
        limits = np.array([[np.inf], [nearest], [_STEEPEST_TILT]])
        return replace(
            self,
            amplitudes=self.amplitudes + amplitude_change,
            places=np.clip(self.places + geometry_change[:-1].reshape(3, -1), -limits, limits),
            wanted_curvature=float(np.clip(self.wanted_curvature + geometry_change[-1], -nearest, nearest)),
        )

    def candidates(self, directions: Reals) -> Reals:
        """Places in those directions, at distances whose wavefronts differ by about a radian."""
        spacing = min(_CANDIDATE_SPACING / self.reach**2, _CLOSE_CURVATURE / self.reach / _CANDIDATES_TO_CLOSE)
        count = int(min(_MAX_CANDIDATE_DISTANCES, _NEAREST_CANDIDATE * _CLOSE_CURVATURE / self.reach / spacing + 1e-9))
        return np.reshape(np.meshgrid(directions, spacing * np.arange(-count, count + 1), [0.0]), (3, -1))

    def with_source(self, place: Reals, amplitude: complex) -> Self:
        rest = abs(amplitude) ** 2 * self.first_taper_factors
        return replace(
            self,
            places=np.column_stack([self.places, place]),
            amplitudes=np.concatenate([self.amplitudes, [amplitude], 0 * rest]),
            variances=np.concatenate([self.variances, [self.strength], rest]),
        )

    def without_source(self, index: int) -> Self:
        return replace(
            self,
            places=np.delete(self.places, index, axis=1),
            amplitudes=np.delete(self.by_source, index, axis=0).ravel(),
            variances=np.delete(self.variances.reshape(self.by_source.shape), index, axis=0).ravel(),
        )

    def in_plane(self) -> Self:
        """With every source held in the plane of the cut."""
        return replace(self, places=self.places * [[1], [1], [0]], tilt_sigma=_IN_PLANE_TILT)

    def freed(self, carrier: Complexes, taper_factors: Reals) -> Self:
        """With tapers for each source along the stage and across the aperture.

        `taper_factors` are the prior variances of the latter, by order, relative to the source's power.
        """
        phases = self.problem.data.stage_phases
        across = tapers(self.problem.modes.rates, carrier, len(taper_factors) + 1)[None, :, 1:]
        factors = np.append(_ALONG_FACTORS, taper_factors[: across.shape[2]])
        along = np.polynomial.legendre.legvander(phases / np.abs(phases).max(), 2)[:, None]
        shape = (len(phases), across.shape[1])
        profiles = np.concatenate([np.broadcast_to(each, (*shape, each.shape[2])) for each in (along, across)], axis=2)
        amplitudes = np.zeros((len(self.directions), profiles.shape[2]), complex)
        amplitudes[:, 0] = self.amplitudes
        variances = np.outer(np.abs(self.amplitudes) ** 2, np.append(1, factors))
        variances[:, 0] = self.strength
        return replace(
            self,
            profiles=profiles + 0j,
            first_taper_factors=factors,
            amplitudes=amplitudes.ravel(),
            variances=variances.ravel(),
        )

    def relearnt(self, determined: Reals) -> Self:
        """Re-estimate the priors. A taper's variance is a factor for its source times one for its profile."""
        variances = self.variances.reshape(self.by_source.shape).copy()
        # A source that hardly changes along the stage could be traded against the pattern, so its prior is tighter.
        along = np.exp(1j * exponents(self.problem.data.stage_phases, self.places)[0].imag)
        variances[:, 0] = self.strength * np.clip((along.var(axis=0) / _WELL_OBSERVED) ** 2, _MIN_BLIND_FACTOR, 1)
        variances[np.cos(self.directions) > np.cos(self.opening), 0] *= _NEAR_BEAM_FACTOR
        if self.profiles.shape[2] == 1 or not len(self.directions):
            return replace(self, variances=variances.ravel())
        power, shares = np.abs(self.by_source[:, 1:]) ** 2, determined.reshape(variances.shape)[:, 1:]
        free = variances[:, 1:]
        for axis in (0, 1):
            free *= np.sum(power / free, axis=axis, keepdims=True) / shares.sum(axis=axis, keepdims=True) + 1e-12
        np.clip(free, _TAPER_VARIANCE_FLOOR * self.problem.data.noise_power, self.strength, out=free)
        return replace(self, variances=variances.ravel())

    def learning_cost(self, determined: Reals) -> float:
        shares = determined.reshape(self.by_source.shape)[:, 1:]
        return float(sum(np.minimum(shares.sum(axis=axis), 1).sum() for axis in (0, 1)))

    def waves(self, stage_phases: Reals) -> tuple[Reals, Complexes]:
        phases = exponents(stage_phases, self.places)[0] - _ahead(stage_phases, self.wanted_curvature)[0]
        fields = self.by_source[:, 0] * np.exp(phases)
        return (self.directions + np.pi) % (2 * np.pi) - np.pi, fields
