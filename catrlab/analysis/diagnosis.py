"""What the cuts say about the range itself: its reflectivity, its stray sources and its quiet zone."""

from dataclasses import dataclass, field, replace

import numpy as np

from catrlab.correction.fit.fit import Fit
from catrlab.correction.fit.modes import FitError
from catrlab.correction.fit.point_sources import PointSources, parallax_curvature
from catrlab.correction.interference import running_maximum, smoothed, spread_power, stray_power
from catrlab.correction.methods.joint import cheapest_fit, fit_models
from catrlab.correction.options import Options
from catrlab.correction.preparation.angles import unwrapped
from catrlab.correction.preparation.gridded import OneFrequency
from catrlab.correction.preparation.main_beam import WIDE_BEAM_DEG
from catrlab.correction.preparation.prepared import Prepared, prepare
from catrlab.patterns import BEAM_FACTOR, Complexes, Reals, middle_of, to_db, wrapped_deg

# What a peak of the stray power must exceed to be listed as a source. Power ratios, chosen by judgement.
_ABOVE_NOISE = 20.0  # over the noise
_ABOVE_SIDE_LOBES = 4.0  # over what stronger sources bring in through the side lobes
_WEAKEST = 1e-3  # from the strongest source
_HIGHEST_SIDE_LOBE = 10**-1.7  # -17 dB, the most that a side lobe is taken to bring in
_MAX_SOURCES = 12  # in the list. Chosen by judgement


@dataclass(frozen=True)
class StraySource:
    """The rotator angle at which the antenna points at a stray source, and its level from the wanted wave."""

    angle_deg: float
    level_db: float


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The range at one frequency. The quiet-zone field needs the joint fit, and is empty where that fails.

    Attributes
    ----------
    reflectivity_db
        The spread of the cuts over the positions, from the pattern's peak, at `angles_deg`.
    quiet_zone_field
        Relative to the wanted wave, at the stage positions `quiet_zone_mm`.
    quiet_zone_trend
        Its taper and curvature, as parabolas in level and phase. It is empty unless the fit found a smooth field.
    waves_deg, waves
        The stray field as plane waves: their directions from the wanted wave, and their amplitudes at the middle of
        the travel, for a handedness of +1. Those of a smooth field are among them.
    """

    frequency_hz: float
    angles_deg: Reals
    reflectivity_db: Reals
    sources: tuple[StraySource, ...]
    quiet_zone_mm: Reals = field(default_factory=lambda: np.zeros(0))
    quiet_zone_field: Complexes = field(default_factory=lambda: np.zeros(0, complex))
    waves_deg: Reals = field(default_factory=lambda: np.zeros(0))
    waves: Complexes = field(default_factory=lambda: np.zeros(0, complex))
    quiet_zone_trend: Complexes = field(default_factory=lambda: np.zeros(0, complex))

    @property
    def has_trend(self) -> bool:
        return bool(len(self.quiet_zone_trend))

    @property
    def _ripple(self) -> Complexes:
        return self.quiet_zone_field / self.quiet_zone_trend if self.has_trend else self.quiet_zone_field

    @property
    def ripple_db(self) -> float | None:
        """Peak to peak, about the trend."""
        return float(np.ptp(to_db(self._ripple))) if len(self.quiet_zone_mm) else None

    @property
    def ripple_deg(self) -> float | None:
        """Peak to peak, about the trend."""
        return float(np.ptp(np.angle(self._ripple, deg=True))) if len(self.quiet_zone_mm) else None


def diagnose(cuts: OneFrequency, handedness: int, distance_mm: float | None = None) -> Diagnosis:
    """`cuts` have been through the correction's steps. `distance_mm` is that of the source, where the user gave it."""
    data = prepare(cuts, handedness, None)
    reflectivity_db = to_db(np.sqrt(spread_power(data.cuts)))
    try:
        options = Options(source_distance_mm=distance_mm)
        is_wide = data.beam.width_deg > WIDE_BEAM_DEG
        fits = fit_models(data, options).ranked if is_wide else [cheapest_fit(data, options)]
    except FitError:
        power = stray_power(data)
        seen = [StraySource(float(data.angles_deg[at]), float(10 * np.log10(power[at]))) for at in _peaks(data, power)]
        return Diagnosis(data.frequency_hz, data.angles_deg, reflectivity_db, tuple(seen))

    # The zone is the travel plus half the aperture, D = BEAM_FACTOR λ / beamwidth, whose tapered edges see little.
    aperture_mm = BEAM_FACTOR * data.wavelength_mm / np.radians(data.beam.width_deg)
    half_mm = (np.ptp(data.positions_mm) + aperture_mm / 2) / 2
    by_sources = (each for each in fits if isinstance(each.state.field, PointSources))
    fit = fits[0] if fits[0].smooth_field else next(by_sources, fits[0])
    directions, at_middle = fit.state.field.waves(np.zeros(1))
    fringes = 2 * half_mm / data.wavelength_mm * np.abs(np.sin(directions)).max(initial=0)
    across_mm = np.linspace(-half_mm, half_mm, int(np.clip(16 * fringes, 201, 2001)))
    stage_phases = handedness * 2 * np.pi / data.wavelength_mm * across_mm
    waves = fit.state.field.waves(stage_phases)[1]
    zone, trend = 1 + waves.sum(axis=1), np.zeros(0, complex)
    waves_deg, waves, at_middle = np.degrees(directions), waves / fit.reference, at_middle[0] / fit.reference
    if fit.smooth_field is None:
        sources = _sources(data, fit, waves_deg, waves)
    else:
        is_stray = ~fit.smooth_field.is_smooth
        sources = _sources(data, fit, waves_deg[is_stray], waves[:, is_stray])
        smooth = 1 / fit.reference + waves[:, ~is_stray].sum(axis=1)
        factor, trend = _trend(smooth, stage_phases, parallax_curvature(fit.state.problem))
        zone = factor * zone / fit.reference
        # A smooth field holds part of the wanted wave. One more wave from straight ahead brings their sum back to 1.
        waves_deg, at_middle = np.append(waves_deg, 0.0), np.append(at_middle, 1 / fit.reference - 1)
    zone_mm = middle_of(data.positions_mm) + across_mm
    return Diagnosis(
        data.frequency_hz, data.angles_deg, reflectivity_db, sources, zone_mm, zone, waves_deg, at_middle, trend
    )


