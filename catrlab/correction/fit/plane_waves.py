"""Stray signals as plane waves in the plane of the cut, on a grid of directions.

    H_n(ω) = 1 + Σ_θ S(θ) exp(j k x_n sin θ) exp(−jωθ)

θ is in radians from the wanted wave, and S is relative to that wave's amplitude. This is exact for any source in the
plane, near ones included, which spread over several directions. Each S(θ) has a prior variance of its own, estimated
from the data, which drives unneeded directions to zero.

M. E. Tipping, "Sparse Bayesian learning and the relevance vector machine", J. Mach. Learn. Res. 1, 211-244, 2001.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.ndimage import convolve1d

from catrlab.correction.fit.field_model import Columns
from catrlab.correction.fit.solver import Problem
from catrlab.correction.interference import running_maximum, stray_power
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
CHOICE_COST = 3.0  # penalty in log evidence for each direction used; about what a point source's geometry costs it
_MAX_DIRECTIONS = 600  # bounds the time of a fit; the strongest are kept
_OVERSAMPLING = 1.1  # of the grid, relative to the resolution λ / (aperture + travel)
_BEYOND_SPAN_BEAMWIDTHS = 2  # how far the grid extends past each end of the span
_BLIND_SECTOR = 0.8  # in λ / travel: this close to straight ahead or behind, a wave hardly changes along the stage
_MAX_FRONT_BEAMWIDTHS = 1.2  # upper limit of the half-width excluded ahead
_MAX_REAR_SINE = 0.5  # upper limit of |sin θ| excluded behind
_HEADROOM = 10.0  # most prior variance over the power in the cuts' spread; more gives false sources in blind directions
_VARIANCE_FLOOR = 1e-4  # least prior variance, over the noise power
_NEIGHBOURS = np.array([0.15, 1.0, 0.15])  # weights with which adjacent directions share in a variance estimate


def excluded_sector_rad(problem: Problem) -> float:
    """The half-width about the wanted wave that the grid leaves out, and that a smooth field fills."""
    data = problem.data
    return float(min(_MAX_FRONT_BEAMWIDTHS * np.radians(data.beam.width_deg), _blind_rad(problem)))


def _blind_rad(problem: Problem) -> float:
    return float(_BLIND_SECTOR * 2 * np.pi / np.ptp(problem.data.stage_phases))


@dataclass(frozen=True, eq=False)
class PlaneWaveGrid:
    """`directions` are θ, `shifts` is exp(−jωθ) by mode and direction, and `ceilings` limit the prior variances."""

    problem: Problem
    directions: Reals
    shifts: Complexes
    amplitudes: Complexes
    variances: Reals
    ceilings: Reals

    name = "plane waves in the plane of the cut"
    geometry = geometry_variances = np.zeros(0)

    @classmethod
    def first(cls, problem: Problem, opening: float = 1.0) -> "PlaneWaveGrid":
        """A grid a little finer than λ / (aperture + travel), with prior variances from the cuts' spread.

        A sector about the wanted wave is excluded. `opening` scales its width.
        """
        data, angles = problem.data, np.radians(problem.data.directions_deg)
        beamwidth, blind_rad = np.radians(data.beam.width_deg), _blind_rad(problem)
        step = 2 * np.pi / (problem.modes.band.width + np.ptp(data.stage_phases)) / _OVERSAMPLING
        low, high = angles[0] - _BEYOND_SPAN_BEAMWIDTHS * beamwidth, angles[-1] + _BEYOND_SPAN_BEAMWIDTHS * beamwidth
        is_full_turn = high - low > 2 * np.pi
        if is_full_turn:
            low, high = -np.pi, np.pi
        directions = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
        # The stage cannot tell a wave from straight behind from the antenna either, and the fit would invent one.
        is_behind = (np.cos(directions) < 0) & (np.abs(np.sin(directions)) < min(blind_rad, _MAX_REAR_SINE))
        directions = directions[(np.abs(directions) > opening * excluded_sector_rad(problem)) & ~is_behind]

        power = running_maximum(data, stray_power(data), 1.0)
        turned = angles[0] + (directions - angles[0]) % (2 * np.pi) if is_full_turn else directions
        variances = np.interp(turned, angles, power) + data.noise_power
        strongest = np.sort(np.argsort(variances)[-_MAX_DIRECTIONS:])
        directions = directions[strongest]
        shifts = np.exp(-1j * np.outer(problem.modes.rates, directions))
        return cls(
            problem,
            directions,
            shifts,
            np.zeros(len(directions), dtype=complex),
            variances[strongest],
            _HEADROOM * variances[strongest],
        )

    @cached_property
    def _steering(self) -> Complexes:
        return self.problem.data.steering(np.degrees(self.directions))

    @property
    def innermost_power(self) -> float:
        """The larger power of the two waves nearest to the wanted one in direction."""
        return float(np.max(np.abs(self.amplitudes[np.argsort(np.abs(self.directions))[:2]]) ** 2))

    def transfer(self) -> tuple[Complexes, Complexes, Complexes]:
        waves = self._steering * self.amplitudes
        strays = waves @ self.shifts.T
        return np.ones_like(strays), strays, (waves * (1j * np.sin(self.directions))) @ self.shifts.T

    def columns(self) -> Columns:
        return Columns(self._steering, self.shifts[None])

    def longest_step(self, geometry_change: Reals) -> float:
        return 1.0

    def moved(self, amplitude_change: Complexes, geometry_change: Reals) -> Self:
        return replace(self, amplitudes=self.amplitudes + amplitude_change)

    def relearnt(self, determined: Reals) -> Self:
        return replace(self, variances=self.pooled(np.abs(self.amplitudes) ** 2, determined))

    def pooled(self, power: Reals, determined: Reals) -> Reals:
        """Each direction's prior variance |S|² / γ, with both terms smoothed over adjacent directions."""
        variances = convolve1d(power, _NEIGHBOURS) / convolve1d(determined, _NEIGHBOURS)
        return np.asarray(np.clip(variances, _VARIANCE_FLOOR * self.problem.data.noise_power, self.ceilings))

    def learning_cost(self, determined: Reals) -> float:
        return float(CHOICE_COST * determined.sum())

    def waves(self, stage_phases: Reals) -> tuple[Reals, Complexes]:
        return self.directions, self.amplitudes * np.exp(1j * np.outer(stage_phases, np.sin(self.directions)))
