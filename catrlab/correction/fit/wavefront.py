"""The wanted wave across the zone that the antenna swept, and what follows from it for the pattern.

With ξ = k x − ω, which is k times the place in the zone, the fitted field is summed up by

    ln E = c₀ + c₁ ξ + c₂ ξ²

Re c₂ is the taper, and Im c₂ = −κ / 2 the curvature, with κ = 1 / (k R) for a source at the distance R. The pattern
at that distance is the far field with each mode multiplied by exp(−j κ ω² / 2).

A stage sees nothing of the field in height. That is taken to vary as much as it does along the stage, and goes into the
variances here, not into the pattern.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catrlab.correction.array_factor import near_main_beam
from catrlab.correction.fit.choice import Fits
from catrlab.correction.fit.fit import Fit
from catrlab.correction.fit.point_sources import PointSources, parallax_curvature
from catrlab.correction.interference import smoothed, spread_power, two_sided
from catrlab.correction.options import Options
from catrlab.patterns import DB_PER_NEPER, Complexes, Reals

_EDGE_IN_RMS = 2.3  # half the width of a tapered round aperture, over the rms distance of its field from the centre
_MOST_COLLIMATOR_DEG = 30.0  # curvature at the zone's edge; a collimator has 5° to 15°. By judgement
_LEAST_RIPPLE = 2e-3  # rms of the level across the zone, about 0.02 dB; a point source has less. By judgement
# The rms error across the aperture that the field in height leaves, over the field's own variation, in Legendre-like
# orders 2 and 4. Set on `catrlab_sim.trials.collimator_trial` with seeds below 40000.
_HEIGHT_IN_SHAPE = np.array([0.25, 0.125])
_RIPPLE_AT_RIM, _TAPER_AT_RIM = 2.0, 4.0  # weights in the variance of the rim's field; set likewise
_MAIN_LOBE = 1.5  # beamwidths from a beam to its first side lobes


@dataclass(frozen=True, eq=False)
class Wavefront:
    """By the best of a co-polar channel's fits."""

    fits: Fits
    options: Options

    @property
    def fit(self) -> Fit:
        return self.fits.best

    @cached_property
    def _places(self) -> Reals:
        """ξ, by position and mode."""
        return np.asarray(self.fit.state.problem.data.stage_phases[:, None] - self.fit.modes.rates)

    @cached_property
    def _smooth(self) -> Complexes:
        """The fitted smooth field there, or 1."""
        field = self.fit.smooth_field
        if field is None:
            return np.ones(self._places.shape, dtype=complex)
        return field.at(self.fit.state.problem.data.stage_phases, self.fit.modes.rates)

    @cached_property
    def _polynomial(self) -> Complexes:
        """c₀, c₁ and c₂ of the smooth field, by least squares over the lit part of the aperture."""
        weights, scale = np.tile(np.sqrt(self.fit.illumination), len(self._places)), np.abs(self._places).max()
        design = np.vander(self._places.ravel() / scale, 3, increasing=True) * weights[:, None]
        logarithm = np.log(self._smooth / self.fit.reference).ravel()
        return np.asarray(np.linalg.lstsq(design, logarithm * weights)[0] / scale ** np.arange(3))

    @property
    def _own_curvature(self) -> float:
        """κ that the fit has left in its pattern: that of the parallax, or of its wanted point source."""
        if isinstance(stray := self.fit.stray_field, PointSources):
            return stray.wanted_curvature
        # A collimator's wave may converge. A source's seems to only where no stray signal told the handedness.
        curvature = parallax_curvature(self.fit.state.problem)
        return curvature if self.fit.smooth_field else abs(curvature)

    @property
    def curvature(self) -> float:
        return self._own_curvature - 2 * float(self._polynomial[2].imag)

    @cached_property
    def _half_zone(self) -> float:
        """k times half the width of the zone."""
        rates, shares = self.fit.modes.rates, self.fit.illumination
        rms = np.sqrt(shares @ (rates - self.fit.reference_rate) ** 2)
        return float(np.ptp(self.fit.state.problem.data.stage_phases) / 2 + _EDGE_IN_RMS * rms)

    @property
    def _edge_lag_deg(self) -> float:
        return float(np.degrees(self.curvature * self._half_zone**2 / 2))

    @cached_property
    def is_collimated(self) -> bool:
        """Whether the field is a collimator's: nearly plane, but uneven in level, as a point source's is not."""
        if self.fit.smooth_field is None or self.options.source_distance_mm is not None:
            return False
        levels = np.log(np.abs(self._smooth))
        ripple = np.sqrt(np.mean((levels - np.mean(levels @ self.fit.illumination)) ** 2 @ self.fit.illumination))
        return bool(ripple > _LEAST_RIPPLE and abs(self._edge_lag_deg) < _MOST_COLLIMATOR_DEG)

    @property
    def shows_far_field(self) -> bool:
        return bool(self.options.far_field) or self.is_collimated

    @cached_property
    def by_mode(self) -> Complexes:
        """What the fit's modes are multiplied by to give the pattern that is shown."""
        removed = self._own_curvature if self.shows_far_field else self._own_curvature - self.curvature
        return np.asarray(np.exp(0.5j * removed * self.fit.modes.rates**2))

    def change_of(self, fit: Fit) -> Complexes:
        """What to add to the pattern of this fit, or of its cross-polar one."""
        return np.asarray(fit.level * (fit.modes.basis @ (fit.state.coefficients * (self.by_mode - 1))))

    @cached_property
    def _taken_out(self) -> Complexes:
        """The field that the pattern shown is free of, by position and mode."""
        left = self.curvature if self.shows_far_field else 0.0
        return np.asarray(self._smooth * np.exp(-1j * (self._polynomial[2].imag + left / 2) * self._places**2))

    @cached_property
    def _across_aperture(self) -> Complexes:
        """ln E at each position, less the phase and tilt that do no harm: at the point of reference and on average."""
        shares, rates = self.fit.illumination, self.fit.modes.rates
        centred, field = rates - self.fit.reference_rate, self._taken_out
        logarithm = np.log(np.abs(field)) + 1j * np.unwrap(np.angle(field), axis=1)
        logarithm -= 1j * np.outer((logarithm.imag * centred) @ shares / (shares @ centred**2), centred)
        at_centre = np.array([np.interp(self.fit.reference_rate, rates, each) for each in logarithm])
        return np.asarray(logarithm - at_centre[:, None])

    @property
    def height_level_variance(self) -> float:
        """In nepers squared: the mean square of what the field does to the aperture's gain, against a small horn's."""
        # A few cuts let point sources mimic a smooth field, which may be there all the same.
        smooth = [each for each in self.fits.ranked if each.smooth_field is not None]
        if not smooth:
            return 0.0
        field = np.exp(Wavefront(Fits(smooth), self.options)._across_aperture)
        return float(np.mean(np.log(np.abs(field @ smooth[0].illumination)) ** 2))

    def height_variance(self, fit: Fit) -> Reals:
        """Of the shape of this fit's pattern, or of its cross-polar one.

        A column of a round aperture is shorter towards the rim, so it averages another part of the field in height.
        The error is thus the aperture's field times a smooth function, whose size follows from that of the field's
        variation across one aperture.
        """
        shares, rates, logarithm = self.fit.illumination, self.fit.modes.rates, self._across_aperture
        variation = np.mean(np.abs(logarithm - (logarithm @ shares)[:, None]) ** 2 @ shares)
        if not variation:
            return np.zeros(len(fit.pattern))
        centred = rates - self.fit.reference_rate
        across = np.clip(centred / (_EDGE_IN_RMS * np.sqrt(shares @ centred**2)), -1, 1)
        powers = np.vander(across, min(2 * len(_HEIGHT_IN_SHAPE) + 1, len(np.unique(across))), increasing=True)
        orthonormal = powers @ np.linalg.pinv(np.linalg.qr(powers * np.sqrt(shares)[:, None])[1])
        even = orthonormal[:, 2::2]
        shapes = even * _HEIGHT_IN_SHAPE[: even.shape[1]]
        errors = fit.level * (fit.modes.basis @ (fit.state.coefficients[:, None] * shapes))
        power = smoothed(fit.state.problem.data, np.sum(np.abs(errors) ** 2, axis=1), 1.0)
        return np.asarray(variation * power + self._rim_variance(fit))

    def _rim_variance(self, fit: Fit) -> Reals:
        """The side lobes come from the aperture's rim, whose short columns see the field in height unaveraged.

        That includes the ripple from a collimator's top and bottom, taken to be like that from its two sides.
        """
        if self.fit.smooth_field is None:
            return np.zeros(len(fit.pattern))
        data, beam = self.fit.state.problem.data, np.abs(self.fit.pattern) ** 2
        is_near = near_main_beam(data.positions_mm, data.wavelength_mm, data.directions_deg, data.beam.width_deg)
        ripple = two_sided(data.directions_deg, spread_power(data.cuts) * ~is_near).sum() / beam.sum()
        is_side = data.off_beam_deg > _MAIN_LOBE * data.beam.width_deg
        side_lobes = smoothed(data, np.abs(fit.pattern) ** 2 * is_side, 1.0) * is_side
        return np.asarray((_RIPPLE_AT_RIM * ripple + _TAPER_AT_RIM * self.height_level_variance) * side_lobes)

    @property
    def figures(self) -> dict[str, float]:
        """Of a smooth field, from the zone's middle to its edge. The slope is towards larger positions."""
        if self.fit.smooth_field is None:
            return {}
        data, (_, slope, bend) = self.fit.state.problem.data, self._polynomial.real * DB_PER_NEPER
        return {
            "field_width_mm": self._half_zone * data.wavelength_mm / np.pi,
            "field_taper_db": float(-bend * self._half_zone**2),
            "field_slope_db": float(data.handedness * slope * self._half_zone),
            "field_curvature_deg": self._edge_lag_deg,
        }
