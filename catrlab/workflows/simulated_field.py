"""Reading the field that `[simulation] quiet_zone` names: a probe scan, or a corrected campaign."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from catrlab.acquisition.kinds import kind_of
from catrlab.analysis.quiet_zone.spectrum import as_plane_waves, squared_up
from catrlab.campaign.reader import StoredPart, open_campaign, open_file
from catrlab.config.probe_table import ZoneLimits
from catrlab.config.reading import QUIET_ZONE, Config, parse_config
from catrlab.config.settings import Settings
from catrlab.errors import CatrlabError, ConfigError, FileError
from catrlab.files.inputs import note_input
from catrlab.messages import Message, Template
from catrlab.patterns import middle_of
from catrlab.stray_field import PlaneWaves, StrayField
from catrlab.tolerances import SAME_FREQUENCY
from catrlab.wording import listed
from catrlab.workflows.results.probe_scan import Zone, load_scan

# Chosen by judgement.
_FURTHEST = 0.6  # from the middle, as a fraction of the fitted campaign's travel; positions beyond it are warned of
_SLACK = 1e-3  # of the length needed, so that an end that was read back a little short still counts

SCATTERERS_REPLACED = Template(
    "scatterers-replaced", "The field of {path} takes the place of simulation.scatterers, which are left out."
)
SCAN_RECENTRED = Template(
    "probe-scan-recentred",
    "The scan runs from {first_mm:.1f} to {last_mm:.1f} mm, and the antenna from {low_mm:.1f} to {high_mm:.1f} mm. "
    "The middle of the scan is taken to lie at {middle_mm:.1f} mm.",
)
CABLE_RIPPLE_LEFT_OUT = Template(
    "cable-ripple-left-out",
    "Ripple that is in the phase alone is put down to the probe's cable, and left out of the field.",
)
TRAVEL_RECENTRED = Template(
    "travel-recentred", "The middle of the travel in {path} is taken to lie at {middle_mm:g} mm."
)
BEYOND_FITTED_TRAVEL = Template(
    "beyond-fitted-travel",
    "The sources of {path} were fitted over a travel of {travel_mm:.1f} mm. These positions reach beyond it, where "
    "the field is less certain.",
)


def with_quiet_zone(config: Config) -> Config:
    """The config with the quiet-zone field read in, which the campaign then stores. Only a simulation needs it."""
    settings, table = config.settings, config.settings.simulation
    if table.quiet_zone is None or table.stray_field is not None:
        return config
    path = Path(config.source).parent / table.quiet_zone
    note_input(path)
    try:
        campaign = open_campaign(path)
        indices = _frequency_indices(campaign, settings.analyzer.sweep().frequencies_hz)
        read = _probed if kind_of(campaign.header).samples_quiet_zone else _fitted
        field, warnings = read(campaign, indices, settings)
    except CatrlabError as error:
        raise ConfigError(f"{config.source}: simulation.quiet_zone: {error}") from None
    if table.scatterers:
        warnings.append(SCATTERERS_REPLACED(path=str(path)))
    loaded = parse_config(config.text, config.source, {**config.descriptions, QUIET_ZONE: field.as_text()})
    return replace(loaded, warnings=(*config.warnings, *warnings))


def _frequency_indices(campaign: StoredPart, wanted_hz: Sequence[float]) -> list[int]:
    present_hz = campaign.header.frequencies_hz
    indices = [int(np.abs(present_hz - each).argmin()) for each in wanted_hz]
    for index, each in zip(indices, wanted_hz, strict=True):
        if abs(present_hz[index] / each - 1) > SAME_FREQUENCY:
            raise FileError(
                f"{campaign.path} has no field at {each / 1e9:.10g} GHz, only at {listed(present_hz / 1e9)} GHz. "
                "Measure the range at the frequencies of this config, or rehearse at those."
            )
    return indices


def _probed(campaign: StoredPart, indices: list[int], settings: Settings) -> tuple[StrayField, list[Message]]:
    if not campaign.is_complete:
        raise FileError(f"{campaign.path} is unfinished. `catrlab resume` continues it.")
    scan, (low_mm, high_mm), warnings = replace(load_scan(campaign), limits=ZoneLimits()), settings.swept_mm(), []
    first_mm, last_mm = scan.positions_mm[[0, -1]].tolist()
    length_mm, middle_mm, slack_mm = last_mm - first_mm, (first_mm + last_mm) / 2, _SLACK * (high_mm - low_mm)
    if length_mm + slack_mm < high_mm - low_mm:
        travel_mm = float(np.ptp(settings.scan.positions_mm))
        raise FileError(
            f"the scan in {campaign.path} is {length_mm:.1f} mm long, but a length of {high_mm - low_mm:.1f} mm is "
            f"needed: {high_mm - low_mm - travel_mm:.1f} mm for the aperture and {travel_mm:.1f} mm for the travel. "
            "Make a longer scan, or name a corrected campaign instead."
        )
    if first_mm > low_mm + slack_mm or last_mm < high_mm - slack_mm:
        middle_mm = (low_mm + high_mm) / 2
        warnings.append(
            SCAN_RECENTRED(first_mm=first_mm, last_mm=last_mm, low_mm=low_mm, high_mm=high_mm, middle_mm=middle_mm)
        )
    zones = [scan.zones[index] for index in indices]
    waves = tuple(_stray_waves(each, middle_mm, settings) for each in zones)
    if any(each.has_phase_only_ripple for each in zones):
        warnings.append(CABLE_RIPPLE_LEFT_OUT())
    return StrayField(waves, middle_mm, length_mm), warnings


def _stray_waves(zone: Zone, middle_mm: float, settings: Settings) -> PlaneWaves:
    """The probed field as plane waves, less the wanted wave, which the simulator adds itself."""
    field = squared_up(zone.positions_mm, zone.field, zone.wavelength_mm, zone.fit)
    wanted, k = np.ones(len(field), dtype=complex), 2 * np.pi / zone.wavelength_mm
    if (distance_mm := settings.simulation.source_distance_mm) is not None:
        aside_mm = middle_mm - middle_of(settings.scan.positions_mm)
        u_mm = zone.positions_mm - zone.positions_mm[[0, -1]].mean()
        range_mm, at_middle_mm = np.hypot(distance_mm, u_mm + aside_mm), np.hypot(distance_mm, aside_mm)
        wanted = distance_mm / range_mm * np.exp(-1j * k * (range_mm - distance_mm))
        # The field's phase and tilt were removed at the scan's middle, so it is given those of the wanted wave there.
        field *= (
            distance_mm / at_middle_mm * np.exp(-1j * k * (at_middle_mm - distance_mm + u_mm * aside_mm / at_middle_mm))
        )
    directions_deg, amplitudes = as_plane_waves(
        zone.positions_mm, field - wanted, zone.wavelength_mm, zone.fit.residual
    )
    return PlaneWaves(zone.frequency_hz, directions_deg, amplitudes)


def _fitted(campaign: StoredPart, indices: list[int], settings: Settings) -> tuple[StrayField, list[Message]]:
    from catrlab.workflows.results.pattern import load_results

    if not campaign.methods:
        raise FileError(
            f"{campaign.path} is neither a probe scan nor corrected. Run `catrlab correct {campaign.path}`."
        )
    stored = open_file(campaign.path)
    results = load_results(stored, stored.first, None).plane
    diagnoses = [results.diagnosis(index) for index in indices] if results.has_diagnosis else []
    if not diagnoses or not all(len(each.quiet_zone_mm) for each in diagnoses):
        raise FileError(
            f"no stray sources can be fitted to {campaign.path}, which takes cuts at three or more positions. "
            "Name such a campaign, or a probe scan."
        )
    own_mm, planned_mm, warnings = results.cleaned.cuts.measured.positions_mm, settings.scan.positions_mm, []
    middle_mm, planned_middle_mm = middle_of(own_mm), middle_of(planned_mm)
    if abs(planned_middle_mm - middle_mm) > np.ptp(own_mm) / 2:
        middle_mm = planned_middle_mm
        warnings.append(TRAVEL_RECENTRED(path=str(campaign.path), middle_mm=middle_mm))
    if np.abs(np.subtract(planned_mm, middle_mm)).max() > _FURTHEST * np.ptp(own_mm):
        warnings.append(BEYOND_FITTED_TRAVEL(path=str(campaign.path), travel_mm=float(np.ptp(own_mm))))
    waves = tuple(PlaneWaves(each.frequency_hz, each.waves_deg, each.waves) for each in diagnoses)
    return StrayField(waves, middle_mm), warnings
