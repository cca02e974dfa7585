"""Per-cut errors of the joint fit: complex gain, its drift, and offsets of the rotator and of the stage.

    ln g_n(t) = Σ_p (a_np + j b_np) t^p

a is in nepers and b in radians. t stands for time: it changes by 2 over the span, and is 0 at the beam. The two offsets
enter to first order. Each kind of error sums to zero over the cuts, since a part common to all cannot be told from the
pattern. So N cuts have N − 1 parameters of each kind, in the orthonormal Helmert basis.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_DRIFT_ORDER = 3  # degree of the polynomial in time
_STAGE_UNIT_RAD = 10.0  # phase k x for a unit of stage offset, which scales that parameter like the others
_MAX_ANGLE_UNIT_DEG = 30  # the unit of the rotator's offset is the beamwidth, up to this
_START_VARIANCE = 1e-3  # initial prior variance of each parameter, in its own unit squared
_FREE_PHASE_VARIANCE = 1.0  # rad²; a prior that leaves a cut's constant phase practically free
CABLE_LEVEL = 0.0023  # nepers rms, or 0.02 dB, by which a good cable changes its level as the stage moves
_VARIANCE_LIMITS = 1e-12, 0.1  # of a re-estimated prior variance, in the parameter's unit squared

_ORDERS = _DRIFT_ORDER + 1
# The kinds of error, in order: level for each power of time, phase likewise, rotator offset, stage offset. A cut's
# derivative by a kind is the row SHAPE_OF_KIND of `CutErrors.shapes`, times FACTOR_OF_KIND.
SHAPE_OF_KIND = np.array([*range(_ORDERS), *range(_ORDERS), _ORDERS, _ORDERS + 1])
FACTOR_OF_KIND = np.array([1] * _ORDERS + [1j] * _ORDERS + [1, 1])
_LEVEL, _PHASE = 0, _ORDERS  # indices of the constant level and phase among the kinds


@dataclass(frozen=True, eq=False)
class CutErrors:
    """`values` has the shape (kind, position − 1), and `variances` holds the prior variance of each kind."""

    data: Prepared
    values: Reals
    variances: Reals

    @classmethod
    def first(cls, data: Prepared, variance: float = _START_VARIANCE) -> "CutErrors":
        """Start from the alignment's levels. They are refitted, since in a wide beam they include stray signal."""
        values = np.zeros((len(SHAPE_OF_KIND), len(data.cuts) - 1))
        values[_LEVEL] = helmert(len(data.cuts)) @ np.log(np.abs(data.gains))
        variances = np.full(len(values), variance)
        variances[[_LEVEL, _PHASE]] = np.mean(values[_LEVEL] ** 2) + variance, _FREE_PHASE_VARIANCE
        return cls(data, values, variances)

    @classmethod
    def steady(cls, data: Prepared, variance: float) -> "CutErrors":
        """Start from cables that keep their level, so that the cuts' levels are put down to the field."""
        first = cls.first(data, variance)
        first.variances[_LEVEL] = CABLE_LEVEL**2
        return replace(first, values=np.zeros_like(first.values))

    def with_cable_level(self) -> "CutErrors":
        """With a prior of the levels no tighter than a cable holds them, whatever a few cuts may suggest."""
        variances = self.variances.copy()
        variances[_LEVEL] = max(variances[_LEVEL], CABLE_LEVEL**2)
        return replace(self, variances=variances)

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
        """The gain g by which each prepared sample is to be divided, shape (position, angle)."""
        aligned = np.log(np.abs(self.data.gains))
        exponents = (self.by_cut[:_ORDERS] + 1j * self.by_cut[_ORDERS : 2 * _ORDERS]).T @ self._times
        return np.asarray(np.exp(exponents - (aligned - aligned.mean())[:, None]))

    @property
    def beam_gains(self) -> Complexes:
        """Each cut's gain at the angle of the main beam."""
        return self.gains[:, np.abs(self.data.directions_deg).argmin()]

    @property
    def level(self) -> float:
        """The factor that keeps the mean magnitude of the cuts' gains at 1."""
        return float(np.mean(np.abs(self.data.gains * self.beam_gains)))

    def shapes(self, ideal: Complexes, by_angle: Complexes, by_stage: Complexes) -> Complexes:
        """The cuts' derivatives by their errors, from the error-free cuts and their slopes in α and k x, per radian."""
        slopes = [by_angle * np.radians(min(self.data.beam.width_deg, _MAX_ANGLE_UNIT_DEG)), by_stage * _STAGE_UNIT_RAD]
        return np.concatenate([self._times[:, None] * ideal, slopes])

    def offsets(self, shapes: Complexes) -> Complexes:
        """What the offsets of rotator and stage add to the cuts."""
        return np.asarray(np.einsum("kn,kna->na", self.by_cut[-2:], shapes[-2:]))

    def unseen_variance(self, shapes: Complexes) -> Reals:
        """The pattern's variance due to the errors' mean over the cuts, which cannot be observed.

        For independent errors that is their observed variance over N. A common constant phase is no error.
        """
        seen = np.mean(self.values**2, axis=1)
        seen[_PHASE] = 0
        return np.asarray(seen @ np.mean(np.abs(shapes) ** 2, axis=1)[SHAPE_OF_KIND] / len(self.data.cuts))

    def moved(self, change: Reals) -> "CutErrors":
        return replace(self, values=self.values + change.reshape(self.values.shape))

    def relearnt(self, determined: Reals, *, has_free_phases: bool) -> "CutErrors":
        """With each kind's prior variance re-estimated as Σ value² / Σ γ, where `determined` is γ (see `solver.py`)."""
        found = np.sum(self.values**2, axis=1) / determined.reshape(self.values.shape).sum(axis=1)
        variances = np.clip(found, *_VARIANCE_LIMITS)
        if has_free_phases:
            variances[_PHASE] = _FREE_PHASE_VARIANCE
        return replace(self, variances=variances)
