"""Stray signals as plane waves in the plane of the cut, on a grid of directions.

    H_n(ω) = 1 + Σ_θ S(θ) exp(j k x_n sin θ) exp(−jωθ)

This is exact for any source in that plane, near ones included, which spread over several directions.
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

CHOICE_COST = 3.0  # log evidence for each direction that the fit has picked, about what a point source pays for its own
_MAX_DIRECTIONS = 600
_HEADROOM = 10.0  # over the power that the cuts' spread shows; beyond it, sources get invented in blind directions
_NEIGHBOURS = np.array([0.15, 1.0, 0.15])
_UNSEEN = 0.8  # of λ / stage range: within this of straight ahead or behind, a wave hardly changes along the stage


@dataclass(frozen=True, eq=False)
class PlaneWaveGrid:
    """`directions` are in radians from the wanted wave. `shifts` is what each wave does to each mode."""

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
        """A grid a little finer than λ / (aperture + stage range), with variances from the cuts' spread.

        It leaves out the directions close to the wanted wave's, or the share `opening` of them.
        """
        data, angles = problem.data, np.radians(problem.data.directions_deg)
        beamwidth, unseen = np.radians(data.beam.width_deg), _UNSEEN * 2 * np.pi / np.ptp(data.stage_phases)
        step = 2 * np.pi / (problem.modes.band.width + np.ptp(data.stage_phases)) / 1.1
        low, high = angles[0] - 2 * beamwidth, angles[-1] + 2 * beamwidth
        is_round = high - low > 2 * np.pi
        if is_round:
            low, high = -np.pi, np.pi
        directions = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
        # The stage cannot tell a wave from straight behind from the antenna either, and the fit would invent one.
        is_behind = (np.cos(directions) < 0) & (np.abs(np.sin(directions)) < min(unseen, 0.5))
        directions = directions[(np.abs(directions) > opening * min(1.2 * beamwidth, unseen)) & ~is_behind]
        power = running_maximum(data, stray_power(data), 1.0)
        turned = angles[0] + (directions - angles[0]) % (2 * np.pi) if is_round else directions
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
        """Of the waves next to the opening."""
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
        """Variance = power found / share that the data determined, by direction, with a little of its neighbours."""
        variances = convolve1d(power, _NEIGHBOURS) / convolve1d(determined, _NEIGHBOURS)
        return np.asarray(np.clip(variances, 1e-4 * self.problem.data.noise_power, self.ceilings))

    def learning_cost(self, determined: Reals) -> float:
        return float(CHOICE_COST * determined.sum())

    def waves(self, stage_phases: Reals) -> tuple[Reals, Complexes]:
        return self.directions, self.amplitudes * np.exp(1j * np.outer(stage_phases, np.sin(self.directions)))
