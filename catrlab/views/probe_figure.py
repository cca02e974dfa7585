"""The probed quiet zone, as in Figures 5 and 6 of Viikari et al., and its plane-wave spectrum."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from catrlab.patterns import Reals
from catrlab.views.drawing import BLUE, GREEN, ORANGE, add_legend, add_title, lettered, new_figure, save
from catrlab.workflows.results.probe_scan import Zone

# For the layout, chosen by judgement.
_FLOOR_DB = -70.0  # of the spectrum, from the wanted wave
_NUMBERED_SOURCES = 9


def plot_zone(zone: Zone, path: Path, *, force: bool) -> list[str]:
    """Write the figure, and return warnings."""
    with lettered(zone.scan.campaign) as lettering:
        figure = draw_zone(zone)
        add_title(figure, lettering, zone.scan.campaign, "probe scan", f"{zone.frequency_hz / 1e9:.9g} GHz")
        save(figure, path, force=force)
    return lettering.warnings


def draw_zone(zone: Zone) -> Figure:
    figure, flatness, limits = new_figure(7.4), zone.flatness, zone.scan.limits
    level, phase, spectrum = figure.subplots(3, height_ratios=[2, 2, 2.8])
    words = [f"{name} {value} (limit {limit}, {verdict})" for name, value, limit, verdict in zone.figure_rows()]
    _draw_trace(level, zone, flatness.level_db, flatness.level_trend_db, limits.ripple_db, words[:2])
    _draw_trace(phase, zone, flatness.phase_deg, flatness.phase_trend_deg, limits.ripple_deg, words[2:])
    level.set(ylabel="Amplitude (dB)")
    phase.set(ylabel="Phase (°)", xlabel="Probe position (mm)")
    _draw_spectrum(spectrum, zone)
    add_legend(figure, [level, spectrum])
    return figure


def _draw_trace(axes: Any, zone: Zone, values: Reals, trend: Reals, limit: float, words: list[str]) -> None:
    axes.plot(zone.positions_mm, values, color=BLUE, label="Measured")
    # The ripple is half the peak-to-peak deviation, and no figure depends on the trend's offset. So the trend is drawn
    # midway between the extremes, where the trace leaves the band about it exactly if the limit is exceeded.
    middle = trend + ((values - trend).max() + (values - trend).min()) / 2
    axes.plot(zone.positions_mm, middle, color="black", linewidth=0.8, linestyle=(0, (4, 2)), label="Taper or tilt")
    axes.fill_between(
        zone.positions_mm, middle - limit, middle + limit, color=GREEN, alpha=0.18, linewidth=0, label="Ripple limit"
    )
    axes.set_title(".   ".join(words), fontsize=8, loc="left")
    axes.set(xlim=zone.positions_mm[[0, -1]])


def _draw_spectrum(axes: Any, zone: Zone) -> None:
    directions_deg, level_db = zone.spectrum(without_phase_only=zone.has_phase_only_ripple)
    if zone.has_phase_only_ripple:
        axes.plot(*zone.spectrum(), color=BLUE, linewidth=0.8, alpha=0.6)
        axes.plot(directions_deg, level_db, color="black", linewidth=1.0, label="Without ripple in the phase alone")
    else:
        axes.plot(directions_deg, level_db, color=BLUE)
    sources = zone.fit.sources
    if sources:
        places = [each.angle_deg for each in sources], [each.level_db for each in sources]
        axes.plot(*places, "v", color=ORANGE, markersize=5, label="Stray source")
    for number, source in enumerate(sources[:_NUMBERED_SOURCES], 1):
        place = source.angle_deg, source.level_db
        axes.annotate(number, place, (0, 5), textcoords="offset points", ha="center", color=ORANGE, fontsize=8)
    # Most of the half-plane is empty in a compact range, so show as much as holds something.
    filled_deg = np.abs([*directions_deg[level_db > _FLOOR_DB + 20], *(each.angle_deg for each in sources)]).max(
        initial=0
    )
    half_deg = min(max(1.5 * filled_deg, 15 * zone.resolution_deg), np.abs(directions_deg).max())
    axes.set(xlim=(-half_deg, half_deg), ylim=(_FLOOR_DB, 3))
    axes.set(xlabel="Direction from the wanted wave (°)", ylabel="Plane-wave spectrum (dB)")
    if sources:
        lines = (f"{n}: {angle}, {level}" for n, (angle, level, _) in enumerate(zone.source_rows(), 1))
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 2}
        text = "\n".join(list(lines)[:_NUMBERED_SOURCES])
        axes.text(0.01, 0.97, text, transform=axes.transAxes, va="top", fontsize=7.5, bbox=box)
