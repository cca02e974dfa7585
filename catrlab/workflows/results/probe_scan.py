"""A stored probe scan, and what it says of the quiet zone."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from catrlab.analysis.quiet_zone.flatness import Flatness
from catrlab.analysis.quiet_zone.source_fit import FieldFit, fit_field
from catrlab.analysis.quiet_zone.spectrum import sines_for, spectrum, widest_sine
from catrlab.campaign.reader import StoredPart
from catrlab.config.probe_table import LEAST_POINTS, ZoneLimits
from catrlab.config.reading import parse_config
from catrlab.config.table import validated
from catrlab.correction.steps.drift import probe_gains
from catrlab.correction.steps.history import DriftRun
from catrlab.errors import CorrectionError, FileError
from catrlab.patterns import Complexes, Reals, to_db, wavelength_mm
from catrlab.workflows.results.frequencies import frequency_index

FIGURE_NAMES = {
    "taper_db": "Amplitude taper",
    "ripple_db": "Amplitude ripple",
    "ripple_deg": "Phase ripple",
    "tilt_deg": "Phase tilt",
}
# When to add a remark. All are chosen by judgement, and none changes a figure.
_NOTABLE_PHASE_ONLY_DEG = 0.5  # ± ripple in the phase alone
_NOTABLE_RESIDUAL_DB = -45.0  # rms field that the fitted sources leave, from the wanted wave
_PAST_THE_EDGE_DB = 4.0  # amplitude taper that suggests a scan past the edge of the quiet zone
_SPECTRUM_POINTS = 8  # points drawn in each resolution cell, λ / L, of the spectrum. Chosen by judgement


@dataclass(frozen=True, eq=False)
class ProbeScan:
    """The points that are done, in ascending order of position. `field` is (position, frequency), less its drift."""

    campaign: StoredPart
    positions_mm: Reals
    field: Complexes
    limits: ZoneLimits

    @cached_property
    def zones(self) -> list["Zone"]:
        """At each frequency, the stretch of the scan that `zone_mm` selects about its middle."""
        from_middle_mm = np.abs(self.positions_mm - self.positions_mm[[0, -1]].mean())
        within = from_middle_mm <= (self.limits.zone_mm or np.inf) / 2 + 1e-6
        if within.sum() < LEAST_POINTS:
            raise FileError(
                f"A zone of {self.limits.zone_mm:g} mm holds {within.sum()} points of {self.campaign.path}, and at "
                f"least {LEAST_POINTS} are needed. Make zone_mm wider."
            )
        fields = zip(self.campaign.header.frequencies_hz.tolist(), self.field[within].T, strict=True)
        return [Zone(self, frequency_hz, self.positions_mm[within], field) for frequency_hz, field in fields]

    def zone_at(self, frequency_ghz: float | None) -> "Zone":
        """The zone at the nearest frequency, or at the middle one."""
        return self.zones[frequency_index(self.campaign, frequency_ghz)]

    @property
    def exceeded_at_ghz(self) -> list[float]:
        return [zone.frequency_hz / 1e9 for zone in self.zones if zone.exceeded]

    @property
    def verdict(self) -> str:
        """A sentence that says whether the limits are met at all frequencies."""
        what = "The quiet zone" if self.campaign.is_complete else "The part that is scanned so far"
        names = [words.lower() for name, words in FIGURE_NAMES.items() if any(name in z.exceeded for z in self.zones)]
        count, failed = len(self.zones), len(self.exceeded_at_ghz)
        if not names:
            where = f" at all {count} frequencies" if count > 1 else ""
            return f"{what} meets all its limits{where}."
        where = f" at {failed} of the {count} frequencies" if count > 1 else ""
        return f"{what} exceeds {'a limit' if len(names) == 1 else 'limits'}{where}: {', '.join(names)}."


@dataclass(frozen=True, eq=False)
class Zone:
    """The quiet zone at one frequency."""

    scan: ProbeScan
    frequency_hz: float
    positions_mm: Reals
    field: Complexes

    @property
    def wavelength_mm(self) -> float:
        return wavelength_mm(self.frequency_hz)

    @property
    def length_mm(self) -> float:
        return float(np.ptp(self.positions_mm))

    @property
    def resolution_deg(self) -> float:
        """asin(λ / L), for a scan of length L."""
        return float(np.degrees(np.arcsin(min(1.0, self.wavelength_mm / self.length_mm))))

    @cached_property
    def flatness(self) -> Flatness:
        return Flatness.of(self.positions_mm, self.field)

    @cached_property
    def fit(self) -> FieldFit:
        try:
            return fit_field(self.positions_mm, self.field, self.wavelength_mm)
        except CorrectionError as error:
            raise CorrectionError(f"{self.scan.campaign.path}, {self.frequency_hz / 1e9:.9g} GHz: {error}") from None

    @property
    def exceeded(self) -> list[str]:
        return [name for name, value in self.flatness.figures.items() if value > getattr(self.scan.limits, name)]

    def spectrum(self, *, without_phase_only: bool = False) -> tuple[Reals, Reals]:
        """Directions in degrees and levels in dB, both from the wanted wave."""
        fit, sines = self.fit, sines_for(self.positions_mm, self.wavelength_mm, _SPECTRUM_POINTS)
        field = self.field * np.exp(-1j * fit.phase_only_rad) if without_phase_only else self.field
        levels = spectrum(self.positions_mm, field / fit.wanted, self.wavelength_mm, sines)
        return np.degrees(np.arcsin(sines) - np.arcsin(fit.wanted_sine)), to_db(levels)

    @property
    def has_phase_only_ripple(self) -> bool:
        return bool(np.degrees(np.ptp(self.fit.phase_only_rad)) / 2 > _NOTABLE_PHASE_ONLY_DEG)

    def figure_rows(self) -> list[tuple[str, str, str, str]]:
        """The name, the value, the limit and the verdict of each figure, as text."""
        rows = []
        for name, value in self.flatness.figures.items():
            sign = "" if name == "taper_db" else "±"
            unit = " dB" if name.endswith("db") else "°"
            shown = f"{sign}{value:.2f}{unit}", f"{sign}{getattr(self.scan.limits, name):g}{unit}"
            rows.append((FIGURE_NAMES[name], *shown, "exceeded" if name in self.exceeded else "met"))
        return rows

    def source_rows(self) -> list[tuple[str, str, str]]:
        """The direction, the level and the distance of each stray source, as text."""
        return [
            (f"{s.angle_deg:.2f}°", f"{s.level_db:.1f} dB", f"{s.distance_mm / 1e3:.2g} m" if s.distance_mm else "")
            for s in self.fit.sources
        ]

    def remarks(self) -> list[str]:
        """Caveats on the figures, such as an unfinished scan or too coarse a step."""
        fit, campaign, remarks = self.fit, self.scan.campaign, []
        if not campaign.is_complete:
            remarks.append(f"The scan is unfinished, so this covers only {self.length_mm:.4g} mm of it.")
        if (self.scan.limits.zone_mm or 0) > 1.02 * np.ptp(self.scan.positions_mm):
            remarks.append(f"The zone is {self.scan.limits.zone_mm:g} mm wide, but the scan covers only a part of it.")
        if self.flatness.figures["taper_db"] > _PAST_THE_EDGE_DB:
            remarks.append(
                "The field falls so far that the scan seems to run past the edge of the quiet zone, which adds false "
                "sources near 0°. Give the zone's width with --limit zone_mm=WIDTH."
            )
        if self.has_phase_only_ripple:
            rest = Flatness.of(self.positions_mm, self.field * np.exp(-1j * fit.phase_only_rad)).figures
            remarks.append(
                f"A ripple of ±{np.degrees(np.ptp(fit.phase_only_rad)) / 2:.1f}° is in the phase alone, which points "
                "to a flexing cable or a stage that is not straight, and not to a stray source. Without it the phase "
                f"ripple is ±{rest['ripple_deg']:.1f}° and the tilt ±{rest['tilt_deg']:.1f}°."
            )
        if "tilt_deg" in self.exceeded:
            askew_deg = np.degrees(
                np.arcsin(min(1.0, self.flatness.figures["tilt_deg"] / 180 * self.wavelength_mm / self.length_mm))
            )
            remarks.append(f"The tilt is that of a stage that is {askew_deg:.2g}° from square to the wave.")
        if (widest := widest_sine(self.positions_mm, self.wavelength_mm)) < 0.98:
            remarks.append(
                f"The step is over half a wavelength, so a source beyond ±{np.degrees(np.arcsin(widest)):.1f}° would "
                "show in a false direction."
            )
        if self.unexplained_db > _NOTABLE_RESIDUAL_DB:
            remarks.append(
                f"The sources leave {self.unexplained_db:.0f} dB of the field unexplained, which is noise or diffuse "
                "scattering. Trust those that stand out in the spectrum."
            )
        return remarks

    @property
    def unexplained_db(self) -> float:
        return float(to_db(np.sqrt(np.mean(np.abs(self.fit.residual) ** 2))))

    def summary(self) -> dict[str, Any]:
        """JSON values. The keys are part of the command line's contract."""
        return {
            "frequency_ghz": self.frequency_hz / 1e9,
            "zone_mm": self.positions_mm[[0, -1]].tolist(),
            **self.flatness.figures,
            "limits": {name: getattr(self.scan.limits, name) for name in FIGURE_NAMES},
            "exceeded": self.exceeded,
            "sources": [vars(each) for each in self.fit.sources],
            "resolution_deg": self.resolution_deg,
            "exceeded_at_ghz": self.scan.exceeded_at_ghz,
            "remarks": self.remarks(),
        }


