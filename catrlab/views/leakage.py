"""The leakage that was measured with a load, as a figure and as a report."""

from pathlib import Path

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from catrlab.campaign.reader import StoredFile, empty_error
from catrlab.patterns import to_db
from catrlab.views.drawing import (
    BLUE,
    ORANGE,
    add_legend,
    add_title,
    inline_svg,
    lettered,
    new_figure,
    position_colour,
    save,
)
from catrlab.views.page import render, save_page, spread_over
from catrlab.views.report import page_values
from catrlab.workflows.results.frequencies import frequency_index
from catrlab.workflows.results.leakage import FIGURE_NAMES, MEANING, Leakage, figure_table, how_to_subtract

# For the layout, chosen by judgement.
_MOST_TABLE_FREQUENCIES = 11
_LEAST_RANGE_DB = 10.0  # of the level axis, so that noise on a steady level does not fill it
_LEVEL = "Level as measured (dB)"


def plot_leakage(leakage: Leakage, frequency_ghz: float | None, path: Path, *, force: bool) -> list[str]:
    """Write the figure, and return warnings."""
    campaign = leakage.campaign
    with lettered(campaign) as lettering:
        figure = draw_leakage(leakage, frequency_index(campaign, frequency_ghz))
        add_title(figure, lettering, campaign, "leakage with a load", campaign.part_label)
        save(figure, path, force=force)
    return lettering.warnings


def draw_leakage(leakage: Leakage, index: int) -> Figure:
    """Each cut against angle at one frequency. Below, for a band, the steady and varying parts against frequency."""
    frequencies_ghz, cuts = leakage.measured.frequencies_hz / 1e9, leakage.measured.cuts
    rows = 2 if len(frequencies_ghz) > 1 else 1
    figure = new_figure(1.0 + 2.3 * rows)
    axes = figure.add_subplot(rows, 1, 1, xlabel="Rotation angle (°)", ylabel=_LEVEL)
    axes.set_title(f"{frequencies_ghz[index]:.9g} GHz", fontsize=9)
    for number, cut in enumerate(cuts):
        order = np.argsort(cut.angles_at(index))
        curve = cut.angles_at(index)[order], to_db(cut.values[order, index])
        axes.plot(*curve, ".-", label=cut.label, color=position_colour(number, len(cuts)), linewidth=0.9, markersize=3)
    low_db, high_db = axes.get_ylim()
    spare_db = max(0.0, _LEAST_RANGE_DB - (high_db - low_db)) / 2
    axes.set_ylim(low_db - spare_db, high_db + spare_db)
    if rows > 1:
        axes, order = figure.add_subplot(rows, 1, 2, xlabel="Frequency (GHz)", ylabel=_LEVEL), frequencies_ghz.argsort()
        for name, colour in (("steady_db", BLUE), ("varying_db", ORANGE)):
            curve = frequencies_ghz[order], leakage.levels_db[name][order]
            axes.plot(*curve, ".-", label=FIGURE_NAMES[name], color=colour, markersize=3)
        axes.legend()
    add_legend(figure, figure.axes[:1])
    return figure


def write_leakage_report(
    stored: StoredFile, plane_deg: float | None, channel: str | None, path: Path, *, force: bool
) -> None:
    """The table has every part. `plane_deg` and `channel` choose which are drawn."""
    chosen, frequencies_ghz = stored.matching(plane_deg, channel), np.sort(stored.first.header.frequencies_hz) / 1e9
    drawn = [Leakage(each) for each in chosen if each.points_done]
    if not drawn:
        raise empty_error(chosen[0])
    middle = frequency_index(stored.first, None)
    page = render(
        "load.html",
        **page_values(chosen[0]),
        table=figure_table(
            stored, frequencies_ghz[spread_over(len(frequencies_ghz), _MOST_TABLE_FREQUENCIES)].tolist()
        ),
        meaning=MEANING,
        how_to_subtract=how_to_subtract(stored),
        drawn=[(each.campaign.part_label, Markup(inline_svg(draw_leakage, each, middle))) for each in drawn],
    )
    save_page(page, path, force=force)