def _trend(smooth: Complexes, stage_phases: Reals, curvature: float) -> tuple[Complexes, Complexes]:
    """The factor on the field that is drawn, and a smooth field's trend: ln E ≈ c₀ + c₁ ξ + c₂ ξ², with ξ = k x.

    The fit saw the cuts with their parallax taken out, so its phase, -`curvature` ξ² / 2, is put back. Field and trend
    count from c₀, and lack the tilt Im c₁, which a stage cannot see.
    """
    parallax, across = -0.5j * curvature * stage_phases**2, stage_phases / np.abs(stage_phases).max()
    logarithm = np.log(np.abs(smooth)) + 1j * np.unwrap(np.angle(smooth)) + parallax
    middle, slope, bend = np.linalg.lstsq(np.vander(across, 3, increasing=True), logarithm)[0]
    return np.exp(parallax - middle - 1j * slope.imag * across), np.exp(slope.real * across + bend * across**2)


def _peaks(data: Prepared, power: Reals) -> list[int]:
    """The indices of the angles at which the main beam points at a source, strongest first.

    A peak that a side lobe picks up from a stronger source is left out.
    """
    from scipy.signal import find_peaks

    floor = max(_ABOVE_NOISE * data.noise_power, _WEAKEST * power.max())
    candidates = find_peaks(10 * np.log10(np.append(0, np.append(power, 0)) + 1e-30), prominence=1.0)[0] - 1
    side_lobes = running_maximum(data, np.abs(data.average) ** 2, 1.0)
    side_lobes[np.abs(data.directions_deg) < 1.5 * data.beam.width_deg] = 0
    side_lobes = np.minimum(side_lobes, _HIGHEST_SIDE_LOBE)
    kept: list[int] = []
    for at in sorted(candidates[power[candidates] > floor], key=lambda index: -power[index]):
        apart_deg = data.angles_deg[at] - data.angles_deg[kept]
        through_side_lobes = np.sum(power[kept] * np.interp(apart_deg, data.directions_deg, side_lobes))
        if power[at] > _ABOVE_SIDE_LOBES * through_side_lobes:
            kept.append(int(at))
    return kept[:_MAX_SOURCES]


def _strays(fit: Fit) -> Complexes:
    """The stray signal in each cut, shape (position, angle), without what a smooth field does to the beam."""
    if fit.smooth_field is None:
        return fit.strays
    return Fit(replace(fit.state, field=fit.stray_field), fit.score, fit.variance, fit.saturation).strays


def _sources(data: Prepared, fit: Fit, directions_deg: Reals, waves: Complexes) -> tuple[StraySource, ...]:
    """The fit's stray sources. A near one spreads over several plane waves, so its level is the rms of their sum."""
    if isinstance(fit.stray_field, PointSources):
        powers = np.mean(np.abs(waves) ** 2, axis=0)
        peaks_deg = directions_deg[powers > max(data.noise_power, _WEAKEST * powers.max(initial=0))]
    else:
        peaks_deg = data.directions_deg[_peaks(data, smoothed(data, np.mean(np.abs(_strays(fit)) ** 2, axis=0), 0.3))]
    apart_deg = np.abs(wrapped_deg(directions_deg[:, None] - peaks_deg))
    sources = []
    for index, peak_deg in enumerate(peaks_deg):
        members = (apart_deg.argmin(axis=1) == index) & (apart_deg[:, index] < 3 * data.beam.width_deg)
        if members.any():
            level = np.sqrt(np.mean(np.abs(waves[:, members].sum(axis=1)) ** 2))
            angle_deg = unwrapped(peak_deg + data.beam.centre_deg, float(data.angles_deg.mean()) - 180)
            sources.append(StraySource(float(angle_deg), float(to_db(level))))
    return tuple(sorted(sources, key=lambda source: -source.level_db))
