"""The report of a probe scan."""

from pathlib import Path

from markupsafe import Markup

from catrlab.campaign.records import CHECKED_EVENT
from catrlab.clocks import duration
from catrlab.output_files import new_output
from catrlab.views.drawing import inline_svg
from catrlab.views.page import render, spread_over
from catrlab.views.probe_figure import draw_zone
from catrlab.views.report import setup_rows
from catrlab.workflows.probing import ProbeScan

_MOST_DRAWN = 5  # frequencies


def write_probe_report(scan: ProbeScan, path: Path, *, force: bool) -> None:
    campaign, zones = scan.campaign, scan.zones
    drawn = [zones[index] for index in spread_over(len(zones), _MOST_DRAWN)]
    page = render(
        "probe.html",
        title=campaign.header.title or campaign.path.name,
        header=campaign.header,
        scan=scan,
        drawn=[(zone, Markup(inline_svg(draw_zone, zone))) for zone in drawn],
        setup=setup_rows(campaign),
        events=[(duration(each.time_s), each) for each in campaign.events if each.kind != CHECKED_EVENT],
    )
    with new_output(path, force=force) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
