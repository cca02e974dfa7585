"""What the cuts say about the range itself: its reflectivity, its stray sources and its quiet zone."""

from dataclasses import dataclass

import numpy as np

from catrlab.correction.interference import running_maximum, smoothed, spread_power, stray_power
from catrlab.correction.methods.joint import fit_model
from catrlab.correction.methods.models.fit import Fit, FitError
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Layout, Prepared, checked_and_sorted, one_frequency, prepare
from catrlab.patterns import Complexes, CutSet, Reals, to_db

_ABOVE_NOISE = 20.0
_ABOVE_SIDE_LOBES = 4.0
_WEAKEST = 1e-3  # power, from the strongest source
_MAX_SOURCES = 12


@dataclass(frozen=True)
class StraySource:
    """The rotator angle at which the antenna looks at it, and its field from that of the wanted wave."""

    angle_deg: float
    level_db: float


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """One frequency. The quiet-zone field needs the joint fit; where that is not possible it is empty.

    Attributes
    ----------
    reflectivity_db
        The spread of the cuts over the positions, from the pattern's peak, at `angles_deg`.
    quiet_zone_field
        Relative to the wanted wave, at the stage positions `quiet_zone_mm`.
    """

    frequency_hz: float
    angles_deg: Reals
    reflectivity_db: Reals
    sources: tuple[StraySource, ...]
    quiet_zone_mm: Reals
    quiet_zone_field: Complexes

    @property
    def ripple_db(self) -> float | None:
        """Peak to peak."""
        return float(np.ptp(to_db(self.quiet_zone_field))) if len(self.quiet_zone_mm) else None

    @property
    def ripple_deg(self) -> float | None:
        """Peak to peak."""
        return float(np.ptp(np.angle(self.quiet_zone_field, deg=True))) if len(self.quiet_zone_mm) else None


def diagnose(measured: CutSet, frequency_index: int, handedness: int) -> Diagnosis:
    measured = checked_and_sorted(measured)
    data = prepare(one_frequency(measured, frequency_index), Layout.of(measured), handedness, None)
    reflectivity_db = to_db(np.sqrt(spread_power(data.cuts)))
    try:
        fit = fit_model(data, Options())
    except FitError:
        power = stray_power(data)
        sources = [
            StraySource(float(data.angles_deg[at]), float(10 * np.log10(power[at]))) for at in _peaks(data, power)
        ]
        return Diagnosis(
            data.frequency_hz,
            data.angles_deg,
            reflectivity_db,
            tuple(sources),
            np.zeros(0),
            np.zeros(0, complex),
        )

    # The aperture sweeps over more than the stage's travel, but sees little with its dim edges.
    aperture_mm = 1.15 * data.wavelength_mm / np.radians(data.beam.width_deg)
    half_mm = (np.ptp(data.positions_mm) + aperture_mm / 2) / 2
    fringes = 2 * half_mm / data.wavelength_mm * np.abs(np.sin(np.radians(fit.directions_deg))).max()
    across_mm = np.linspace(-half_mm, half_mm, int(np.clip(16 * fringes, 201, 2001)))
    phases = handedness * 2 * np.pi / data.wavelength_mm * np.outer(across_mm, np.sin(np.radians(fit.directions_deg)))
    waves = fit.spectrum * np.exp(1j * phases)
    middle_mm = (data.positions_mm.max() + data.positions_mm.min()) / 2
    return Diagnosis(
        data.frequency_hz, data.angles_deg, reflectivity_db, _sources(data, fit, waves), middle_mm + across_mm,
        1 + waves.sum(axis=1),
    )  # fmt: skip


def _peaks(data: Prepared, power: Reals) -> list[int]:
    """Where the main beam looks at a source, strongest first, and not just a side lobe at a stronger one."""
    from scipy.signal import find_peaks

    floor = max(_ABOVE_NOISE * data.noise_power, _WEAKEST * power.max())
    candidates = find_peaks(10 * np.log10(np.append(0, np.append(power, 0)) + 1e-30), prominence=1.0)[0] - 1
    side_lobes = running_maximum(data, np.abs(data.average) ** 2, 1.0)
    side_lobes[np.abs(data.directions_deg) < 1.5 * data.beam.width_deg] = 0
    side_lobes = np.minimum(side_lobes, 10**-1.7)
    kept: list[int] = []
    for at in sorted(candidates[power[candidates] > floor], key=lambda index: -power[index]):
        apart_deg = data.angles_deg[at] - data.angles_deg[kept]
        through_side_lobes = np.sum(power[kept] * np.interp(apart_deg, data.directions_deg, side_lobes))
        if power[at] > _ABOVE_SIDE_LOBES * through_side_lobes:
            kept.append(int(at))
    return kept[:_MAX_SOURCES]


def _sources(data: Prepared, fit: Fit, waves: Complexes) -> tuple[StraySource, ...]:
    """A near source spreads over several directions of the fit; its level is that of their sum."""
    peaks_deg = data.directions_deg[_peaks(data, smoothed(data, np.mean(np.abs(fit.strays) ** 2, axis=0), 0.3))]
    apart_deg = np.abs((fit.directions_deg[:, None] - peaks_deg + 180) % 360 - 180)
    sources = []
    for index, peak_deg in enumerate(peaks_deg):
        members = (apart_deg.argmin(axis=1) == index) & (apart_deg[:, index] < 3 * data.beam.width_deg)
        if members.any():
            level = np.sqrt(np.mean(np.abs(waves[:, members].sum(axis=1)) ** 2))
            sources.append(StraySource(float(peak_deg + data.beam.centre_deg), float(to_db(level))))
    return tuple(sorted(sources, key=lambda source: -source.level_db))
