"""A fitted model, as the methods and the diagnosis use it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catrlab.correction.fit.modes import Modes
from catrlab.correction.fit.solver import Linearised, State
from catrlab.patterns import Complexes, Reals

_TELLING = 10.0  # power over the noise
_FULLY_SATURATED = 1.3


@dataclass(frozen=True, eq=False)
class Fit:
    """Arrays against angle are on the grid and the scale of the prepared data.

    Attributes
    ----------
    score
        The log evidence. Only differences between fits of the same cuts mean anything.
    variance
        Of the pattern, if the model holds.
    saturation
        The unknowns that the fit used, for each value in which the stray signals stand out from the noise.
    """

    state: State
    score: float
    variance: Reals
    saturation: float

    @classmethod
    def of(cls, equations: Linearised) -> "Fit":
        state, (of_field, of_errors) = equations.state, equations.determined
        # Real numbers: two for an amplitude, and at least one for its place.
        unknowns = 2 * of_field.sum() + of_errors.sum() + max(len(state.field.geometry), of_field.sum())
        strays = np.abs(state.stray_spectra) ** 2
        above_noise = strays.mean(axis=0) * np.sum(1 / state.error_power)
        telling = np.mean(above_noise / (above_noise + _TELLING)) * state.problem.modes.smoother.shape[1]
        saturation = min(unknowns / (2 * (len(strays) - 1) * max(telling, 1.0)), _FULLY_SATURATED)
        return cls(state, equations.score(), equations.pattern_variance(), float(saturation))

    @property
    def modes(self) -> Modes:
        return self.state.problem.modes

    @cached_property
    def pattern(self) -> Complexes:
        return np.asarray(self.state.errors.level * (self.modes.basis @ self.state.coefficients))

    @property
    def strays(self) -> Complexes:
        """Shape (position, angle)."""
        return np.asarray(self.state.errors.level * self.state.shapes[0] - self.pattern)

    @property
    def misfit_power(self) -> Reals:
        """What is left of each cut inside the band, beyond the noise."""
        return self.state.noise_and_misfit[1]

    @property
    def unexplained(self) -> Complexes:
        """What is left of each cut by the pattern, the stray field and one gain; shape (position, angle)."""
        cuts, ideal = self.state.problem.data.cuts, self.state.shapes[0]
        return np.asarray(cuts / self.state.errors.beam_gains[:, None] - ideal)

    @property
    def unseen_variance(self) -> Reals:
        """Of drift and offsets common to all cuts."""
        return self.state.errors.unseen_variance(self.state.shapes)

    @property
    def name(self) -> str:
        return self.state.field.name

    @property
    def value_count(self) -> int:
        """The independent values by which the cuts differ."""
        return (len(self.state.residual) - 1) * int(self.modes.smoother.shape[1])