def load_scan(
    campaign: StoredPart, limits: Mapping[str, float | str] | None = None, *, keep_drift: bool = False
) -> ProbeScan:
    """Read a probe scan. `limits` override those of its stored config."""
    header, done = campaign.header, campaign.done[:, 0]
    stored = (
        parse_config(header.config_text, campaign.name).settings.probe.limits if header.config_text else ZoneLimits()
    )
    chosen = validated(ZoneLimits, {**stored.model_dump(), **(limits or {})}, "--limit")
    if done.sum() < LEAST_POINTS:
        raise FileError(f"{campaign.path} has only {done.sum()} points so far. `catrlab resume` continues it.")
    positions_mm, field = (
        campaign.points["position_readback_mm"][done, 0],
        (campaign.raw[:, 0] / (1 if keep_drift else _drift(campaign)))[done],
    )
    # A coarse stage may have stood at one place for several points.
    positions_mm, place, counts = np.unique(positions_mm, return_inverse=True, return_counts=True)
    sums = np.zeros((len(positions_mm), field.shape[1]), dtype=complex)
    np.add.at(sums, place, field)
    return ProbeScan(campaign, positions_mm, np.asarray(sums / counts[:, None], complex), chosen)


def _drift(campaign: StoredPart) -> Complexes:
    """The complex gain of the set-up at each point, relative to the first drift reference."""
    runs = {}
    for session in {each.session for each in campaign.references}:
        own = [each for each in campaign.references if each.session == session]
        middle_mm = float(campaign.header.positions_mm[own[0].position_index])
        runs[session] = DriftRun(middle_mm, np.array([e.time_s for e in own]), np.array([e.values for e in own]))
    if not runs:
        return np.ones_like(campaign.raw[:, 0])
    return probe_gains(campaign.points["session"][:, 0], campaign.points["time_s"][:, 0], runs)
