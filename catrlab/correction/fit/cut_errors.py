"""The errors that each cut has for itself: gain, drift, and offsets of the rotator and of the stage.

Over the cuts each kind sums to zero, since what all of them share cannot be told from the pattern.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes, Reals

_DRIFT_ORDER = 3
_ORDERS = _DRIFT_ORDER + 1
# The real unknowns of a cut: level and phase for each power of time, an offset in angle, one of the stage.
SHAPE_OF_KIND = np.array([*range(_ORDERS), *range(_ORDERS), _ORDERS, _ORDERS + 1])
FACTOR_OF_KIND = np.array([1] * _ORDERS + [1j] * _ORDERS + [1, 1])
_LEVEL, _PHASE = 0, _ORDERS
_SLIDE_RAD = 10.0  # of phase k x for a unit of the stage's offset, which gives it the size of the others


@dataclass(frozen=True, eq=False)
class CutErrors:
    """`values` has the shape (kind, position − 1), and `variances` one value a kind."""

    data: Prepared
    values: Reals
    variances: Reals

    @classmethod
    def first(cls, data: Prepared, variance: float = 1e-3) -> "CutErrors":
        """The levels are those of the alignment, which in a wide beam takes stray signal for gain."""
        values = np.zeros((len(SHAPE_OF_KIND), len(data.cuts) - 1))
        values[_LEVEL] = helmert(len(data.cuts)) @ np.log(np.abs(data.gains))
        variances = np.full(len(values), variance)
        variances[[_LEVEL, _PHASE]] = np.mean(values[_LEVEL] ** 2) + variance, 1.0
        return cls(data, values, variances)

    def with_levels_of(self, other: "CutErrors") -> "CutErrors":
        """Starting from the levels that another fit has found."""
        values, variances = self.values.copy(), self.variances.copy()
        values[_LEVEL], variances[_LEVEL] = other.values[_LEVEL], other.variances[_LEVEL] + variances[-1]
        return replace(self, values=values, variances=variances)

    @cached_property
    def contrasts(self) -> Reals:
        return np.asarray(helmert(len(self.data.cuts)).T)

    @cached_property
    def by_cut(self) -> Reals:
        return np.asarray(self.values @ self.contrasts.T)

    @cached_property
    def _times(self) -> Reals:
        along = np.linspace(-1, 1, len(self.data.angles_deg))
        return np.vander(along - np.interp(0, self.data.directions_deg, along), _ORDERS, increasing=True).T

    @cached_property
    def gains(self) -> Complexes:
        """What each prepared sample is to be divided by, shape (position, angle)."""
        aligned = np.log(np.abs(self.data.gains))
        exponents = (self.by_cut[:_ORDERS] + 1j * self.by_cut[_ORDERS : 2 * _ORDERS]).T @ self._times
        return np.asarray(np.exp(exponents - (aligned - aligned.mean())[:, None]))

    @property
    def beam_gains(self) -> Complexes:
        """Each cut's gain as it passed the beam."""
        return self.gains[:, np.abs(self.data.directions_deg).argmin()]

    @property
    def level(self) -> float:
        """The factor that keeps the mean magnitude of the cuts' gains at 1."""
        return float(np.mean(np.abs(self.data.gains * self.beam_gains)))

    def shapes(self, ideal: Complexes, by_angle: Complexes, by_stage: Complexes) -> Complexes:
        """How the cuts change with their errors, from the ideal cuts and their derivatives in radians."""
        slopes = [by_angle * np.radians(min(self.data.beam.width_deg, 30)), by_stage * _SLIDE_RAD]
        return np.concatenate([self._times[:, None] * ideal, slopes])

    def offsets(self, shapes: Complexes) -> Complexes:
        """What the offsets of rotator and stage add to the cuts."""
        return np.asarray(np.einsum("kn,kna->na", self.by_cut[-2:], shapes[-2:]))

    def unseen_variance(self, shapes: Complexes) -> Reals:
        """Of errors that all cuts share, judged by the size of those that differ. A common phase is no error."""
        seen = np.mean(self.values**2, axis=1)
        seen[_PHASE] = 0
        return np.asarray(seen @ np.mean(np.abs(shapes) ** 2, axis=1)[SHAPE_OF_KIND] / len(self.data.cuts))

    def moved(self, change: Reals) -> "CutErrors":
        return replace(self, values=self.values + change.reshape(self.values.shape))

    def relearnt(self, determined: Reals, *, has_free_phases: bool) -> "CutErrors":
        """Variance = power found / share that the data determined, for each kind."""
        found = np.sum(self.values**2, axis=1) / determined.reshape(self.values.shape).sum(axis=1)
        variances = np.clip(found, 1e-12, 0.1)
        if has_free_phases:
            variances[_PHASE] = 1.0
        return replace(self, variances=variances)
