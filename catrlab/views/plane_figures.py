"""Figures of both channels of a plane."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from catrlab.parts import Channel, Part
from catrlab.patterns import to_db
from catrlab.views.drawing import AMBER, BLUE, GREEN, ORANGE, PINK, add_legend, add_title, lettered, new_figure, save
from catrlab.views.figures import level_floor_db
from catrlab.views.level_axes import LevelAxes, lowest_limit_db
from catrlab.workflows.results.antenna_test import AntennaTest
from catrlab.workflows.results.over_frequency import polarisation_over_angle
from catrlab.workflows.verify import Check

# The colours of the pattern and of its mask.
_COLOURS: dict[Channel, tuple[str, str]] = {"co": (BLUE, "black"), "cross": (GREEN, "#7a5195")}
_RED = "#d62718"


def plane_figure(test: AntennaTest, plane_deg: float, index: int, checks: list[Check]) -> Figure:
    """Both channels with their bounds, the mask, and the angles where it is not passed."""
    cuts = {part.channel: test.cut(part, index) for part in test.results if part.plane_deg == plane_deg}
    checks = [each for each in checks if each.part.plane_deg == plane_deg]
    peak_db, offset = cuts["co"].peak.level_db, test.offset(index)
    offset_db = offset.db if offset else None
    lowest_db = lowest_limit_db([each.limit for each in checks], peak_db, offset_db)
    lowest_db = min(lowest_db, *(each.peak.level_db - peak_db - 10 for each in cuts.values()))
    floor_db = level_floor_db(to_db(cuts["co"].values) - peak_db, lowest_db)
    figure = new_figure(3.3)
    frame = figure.add_subplot(title=f"{_plane_words(test, plane_deg)}{test.frequencies_ghz[index]:.9g} GHz")
    axes = LevelAxes(frame, cuts["co"].angles_deg, peak_db, floor_db, offset_db)
    for channel, cut in cuts.items():
        size, colour = np.abs(cut.at(cut.angles_deg).values), _COLOURS[channel][0]
        axes.line(cut.angles_deg, size, f"{channel.capitalize()}-polar", color=colour, zorder=2.5)
        if cut.bound is not None:
            label = "95 % error bound" if channel == "co" else None
            axes.band(cut.angles_deg, np.maximum(size - cut.bound, 0), size + cut.bound, label, colour)
    if cuts["co"].correctable is not None:
        axes.shade(cuts["co"].angles_deg, ~cuts["co"].correctable)
    for check in checks:
        channel = check.part.channel
        axes.limit(check.limit, f"Mask, {channel}" if len(cuts) > 1 else "Mask", _COLOURS[channel][1])
        for cause, trouble in check.held[index].troubles.items() if check.held else ():
            for span_deg in trouble.spans_deg if cause != "not measured" else ():
                _mark(frame, span_deg, is_outside=cause == "outside")
    if offset_db is not None:
        gain_dbi = peak_db + offset_db
        in_dbi = frame.secondary_yaxis("right", functions=(partial(np.add, gain_dbi), partial(np.add, -gain_dbi)))
        in_dbi.set_ylabel("Gain (dBi)")
    add_legend(figure, [frame])
    return figure


def _plane_words(test: AntennaTest, plane_deg: float) -> str:
    return "" if test.header.parts == (Part(),) else f"Plane {plane_deg:zg}°, "


def _mark(frame: Any, span_deg: tuple[float, float], *, is_outside: bool) -> None:
    """Shade a span that fails or is undecided. It has an edge, so that even a single angle shows."""
    colour, label = (_RED, "Outside") if is_outside else (AMBER, "Undecided")
    for turn_deg in (-360, 0, 360):
        frame.axvspan(*np.add(span_deg, turn_deg), color=colour, alpha=0.3, linewidth=0.8, zorder=1, label=label)


def polarisation_figure(test: AntennaTest, plane_deg: float, index: int, note: str | None = None) -> Figure:
    """The components above, circular where the channels share their sweeps, and their ratios below."""
    columns, peak_db = polarisation_over_angle(test, plane_deg, index), test.cut(Part(plane_deg), index).peak.level_db
    angles_deg, figure = columns["angle_deg"], new_figure(4.4)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    names = {"co_db": ("Co-polar", BLUE), "cross_db": ("Cross-polar", GREEN)}
    if test.header.same_sweep:
        names = {"right_db": ("Right-hand circular", BLUE), "left_db": ("Left-hand circular", ORANGE)}
        lower.plot(angles_deg, columns["axial_ratio_db"], color=PINK, label="Axial ratio")
    for (name, (label, colour)), width in zip(names.items(), (1.9, 0.9), strict=True):  # they may coincide
        upper.plot(angles_deg, columns[name] - peak_db, color=colour, label=label, linewidth=width)
    lower.plot(angles_deg, columns["xpd_db"], color="black", linewidth=0.8, label="XPD")
    floor_db = level_floor_db(columns["co_db"] - peak_db)
    top_db = max(0.0, *(float(np.nanmax(columns[name])) - peak_db for name in names)) + 3
    upper.set(xlim=angles_deg[[0, -1]], ylim=(floor_db, top_db), ylabel="From the co-polar peak (dB)")
    upper.set_title(f"{_plane_words(test, plane_deg)}{test.frequencies_ghz[index]:.9g} GHz")
    lower.set(xlabel="Rotation angle (°)", ylabel="Ratio (dB)", ylim=np.clip(lower.get_ylim(), -20, 60))
    add_legend(figure, [upper, lower], note)
    return figure


def plot_polarisation(test: AntennaTest, plane_deg: float, index: int, path: Path, *, force: bool) -> list[str]:
    """Write the figure, and return warnings."""
    with lettered(test.stored.first) as lettering:
        figure = polarisation_figure(test, plane_deg, index, test.polarisation_note)
        add_title(figure, lettering, test.stored.first, test.method)
        save(figure, path, force=force)
    return lettering.warnings
