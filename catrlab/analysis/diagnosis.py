"""What the cuts say about the range itself: its reflectivity, its stray sources and its quiet zone."""

from dataclasses import dataclass, field

import numpy as np

from catrlab.correction.fit.fit import Fit
from catrlab.correction.fit.modes import FitError
from catrlab.correction.fit.point_sources import PointSources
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
    waves_deg, waves
        The stray field as plane waves: their directions from the wanted wave, and their amplitudes at the middle of
        the travel, for a handedness of +1.
    """

    frequency_hz: float
    angles_deg: Reals
    reflectivity_db: Reals
    sources: tuple[StraySource, ...]
    quiet_zone_mm: Reals = field(default_factory=lambda: np.zeros(0))
    quiet_zone_field: Complexes = field(default_factory=lambda: np.zeros(0, complex))
    waves_deg: Reals = field(default_factory=lambda: np.zeros(0))
    waves: Complexes = field(default_factory=lambda: np.zeros(0, complex))

    @property
    def ripple_db(self) -> float | None:
        """Peak to peak."""
        return float(np.ptp(to_db(self.quiet_zone_field))) if len(self.quiet_zone_mm) else None

    @property
    def ripple_deg(self) -> float | None:
        """Peak to peak."""
        return float(np.ptp(np.angle(self.quiet_zone_field, deg=True))) if len(self.quiet_zone_mm) else None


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
        sources = [
            StraySource(float(data.angles_deg[at]), float(10 * np.log10(power[at]))) for at in _peaks(data, power)
        ]
        return Diagnosis(data.frequency_hz, data.angles_deg, reflectivity_db, tuple(sources))

    # The zone is the travel plus half the aperture, D = BEAM_FACTOR λ / beamwidth, whose tapered edges see little.
    aperture_mm = BEAM_FACTOR * data.wavelength_mm / np.radians(data.beam.width_deg)
    half_mm = (np.ptp(data.positions_mm) + aperture_mm / 2) / 2
    fit = next((each for each in fits if isinstance(each.state.field, PointSources)), fits[0])
    directions, at_middle = fit.state.field.waves(np.zeros(1))
    fringes = 2 * half_mm / data.wavelength_mm * np.abs(np.sin(directions)).max(initial=0)
    across_mm = np.linspace(-half_mm, half_mm, int(np.clip(16 * fringes, 201, 2001)))
    waves = fit.state.field.waves(handedness * 2 * np.pi / data.wavelength_mm * across_mm)[1]
    middle_mm = middle_of(data.positions_mm)
    return Diagnosis(
        data.frequency_hz, data.angles_deg, reflectivity_db, _sources(data, fit, np.degrees(directions), waves),
        middle_mm + across_mm, 1 + waves.sum(axis=1), np.degrees(directions), at_middle[0],
    )  # fmt: skip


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


def _sources(data: Prepared, fit: Fit, directions_deg: Reals, waves: Complexes) -> tuple[StraySource, ...]:
    """The fit's stray sources. A near one spreads over several plane waves, so its level is the rms of their sum."""
    if isinstance(fit.state.field, PointSources):
        powers = np.mean(np.abs(waves) ** 2, axis=0)
        peaks_deg = directions_deg[powers > max(data.noise_power, _WEAKEST * powers.max(initial=0))]
    else:
        peaks_deg = data.directions_deg[_peaks(data, smoothed(data, np.mean(np.abs(fit.strays) ** 2, axis=0), 0.3))]
    apart_deg = np.abs(wrapped_deg(directions_deg[:, None] - peaks_deg))
    sources = []
    for index, peak_deg in enumerate(peaks_deg):
        members = (apart_deg.argmin(axis=1) == index) & (apart_deg[:, index] < 3 * data.beam.width_deg)
        if members.any():
            level = np.sqrt(np.mean(np.abs(waves[:, members].sum(axis=1)) ** 2))
            angle_deg = unwrapped(peak_deg + data.beam.centre_deg, float(data.angles_deg.mean()) - 180)
            sources.append(StraySource(float(angle_deg), float(to_db(level))))
    return tuple(sorted(sources, key=lambda source: -source.level_db))
