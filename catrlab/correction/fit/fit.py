"""The result of fitting one model: its pattern, variance, evidence and residuals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catrlab.correction.fit.modes import Modes
from catrlab.correction.fit.solver import Linearised, State
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_INFORMATIVE_SNR = 10.0  # stray-to-noise power ratio at which a mode counts as half an informative data value
_MAX_SATURATION = 1.3  # upper limit of `Fit.saturation`, and so of the inflation of auto's variance


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model. Arrays against angle are on the grid and the scale of the prepared data.

    Attributes
    ----------
    score
        The log evidence. Only differences between fits of the same cuts mean anything.
    variance
        The pattern's posterior variance at each angle, if the model holds.
    saturation
        Effective number of fitted parameters per data value with stray signal above the noise, both counted in
        real numbers. Near 1, quite different stray fields fit equally well.
    """

    state: State
    score: float
    variance: Reals
    saturation: float

    @classmethod
    def of(cls, equations: Linearised) -> "Fit":
        state, (of_field, of_errors) = equations.state, equations.determined
        # Each wave takes two real parameters for its amplitude, and at least one for its direction and distance.
        unknowns = 2 * of_field.sum() + of_errors.sum() + max(len(state.field.geometry), of_field.sum())
        strays = np.abs(state.stray_spectra) ** 2
        above_noise = strays.mean(axis=0) * np.sum(1 / state.error_power)
        informative = np.mean(above_noise / (above_noise + _INFORMATIVE_SNR)) * state.problem.modes.smoother.shape[1]
        saturation = min(unknowns / (2 * (len(strays) - 1) * max(informative, 1.0)), _MAX_SATURATION)
        return cls(state, equations.score(), equations.pattern_variance(), float(saturation))

    @property
    def modes(self) -> Modes:
        return self.state.problem.modes

    @cached_property
    def pattern(self) -> Complexes:
        return np.asarray(self.state.errors.level * (self.modes.basis @ self.state.coefficients))

    @property
    def strays(self) -> Complexes:
        """The fitted stray signal in each cut, shape (position, angle)."""
        return np.asarray(self.state.errors.level * self.state.shapes[0] - self.pattern)

    @property
    def misfit_power(self) -> Reals:
        """The power of the in-band residual in excess of the noise, at each angle."""
        return self.state.noise_and_misfit[1]

    @property
    def unexplained(self) -> Complexes:
        """The residual with one constant gain per cut and no drift or offsets, shape (position, angle)."""
        cuts, ideal = self.state.problem.data.cuts, self.state.shapes[0]
        return np.asarray(cuts / self.state.errors.beam_gains[:, None] - ideal)

    @property
    def unseen_variance(self) -> Reals:
        """The variance, at each angle, due to drift and offsets common to all cuts, which the fit cannot observe."""
        return self.state.errors.unseen_variance(self.state.shapes)

    @property
    def name(self) -> str:
        return self.state.field.name

    @property
    def value_count(self) -> int:
        """The number of independent complex values in the differences between the cuts."""
        return (len(self.state.residual) - 1) * int(self.modes.smoother.shape[1])
