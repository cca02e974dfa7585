"""The part of the report that a customer reads: the verdict, the results and the patterns of a whole test.

Its figures are still pictures, so that the printed page has all that the screen has.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from markupsafe import Markup

from catrlab.analysis.beam_rows import footnotes, marked_text
from catrlab.analysis.bounded import Bounded
from catrlab.parts import Part, channels_of, planes_of
from catrlab.views.band_figures import curves_figure, maps_figure, margins_figure
from catrlab.views.drawing import inline_svg
from catrlab.views.page import spread_over
from catrlab.views.plane_figures import plane_figure, polarisation_figure
from catrlab.wording import angles_listed, listed
from catrlab.workflows.results.antenna_test import AntennaTest
from catrlab.workflows.results.over_frequency import Row, as_columns, highest_gain_planes, rows_over_frequency
from catrlab.workflows.results.provenance import points_in_words
from catrlab.workflows.results.verdict_text import COLUMNS, check_rows, finding_lines, verdict_facts
from catrlab.workflows.verify import Verdict

# For the layout, chosen by judgement.
_MOST_PATTERNS = 12  # figures of patterns, besides those that decide the verdict
_MOST_TABLE_FREQUENCIES = 11
_TABLE = {
    "gain_dbi": "Gain (dBi)",
    "peak_db": "Peak level (dB)",
    "half_power_width_deg": "Half-power width (°)",
    "pointing_deg": "Pointing (°)",
    "highest_side_lobe_db": "Highest side lobe (dB)",
    "cross_polar_db": "Highest cross-polar (dB)",
    "xpd_db": "XPD (dB)",
    "axial_ratio_db": "Axial ratio (dB)",
}


@dataclass
class Summary:
    """If it `leads`, the report begins with it. Otherwise the report takes only its figures over frequency."""

    test: AntennaTest
    leads: bool
    is_part_chosen: bool
    verdict: dict[str, Any] | None = None
    gain_note: str = ""
    titles: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    figures: dict[str, list[Markup]] = field(default_factory=dict)
    setup: dict[str, str] = field(default_factory=dict)

    @property
    def has_grey_angles(self) -> bool:
        return any(each is not None and not each.correctable.all() for each in self.test.patterns.values())

    @property
    def footnotes(self) -> list[str]:
        return footnotes(cell for row in self.rows for cell in row)


def summarise(test: AntennaTest, verdict: Verdict | None, *, is_part_chosen: bool) -> Summary:
    """The summary leads the report if there is a verdict, a gain, or several parts of which none was chosen."""
    leads = bool(verdict or test.calibration or (len(test.header.parts) > 1 and not is_part_chosen))
    summary, has_band = Summary(test, leads, is_part_chosen), len(test.frequencies_ghz) > 1
    drawings: dict[str, list[tuple[Any, ...]]] = {}
    if verdict:
        summary.verdict = {
            **verdict_facts(verdict),
            "columns": COLUMNS,
            "rows": check_rows(verdict),
            "lines": finding_lines(verdict),
        }
        if has_band and any(np.isfinite(each.margins_db).any() for each in verdict.checks):
            drawings["margins"] = [(margins_figure, test, verdict.checks)]
    if test.planes_deg and (leads or has_band):
        planes = rows_over_frequency(test)
        summary.titles, summary.rows = _table(test, planes)
        if test.calibration and len(planes) > 1:
            summary.gain_note = _gain_note(test, planes)
        if has_band:
            drawings["band"] = [(curves_figure, planes), (maps_figure, test)]
    if leads:
        checks, middle = verdict.checks if verdict else [], len(test.frequencies_ghz) // 2
        drawings["patterns"] = [(plane_figure, test, *each, checks) for each in _shown(test, verdict)]
        both = [each for each in test.planes_deg if Part(each, "cross") in test.results and test.header.same_sweep]
        drawings["polarisation"] = [(polarisation_figure, test, each, middle) for each in both[:_MOST_PATTERNS]]
        summary.setup = _setup_rows(test)
    # The figures hold none of the user's text, so they need no escaping.
    summary.figures = {name: [Markup(inline_svg(*each)) for each in some] for name, some in drawings.items()}
    return summary


def _shown(test: AntennaTest, verdict: Verdict | None) -> list[tuple[float, int]]:
    """The planes and frequencies to draw: the band's middle, its ends if there is room, and each deciding one."""
    order = test.frequencies_ghz.argsort().tolist()
    most = 3 if 3 * len(test.planes_deg) <= _MOST_PATTERNS else 0
    usual = [order[each] for each in (spread_over(len(order), most) if most else [len(order) // 2])]
    shown = {(plane_deg, index) for plane_deg in test.planes_deg for index in usual}
    deciding = verdict.deciding if verdict else None
    for check in verdict.checks if verdict else ():
        if check.closest and (check.outcome != "pass" or check is deciding):
            shown.add((check.part.plane_deg, check.closest[0]))
    shown = {each for each in shown if each[0] in test.planes_deg}
    return sorted(shown, key=lambda each: (order.index(each[1]), each[0]))


def _gain_note(test: AntennaTest, planes: dict[float, list[Row]]) -> str:
    """Which plane gives the antenna's gain at each frequency, as in `catrlab gain`."""
    best_deg = np.array(highest_gain_planes({plane_deg: as_columns(rows) for plane_deg, rows in planes.items()}))
    where = "; ".join(
        f"plane {each:zg}° at {listed(test.frequencies_ghz[best_deg == each], 5)} GHz" for each in np.unique(best_deg)
    )
    return f"Each row has its own plane's gain and uncertainty. The antenna's are those of the highest peak: {where}."


def _table(test: AntennaTest, planes: dict[float, list[Row]]) -> tuple[list[str], list[list[str]]]:
    names = [name for name in _TABLE if any(name in each[0] for each in planes.values())]
    if "gain_dbi" in names:
        names.remove("peak_db")
    indices = test.frequencies_ghz.argsort()[spread_over(len(test.frequencies_ghz), _MOST_TABLE_FREQUENCIES)]
    rows = [
        [f"{plane_deg:zg}°", f"{test.frequencies_ghz[index]:.9g}", *(_cell(each[index], name) for name in names)]
        for plane_deg, each in planes.items()
        for index in indices
    ]
    return ["Plane", "Frequency (GHz)", *(_TABLE[name] for name in names)], rows


def _cell(row: Row, name: str) -> str:
    figure = row.get(name)
    return marked_text(name, figure if isinstance(figure, Bounded) else None, with_unit=False)


def _setup_rows(test: AntennaTest) -> dict[str, str]:
    """The set-up rows of the whole campaign, which replace or add to those of one part."""
    stored, parts = test.stored, test.header.parts
    channels = " and ".join(f"{each}-polar" for each in channels_of(parts))
    rows = {
        "Points": points_in_words(stored, is_goal_met=bool(stored.stop_reasons)),
        "Planes": angles_listed(planes_of(parts)),
        "Channels": channels.capitalize() + (", in the same sweeps" if test.header.same_sweep else ""),
        "Correction": test.method,
    }
    return rows | ({"Gain table": test.calibration.table_name} if test.calibration else {})
