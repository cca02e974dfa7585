"""A few point sources, each with a direction and a distance.

A wide beam resolves no source, so a grid of plane waves has more unknowns than the cuts can settle. With four
numbers a source they can. Distances enter as the curvature κ = 1 / (k r), and the stage as X = k x:

    ρ = r_n / r = |(sin θ − κX, cos θ)|
    H_n(ω) = s / ρ · exp(j (1 − ρ) / κ − jωθ_n − jω²κ / 2ρ)

The last term is the wave's curvature across the antenna. A receiver with the other phase convention turns the
sign of κ, so either sign is allowed. The wanted wave has a curvature too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from catrlab.correction.methods.models.off_plane import tapers
from catrlab.correction.methods.models.solver import Problem
from catrlab.correction.methods.models.stray_field import Columns
from catrlab.patterns import Complexes, Reals

_NEAREST = 0.6  # largest curvature, times the reach of antenna and stage from the middle
_ALONG_FACTORS = (1e-3, 1e-4)
_STEP_RAD = 1.4  # of phase at the edge of that reach


def exponents(stage_phases: Reals, directions: Reals, curvatures: Reals) -> Complexes:
    """The factors of 1, ω and ω² in ln H, shape (3, position, source)."""
    along = stage_phases[:, None]
    across, ahead = np.sin(directions) - curvatures * along, np.cos(directions)
    nearness = np.hypot(across, ahead)
    phase = along * (2 * np.sin(directions) - curvatures * along) / (1 + nearness)
    turn = directions + np.arctan2(-curvatures * along * ahead, 1 - curvatures * along * np.sin(directions))
    return np.array([1j * phase - np.log(nearness), -1j * turn, -0.5j * curvatures / nearness])


@dataclass(frozen=True, eq=False)
class PointSources:
    """Sources may have freedom beyond their amplitude, as a real scatterer is no point and need not be in the plane.

    Attributes
    ----------
    wanted_curvature, wanted_doubt
        κ of the wanted wave, and the standard deviation of its prior about the one that the preparation took.
    strength
        The prior variance of a source's amplitude.
    profiles
        What each of a source's amplitudes multiplies its transfer by, shape (position, mode, profile).
    first_freedom
        The variance with which each profile but the first starts, from the source's power.
    amplitudes, variances
        By source and profile, flattened.
    """

    problem: Problem
    wanted_curvature: float
    wanted_doubt: float
    strength: float
    directions: Reals
    curvatures: Reals
    profiles: Complexes
    first_freedom: Reals
    amplitudes: Complexes
    variances: Reals

    name = "point sources, each with a direction and a distance"

    @classmethod
    def none(cls, problem: Problem, strength: float, *, is_distance_known: bool) -> "PointSources":
        empty = np.zeros(0)
        field = cls(
            problem, 0, 0, strength, empty, empty, np.ones((1, 1, 1), complex), empty, np.zeros(0, complex), empty
        )
        doubt = 0.03 * abs(field._taken_curvature) if is_distance_known else 0.03 / field.reach
        return replace(field, wanted_curvature=field._taken_curvature, wanted_doubt=max(doubt, 1e-9 / field.reach))

    @cached_property
    def reach(self) -> float:
        """k times the furthest that a part of the antenna gets from the middle of the stage."""
        return float(np.ptp(self.problem.data.stage_phases) + self.problem.modes.band.width) / 2

    @property
    def _taken_curvature(self) -> float:
        data = self.problem.data
        return float(-data.handedness * data.beam_slope * data.wavelength_mm / (2 * np.pi))

    @property
    def distance_mm(self) -> float:
        """Of the wanted wave's source."""
        return float(self.problem.data.wavelength_mm / (2 * np.pi * max(abs(self.wanted_curvature), 1e-30)))

    @property
    def geometry(self) -> Reals:
        return np.concatenate([0 * self.directions, self.curvatures, [self.wanted_curvature - self._taken_curvature]])

    @property
    def geometry_variances(self) -> Reals:
        count = len(self.directions)
        return np.concatenate(
            [np.ones(count), np.full(count, (_NEAREST / self.reach / 3) ** 2), [self.wanted_doubt**2]]
        )

    def _in_modes(self, factors: Complexes) -> Complexes:
        """A polynomial in ω for each position and source, as (position, mode, source)."""
        rates = self.problem.modes.rates[:, None]
        return np.asarray(factors[0][:, None] + rates * (factors[1][:, None] + rates * factors[2][:, None]))

    def _wanted_exponents(self, curvature: float) -> tuple[Complexes, Complexes]:
        """Those of the wanted wave, and of what the cuts' alignment and the pattern have taken out of it."""
        phases, zero = self.problem.data.stage_phases, np.zeros(1)
        wanted = exponents(phases, zero, zero + curvature)
        taken = np.array([wanted[0], exponents(phases, zero, zero + self._taken_curvature)[1], wanted[2]])
        return wanted, taken

    def unit_transfers(self, directions: Reals, curvatures: Reals) -> Complexes:
        """H for sources of unit amplitude, shape (position, mode, source)."""
        own = exponents(self.problem.data.stage_phases, directions, curvatures)
        return np.exp(self._in_modes(own - self._wanted_exponents(self.wanted_curvature)[1]))

    @cached_property
    def _units(self) -> Complexes:
        return self.unit_transfers(self.directions, self.curvatures)

    @cached_property
    def by_source(self) -> Complexes:
        """The amplitudes, shape (source, profile)."""
        return self.amplitudes.reshape(-1, self.profiles.shape[2])

    @cached_property
    def _each(self) -> Complexes:
        return np.asarray(self._units * (self.profiles @ self.by_source.T))

    @cached_property
    def _wanted(self) -> Complexes:
        wanted, taken = self._wanted_exponents(self.wanted_curvature)
        return np.exp(self._in_modes(wanted - taken)[..., 0])

    def transfer(self) -> tuple[Complexes, Complexes, Complexes]:
        return self._wanted, self._each.sum(axis=2), self._each @ (1j * np.sin(self.directions))

    def columns(self) -> Columns:
        phases, small = self.problem.data.stage_phases, 1e-6
        here, fine = exponents(phases, self.directions, self.curvatures), small / self.reach
        by_direction = (exponents(phases, self.directions + small, self.curvatures) - here) / small
        by_curvature = (exponents(phases, self.directions, self.curvatures + fine) - here) / fine
        (wanted, taken), (wanted_on, taken_on) = map(
            self._wanted_exponents, self.wanted_curvature + np.array([0, fine])
        )
        by_wanted = self._wanted[..., None] * self._in_modes(wanted_on - taken_on - wanted + taken)
        by_wanted -= self._each.sum(axis=2, keepdims=True) * self._in_modes(taken_on - taken)
        linear = (self._units[..., None] * self.profiles[:, :, None]).reshape(*self._units.shape[:2], -1)
        by_mode = np.concatenate(
            [linear, *(self._each * self._in_modes(each) for each in (by_direction, by_curvature)), by_wanted / fine],
            axis=2,
        )
        return Columns(np.ones((len(phases), by_mode.shape[2]), complex), by_mode)

    def longest_step(self, geometry_change: Reals) -> float:
        count = len(self.directions)
        edge_rad = np.abs(geometry_change) * np.append(
            np.full(count, self.reach), np.full(count + 1, self.reach**2 / 4)
        )
        return float(min(1.0, _STEP_RAD / max(edge_rad.max(), 1e-12)))

    def moved(self, amplitude_change: Complexes, geometry_change: Reals) -> Self:
        count, limit = len(self.directions), _NEAREST / self.reach
        return replace(
            self,
            amplitudes=self.amplitudes + amplitude_change,
            directions=self.directions + geometry_change[:count],
            curvatures=np.clip(self.curvatures + geometry_change[count:-1], -limit, limit),
            wanted_curvature=float(np.clip(self.wanted_curvature + geometry_change[-1], -limit, limit)),
        )

    def candidates(self, directions: Reals) -> tuple[Reals, Reals]:
        """Those directions at distances whose wavefronts differ by about a radian, out to the nearest likely."""
        spacing = min(3 / self.reach**2, _NEAREST / self.reach / 4)
        count = int(min(5, 0.75 * _NEAREST / self.reach / spacing + 1e-9))
        grid = np.meshgrid(directions, spacing * np.arange(-count, count + 1))
        return grid[0].ravel(), grid[1].ravel()

    def with_source(self, direction: float, curvature: float, amplitude: complex) -> Self:
        rest = abs(amplitude) ** 2 * self.first_freedom
        return replace(
            self,
            directions=np.append(self.directions, direction),
            curvatures=np.append(self.curvatures, curvature),
            amplitudes=np.concatenate([self.amplitudes, [amplitude], 0 * rest]),
            variances=np.concatenate([self.variances, [self.strength], rest]),
        )

    def without_source(self, index: int) -> Self:
        return replace(
            self,
            directions=np.delete(self.directions, index),
            curvatures=np.delete(self.curvatures, index),
            amplitudes=np.delete(self.by_source, index, axis=0).ravel(),
            variances=np.delete(self.variances.reshape(self.by_source.shape), index, axis=0).ravel(),
        )

    def freed(self, carrier: Complexes, taper_factors: Reals) -> Self:
        """Each source may now taper along the stage, and across the antenna with these variances by order."""
        phases = self.problem.data.stage_phases
        across = tapers(self.problem.modes.rates, carrier, len(taper_factors) + 1)[None, :, 1:]
        freedom = np.append(_ALONG_FACTORS, taper_factors[: across.shape[2]])
        along = np.polynomial.legendre.legvander(phases / np.abs(phases).max(), 2)[:, None]
        shape = (len(phases), across.shape[1])
        profiles = np.concatenate([np.broadcast_to(each, (*shape, each.shape[2])) for each in (along, across)], axis=2)
        amplitudes = np.zeros((len(self.directions), profiles.shape[2]), complex)
        amplitudes[:, 0] = self.amplitudes
        variances = np.outer(np.abs(self.amplitudes) ** 2, np.append(1, freedom))
        variances[:, 0] = self.strength
        return replace(
            self,
            profiles=profiles + 0j,
            first_freedom=freedom,
            amplitudes=amplitudes.ravel(),
            variances=variances.ravel(),
        )

    def relearnt(self, determined: Reals) -> Self:
        """The variance of a source's freedom is a factor for the source times one for the profile."""
        if self.profiles.shape[2] == 1 or not len(self.directions):
            return self
        variances = self.variances.reshape(self.by_source.shape).copy()
        power, shares = np.abs(self.by_source[:, 1:]) ** 2, determined.reshape(variances.shape)[:, 1:]
        free = variances[:, 1:]
        for axis in (0, 1):
            free *= np.sum(power / free, axis=axis, keepdims=True) / shares.sum(axis=axis, keepdims=True) + 1e-12
        np.clip(free, 1e-6 * self.problem.data.noise_power, self.strength, out=free)
        return replace(self, variances=variances.ravel())

    def learning_cost(self, determined: Reals) -> float:
        shares = determined.reshape(self.by_source.shape)[:, 1:]
        return float(sum(np.minimum(shares.sum(axis=axis), 1).sum() for axis in (0, 1)))

    def waves(self, stage_phases: Reals) -> tuple[Reals, Complexes]:
        taken = exponents(stage_phases, np.zeros(1), np.full(1, self.wanted_curvature))[0]
        fields = self.by_source[:, 0] * np.exp(exponents(stage_phases, self.directions, self.curvatures)[0] - taken)
        return (self.directions + np.pi) % (2 * np.pi) - np.pi, fields
