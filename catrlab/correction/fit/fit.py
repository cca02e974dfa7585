"""The result of fitting one model: its pattern, variance, evidence and residuals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from catrlab.correction.fit.field_model import FieldModel
from catrlab.correction.fit.modes import Modes
from catrlab.correction.fit.smooth_field import SmoothField
from catrlab.correction.fit.solver import Linearised, State
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_INFORMATIVE_SNR = 10.0  # stray-to-noise power ratio at which a mode counts as half an informative data value
_FAR_ABOVE_NOISE = 5.0  # misfit power over the in-band noise
_UNLIT = 0.05  # of the strongest mode; what lies below it is the spectrum's skirt and noise, and no aperture
_MAX_SATURATION = 1.3  # upper limit of `Fit.saturation`, and so of the inflation of auto's variance


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model. Arrays against angle are on the grid and the scale of the prepared data.

    Attributes
    ----------
    score
        The log evidence. Only differences between fits of the same cuts mean anything.
    variance
        The pattern's posterior variance at each angle, if the model holds. A smooth field trades against the
        gain and the pointing, so there those two are left out.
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
        fit = cls(state, equations.score(), equations.pattern_variance(), float(saturation))
        if fit.smooth_field is None:
            return fit
        errors = fit.reference * (fit.modes.basis @ equations.posterior_root(np.arange(len(state.coefficients))))
        return replace(fit, variance=fit.without_gain_and_pointing(errors)[0])

    @property
    def modes(self) -> Modes:
        return self.state.problem.modes

    @property
    def smooth_field(self) -> SmoothField | None:
        return self.state.field if isinstance(self.state.field, SmoothField) else None

    @property
    def stray_field(self) -> FieldModel:
        """The model of the stray signals, without any smooth field."""
        return self.state.field if self.smooth_field is None else self.smooth_field.stray

    @cached_property
    def illumination(self) -> Reals:
        """Each mode's share of the aperture's field, from the magnitudes that stand out. They sum to 1."""
        sizes = np.abs(self.state.carrier)
        sizes = np.maximum(sizes - _UNLIT * sizes.max(), 0)
        return np.asarray(sizes / sizes.sum())

    @property
    def reference_rate(self) -> float:
        """The mode of the aperture's centre."""
        return float(self.illumination @ self.modes.rates)

    @cached_property
    def reference(self) -> complex:
        """The smooth field that the pattern's level refers to: its mean over the positions, at the aperture's centre.

        That is what a small antenna measures there, so a substitution is free of the taper.
        """
        if self.smooth_field is None:
            return 1.0
        field = self.smooth_field.at(self.state.problem.data.stage_phases, np.array([self.reference_rate]))[:, 0]
        return complex(np.abs(field).mean() * np.exp(1j * np.angle(field.sum())))

    @property
    def level(self) -> complex:
        """The factor from the modes to the pattern on the scale of the prepared data."""
        return self.state.errors.level * self.reference

    @cached_property
    def pattern(self) -> Complexes:
        return np.asarray(self.level * (self.modes.basis @ self.state.coefficients))

    def without_gain_and_pointing(
        self, errors: Complexes, of: Complexes | None = None, *, has_pointing: bool = True
    ) -> tuple[Reals, Complexes, Reals]:
        """Fit a complex gain and a shift in degrees on the beam to each column of `errors`, shape (angle, column).

        Returns the summed power of what is left, the gains and the shifts. `of` gives the modes of another pattern.
        """
        modes, on_beam = self.modes, self.state.problem.data.beam.samples
        coefficients = self.state.coefficients if of is None else of
        pattern = self.level * (modes.basis @ coefficients)
        shapes = [pattern, 1j * pattern]
        if has_pointing:
            shapes.append(self.level * np.radians(1) * (modes.basis @ (1j * modes.rates * coefficients)))
        design = np.stack(shapes, axis=1)
        found = np.linalg.pinv(np.vstack([design[on_beam].real, design[on_beam].imag])) @ np.vstack(
            [errors[on_beam].real, errors[on_beam].imag]
        )
        left = np.sum(np.abs(errors - design @ found) ** 2, axis=1)
        return left, found[0] + 1j * found[1], found[2:].sum(axis=0)

    @property
    def strays(self) -> Complexes:
        """The fitted stray signal in each cut, shape (position, angle)."""
        return np.asarray(self.state.errors.level * self.state.shapes[0] - self.pattern)

    @property
    def misfit_power(self) -> Reals:
        """The power of the in-band residual in excess of the noise, at each angle."""
        return self.state.noise_and_misfit[1]

    @property
    def leaves_much(self) -> bool:
        """Whether its residual is so far above the noise that its model must be incomplete."""
        noise_power, misfit_power = self.state.noise_and_misfit
        return bool(misfit_power.mean() > _FAR_ABOVE_NOISE * self.modes.band_share * noise_power.mean())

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
