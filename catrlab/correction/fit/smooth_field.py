"""A collimator's smooth field, added to any model of the stray field: taper, curvature and ripple at small angles.

    H_n(ω) = H_stray + Σ_θ S(θ) exp(j k x_n sin θ) exp(−jωθ),    |θ| within the sector that the stray models leave out

The mode ω belongs to the point u = −ω / k of the aperture, so the sum is the field E(x_n + u) − 1 through which the
aperture slides. Its waves lie closer together than the zone resolves, since a taper is not periodic over the zone. They
are not sparse either, so neighbouring directions on both sides share a prior variance.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from catrlab.correction.fit.field_model import Columns, FieldModel
from catrlab.correction.fit.solver import Problem
from catrlab.patterns import Complexes, Flags, Reals

# Set on `catrlab_sim.trials.collimator_trial` with seeds below 40000.
_STEP_RAD = 1.2  # phase between neighbouring waves at the edge of the zone
_START_POWER = 1e-3  # initial prior variance of the innermost waves, from the wanted wave's power
_START_FALL = 3  # it falls with this power of the angle
_POOLED_WAVES = 1.0  # standard deviation, in waves, of the window over which a prior variance is estimated

# Chosen by judgement.
_FEWEST_WAVES = 2  # on each side, for a taper and a curvature however narrow the sector
_VARIANCE_LIMITS = 1e-12, 3e-2
_CHOICE_COST = 1.0  # log evidence charged per determined wave, since its prior is learnt from the same data


@dataclass(frozen=True, eq=False)
class SmoothField:
    """`stray` is the model that it is added to. In `amplitudes` and `variances` that model's values come first."""

    problem: Problem
    stray: FieldModel
    directions: Reals
    own_amplitudes: Complexes
    own_variances: Reals

    @classmethod
    def added_to(cls, problem: Problem, stray: FieldModel, sector_rad: float) -> Self:
        """With no amplitude yet, over ±`sector_rad`."""
        reach = (np.ptp(problem.data.stage_phases) + problem.modes.band.width) / 2
        count = max(_FEWEST_WAVES, int(np.ceil(sector_rad * reach / _STEP_RAD - 0.5)))
        numbers = np.delete(np.arange(-count, count + 1), count).astype(float)
        step = min(_STEP_RAD / reach, sector_rad / (_FEWEST_WAVES + 0.5))
        return cls(
            problem, stray, step * numbers, np.zeros(2 * count, complex), _START_POWER / np.abs(numbers) ** _START_FALL
        )

    @property
    def name(self) -> str:
        return f"a smooth field and {self.stray.name}"

    @property
    def amplitudes(self) -> Complexes:
        return np.append(self.stray.amplitudes, self.own_amplitudes)

    @property
    def variances(self) -> Reals:
        return np.append(self.stray.variances, self.own_variances)

    @property
    def geometry(self) -> Reals:
        return self.stray.geometry

    @property
    def geometry_variances(self) -> Reals:
        return self.stray.geometry_variances

    @property
    def is_smooth(self) -> Flags:
        """Which of `waves` are its own."""
        count = len(self.stray.waves(np.zeros(1))[0])
        return np.arange(count + len(self.directions)) >= count

    @cached_property
    def _steering(self) -> Complexes:
        return self.problem.data.steering(np.degrees(self.directions))

    @cached_property
    def _shifts(self) -> Complexes:
        return np.asarray(np.exp(-1j * np.outer(self.problem.modes.rates, self.directions)))

    def at(self, stage_phases: Reals, rates: Reals) -> Complexes:
        """The smooth field, wanted wave included, by the stage's phase k x and the mode ω."""
        waves = self.own_amplitudes * np.exp(1j * np.outer(stage_phases, np.sin(self.directions)))
        return np.asarray(1 + waves @ np.exp(-1j * np.outer(self.directions, rates)))

    def transfer(self) -> tuple[Complexes, Complexes, Complexes]:
        wanted, strays, by_stage = self.stray.transfer()
        waves = self._steering * self.own_amplitudes
        sliding = waves * (1j * np.sin(self.directions))
        return wanted, strays + waves @ self._shifts.T, by_stage + sliding @ self._shifts.T

    def columns(self) -> Columns:
        """Its own come between the stray model's amplitudes and that model's geometry."""
        stray, at = self.stray.columns(), len(self.stray.amplitudes)
        shifts = np.broadcast_to(self._shifts, (len(stray.by_mode), *self._shifts.shape))
        return Columns(
            np.concatenate([stray.by_cut[:, :at], self._steering, stray.by_cut[:, at:]], axis=1),
            np.concatenate([stray.by_mode[..., :at], shifts, stray.by_mode[..., at:]], axis=2),
        )

    def longest_step(self, geometry_change: Reals) -> float:
        return self.stray.longest_step(geometry_change)

    def moved(self, amplitude_change: Complexes, geometry_change: Reals) -> Self:
        of_stray, own = np.split(amplitude_change, [len(self.stray.amplitudes)])
        return replace(
            self, stray=self.stray.moved(of_stray, geometry_change), own_amplitudes=self.own_amplitudes + own
        )

    def relearnt(self, determined: Reals) -> Self:
        of_stray, own = np.split(determined, [len(self.stray.amplitudes)])
        numbers = np.abs(self.directions) / np.abs(self.directions).min()
        # Pooled as factors on the present variances, which fall steeply with the angle.
        window = np.exp(-((numbers[:, None] - numbers) ** 2) / (2 * _POOLED_WAVES**2))
        factors = (window @ (np.abs(self.own_amplitudes) ** 2 / self.own_variances)) / (window @ own)
        variances = np.clip(self.own_variances * factors, *_VARIANCE_LIMITS)
        return replace(self, stray=self.stray.relearnt(of_stray), own_variances=variances)

    def learning_cost(self, determined: Reals) -> float:
        of_stray, own = np.split(determined, [len(self.stray.amplitudes)])
        return self.stray.learning_cost(of_stray) + _CHOICE_COST * float(own.sum())

    def waves(self, stage_phases: Reals) -> tuple[Reals, Complexes]:
        directions, fields = self.stray.waves(stage_phases)
        own = self.own_amplitudes * np.exp(1j * np.outer(stage_phases, np.sin(self.directions)))
        return np.append(directions, self.directions), np.concatenate([fields, own], axis=1)
