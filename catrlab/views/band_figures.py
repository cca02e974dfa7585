"""Figures against frequency."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from catrlab.analysis.bounded import Bounded
from catrlab.analysis.polarisation import LINEAR_DB
from catrlab.errors import FileError
from catrlab.parts import Part
from catrlab.patterns import Reals, to_db
from catrlab.views.drawing import (
    AMBER,
    BLUE,
    GREEN,
    ORANGE,
    PINK,
    SKY,
    add_legend,
    add_title,
    lettered,
    new_figure,
    save,
)
from catrlab.views.figures import level_floor_db
from catrlab.views.page import spread_over
from catrlab.workflows.results.antenna_test import AntennaTest
from catrlab.workflows.results.over_frequency import Row, as_columns, rows_over_frequency
from catrlab.workflows.verify import Check

_COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, AMBER)
_FREQUENCY = "Frequency (GHz)"
# The label, and the least range to show, so that noise in a steady figure does not fill the panel.
_PANELS = {
    "gain_dbi": ("Gain (dBi)", 1.0),
    "peak_db": ("Peak level (dB)", 1.0),
    "half_power_width_deg": ("Half-power width (°)", 0.0),
    "pointing_deg": ("Pointing (°)", 0.02),
    "highest_side_lobe_db": ("Highest side lobe (dB)", 2.0),
    "cross_polar_db": ("Highest cross-polar (dB)", 2.0),
    "xpd_db": ("XPD on the peak (dB)", 2.0),
    "xpd_at_least_db": ("XPD on the peak, at least (dB)", 2.0),
    "axial_ratio_db": ("Axial ratio on the peak (dB)", 1.0),
}
# These and the least ranges above are chosen by judgement.
_OPEN_SIDE_DB = 20.0  # how far a band is drawn on a side that the bound leaves open
_PANEL_IN, _MAP_IN = 1.85, 1.9  # the height of a row, in inches
_MOST_MARKERS, _MOST_MAPS = 25, 8  # frequencies that are drawn with markers, and maps in a figure


def curves_figure(planes: Mapping[float, list[Row]]) -> Figure:
    figure = new_figure(_PANEL_IN * _rows(len(_panels(planes))) + 0.4)
    add_legend(figure, _draw_curves(figure, planes))
    return figure


def maps_figure(test: AntennaTest) -> Figure:
    figure = new_figure(_MAP_IN * _rows(len(_mapped(test))) + 0.4)
    _draw_maps(figure, test)
    return figure


def margins_figure(test: AntennaTest, checks: Sequence[Check]) -> Figure:
    """The least margin of each plane and channel."""
    figure, order = new_figure(2.2), test.frequencies_ghz.argsort()
    axes = figure.add_subplot(xlabel=_FREQUENCY, ylabel="Least margin (dB)")
    for part, colour in zip(dict.fromkeys(each.part for each in checks if each.held), cycle(_COLOURS), strict=False):
        margins_db = np.fmin.reduce([each.margins_db for each in checks if each.part == part])
        style = _style(colour, len(order))
        axes.plot(
            test.frequencies_ghz[order],
            np.maximum(margins_db[order], -60),
            label=f"{part.plane_deg:zg}°, {part.channel}",
            **style,
        )
    axes.axhline(0, color="black", linewidth=1)
    add_legend(figure, [axes])
    return figure


def plot_over_frequency(test: AntennaTest, path: Path, *, force: bool) -> list[str]:
    """The curves, and the maps below them. Returns warnings."""
    if len(test.frequencies_ghz) < 2:
        raise FileError(f"{test.stored.path} has one frequency, so there is nothing to draw against frequency.")
    planes = rows_over_frequency(test)
    heights_in = [_PANEL_IN * _rows(len(_panels(planes))), _MAP_IN * _rows(len(_mapped(test))) + 0.3]
    with lettered(test.stored.first) as lettering:
        figure = new_figure(sum(heights_in) + 0.9)
        upper, lower = np.ravel(np.array(figure.subfigures(2, height_ratios=heights_in)))
        add_legend(figure, _draw_curves(upper, planes), test.bound_note)
        _draw_maps(lower, test)
        add_title(figure, lettering, test.stored.first, test.method)
        save(figure, path, force=force)
    return lettering.warnings


def _rows(count: int) -> int:
    return (count + 1) // 2


def _grid(figure: Any, count: int) -> list[Any]:
    return [figure.add_subplot(_rows(count), min(count, 2), number + 1) for number in range(count)]


def _style(colour: str, count: int) -> dict[str, Any]:
    return {"color": colour, "marker": "o" if count <= _MOST_MARKERS else "", "markersize": 3}


def _panels(planes: Mapping[float, list[Row]]) -> list[str]:
    """The discrimination gives way to its lower limit where the bound leaves it open."""
    tables = [as_columns(rows) for rows in planes.values()]
    known = [name for name in _PANELS if any(np.isfinite(each.get(name, np.nan)).any() for each in tables)]
    is_open = "xpd_at_least_db" in known and any(np.isinf(x.get("xpd_uncertainty_db", 0)).any() for x in tables)
    idle = {"peak_db": "gain_dbi" in known, "xpd_db": is_open, "xpd_at_least_db": not is_open}
    idle["axial_ratio_db"] = all(np.all(each.get("axial_ratio_db", np.inf) > LINEAR_DB) for each in tables)
    return [name for name in known if not idle.get(name)]


def _draw_curves(figure: Any, planes: Mapping[float, list[Row]]) -> list[Any]:
    names = _panels(planes)
    grid = _grid(figure, len(names))
    for axes, name in zip(grid, names, strict=True):
        for (plane_deg, unsorted), colour in zip(planes.items(), cycle(_COLOURS), strict=False):
            if name in unsorted[0]:
                rows = sorted(unsorted, key=lambda row: row["frequency_ghz"])
                x, (values, *band) = [row["frequency_ghz"] for row in rows], _with_band(rows, name)
                axes.plot(x, values, label=f"Plane {plane_deg:zg}°", **_style(colour, len(x)))
                if np.isfinite(band).any():
                    label = "95 % uncertainty" if colour == BLUE else None
                    axes.fill_between(x, *band, color=colour, alpha=0.15, linewidth=0, label=label)
        (label, least), (low, high) = _PANELS[name], axes.get_ylim()
        spare = max(0, least - (high - low)) / 2
        axes.set(title=label, ylim=(low - spare, high + spare), xlabel=_FREQUENCY if axes in grid[-2:] else "")
        axes.title.set_fontsize(9)
        axes.ticklabel_format(useOffset=False, style="plain")
    return grid


def _with_band(rows: list[Row], name: str) -> tuple[Reals, Reals, Reals]:
    """A figure over frequency, and its lower and upper limits. An angle that is left open has none."""
    figures = [each if isinstance(each := row[name], Bounded) else Bounded(each) for row in rows]
    values, low, high = np.array([(each.value, each.low, each.high) for each in figures]).T
    if name.endswith("_deg"):
        return values, np.where(np.isinf(low), np.nan, low), np.where(np.isinf(high), np.nan, high)
    return values, np.maximum(low, values - _OPEN_SIDE_DB), np.minimum(high, values + _OPEN_SIDE_DB)


def _mapped(test: AntennaTest) -> list[Part]:
    planes_deg = test.planes_deg
    each_plane = len(test.results) // len(planes_deg)
    shown = [planes_deg[index] for index in spread_over(len(planes_deg), _MOST_MAPS // each_plane)]
    return [part for part in test.results if part.plane_deg in shown]


def _draw_maps(figure: Any, test: AntennaTest) -> None:
    order, parts, maps = test.frequencies_ghz.argsort(), _mapped(test), []
    for part in parts:
        results = test.results[part]
        cuts = [(*results.pattern(index), results.peak_db(index)) for index in order]
        angles_deg = cuts[0][0]
        maps.append((angles_deg, np.array([np.interp(angles_deg, a, to_db(v) - peak_db) for a, v, peak_db in cuts])))
    floor_db, grid = level_floor_db(np.concatenate([each.ravel() for _, each in maps])), _grid(figure, len(parts))
    for axes, part, (angles_deg, level_db) in zip(grid, parts, maps, strict=True):
        axes.grid(visible=False)
        mesh = axes.pcolormesh(
            angles_deg, test.frequencies_ghz[order], level_db, vmin=floor_db, vmax=0, rasterized=True
        )
        axes.set_title(test.results[part].campaign.part_label.capitalize(), fontsize=9)
        if axes in grid[-2:]:
            axes.set_xlabel("Rotation angle (°)")
        if axes in grid[::2]:
            axes.set_ylabel(_FREQUENCY)
        axes.ticklabel_format(useOffset=False)
    figure.colorbar(mesh, ax=grid, label="From the peak (dB)", aspect=15 * _rows(len(parts)), pad=0.02)
