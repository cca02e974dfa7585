"""The report of a probe scan."""

from pathlib import Path

from markupsafe import Markup

from catrlab.views.drawing import inline_svg
from catrlab.views.page import render, save_page, spread_over
from catrlab.views.probe_figure import draw_zone
from catrlab.views.report import page_values
from catrlab.workflows.results.probe_scan import ProbeScan

_MOST_DRAWN = 5  # frequencies that get a figure. Chosen by judgement


def write_probe_report(scan: ProbeScan, path: Path, *, force: bool) -> None:
    campaign, zones = scan.campaign, scan.zones
    drawn = [zones[index] for index in spread_over(len(zones), _MOST_DRAWN)]
    page = render(
        "probe.html",
        **page_values(campaign),
        scan=scan,
        drawn=[(zone, Markup(inline_svg(draw_zone, zone))) for zone in drawn],
    )
    save_page(page, path, force=force)
