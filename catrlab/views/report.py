"""The report: one HTML file that needs no network."""

from pathlib import Path
from typing import Any

from catrlab.campaign.reader import StoredPart
from catrlab.clocks import duration
from catrlab.correction.messages import bound_scope
from catrlab.correction.steps.drift import largest_drift
from catrlab.files.outputs import check_output
from catrlab.views.page import render, save_page
from catrlab.views.report_data import report_data
from catrlab.views.summary import Summary
from catrlab.wording import listed
from catrlab.workflows.results.kinds import result_kind
from catrlab.workflows.results.pattern import Results
from catrlab.workflows.results.provenance import angles_in_words, points_in_words
from catrlab.workflows.results.reference_pattern import ReferencePattern

_MAX_EVENTS = 300  # the last ones are shown. Chosen by judgement
_ROLES = {"analyzer": "Analyser"}


def write_report(
    results: Results,
    path: Path,
    reference: ReferencePattern | None = None,
    summary: Summary | None = None,
    *,
    force: bool = False,
) -> None:
    """Write the report of a pattern. `results` is the part whose range and correction are shown in detail."""
    check_output(path, force=force)
    campaign = results.campaign
    values = page_values(campaign, results.lowest_deg)
    if summary:
        values["setup"] |= summary.setup
    page = render(
        "report.html",
        **values,
        campaign=campaign,
        # A summary that leads the page has given this part's warnings and the scope of its bound.
        is_summed_up=bool(summary and summary.leads and campaign.part in summary.test.results),
        correction=results.correction,
        bound_scope=bound_scope(results.correction),
        reason=results.reason,
        central_mm=f"{results.central_cut.position_mm:z.4g}",
        data=report_data(results, reference),
        drift=largest_drift(results.drift_runs),
        is_cross=results.is_cross,
        record=results.plane.record,
        summary=summary,
    )
    save_page(page, path, force=force)


def page_values(campaign: StoredPart, lowest_deg: float | None = None) -> dict[str, Any]:
    """The title, set-up and events that every report has. `lowest_deg` begins the turn of a pattern's figures."""
    events = campaign.news
    return {
        "title": campaign.header.title or campaign.path.name,
        "header": campaign.header,
        "setup": _setup_rows(campaign, lowest_deg),
        "events": [(duration(each.time_s), each) for each in events[-_MAX_EVENTS:]],
        "events_left_out": max(0, len(events) - _MAX_EVENTS),
    }


def _setup_rows(campaign: StoredPart, lowest_deg: float | None) -> dict[str, str]:
    header = campaign.header
    rows = {
        "File": f"{campaign.path.name} ({header.origin}, catrlab {header.software_version})",
        "Begun": header.created_utc,
        "Operator": header.operator,
        "Notes": header.notes,
        "Positions": result_kind(header).positions_in_words(header.positions_mm.tolist(), 15),
        "Angles": angles_in_words(header.angles_deg, lowest_deg),
        "Frequencies": f"{listed(header.frequencies_hz / 1e9)} GHz",
        "Points": points_in_words(campaign, is_goal_met=bool(campaign.stop_reason)),
        "Range time": duration(campaign.elapsed_s) if campaign.elapsed_s else "",
    }
    for role, instrument in header.instruments.items():
        rows[_ROLES.get(role, role.capitalize())] = instrument["identity"]
        if settings := instrument.get("settings"):
            power = "" if settings["power_dbm"] is None else f", {settings['power_dbm']:g} dBm"
            rows["Sweep, as read back"] = (
                f"{instrument['parameter']}, {settings['if_bandwidth_hz']:g} Hz IF bandwidth, "
                f"averaging {settings['averages']}{power}"
            )
    return {name: value for name, value in rows.items() if value}
