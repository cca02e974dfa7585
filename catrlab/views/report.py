"""The report: one HTML file that needs no network."""

from pathlib import Path

from catrlab.campaign.reader import StoredPart
from catrlab.clocks import duration
from catrlab.correction.messages import bound_scope
from catrlab.correction.steps.drift import largest_drift
from catrlab.files.outputs import check_output
from catrlab.views.page import render, save_page
from catrlab.views.report_data import report_data
from catrlab.views.summary import Summary
from catrlab.wording import listed
from catrlab.workflows.results.pattern import Results
from catrlab.workflows.results.provenance import positions_in_words
from catrlab.workflows.results.reference_pattern import ReferencePattern

_MAX_EVENTS = 300
_ROLES = {"analyzer": "Analyser"}


def write_report(
    results: Results,
    path: Path,
    reference: ReferencePattern | None = None,
    summary: Summary | None = None,
    *,
    force: bool = False,
) -> None:
    """`results` is the part whose range and correction are shown in detail."""
    check_output(path, force=force)
    campaign, header = results.campaign, results.campaign.header
    events = campaign.news
    page = render(
        "report.html",
        title=header.title or campaign.path.name,
        campaign=campaign,
        header=header,
        correction=results.correction,
        bound_scope=bound_scope(results.correction),
        reason=results.reason,
        central_mm=f"{results.central_cut.position_mm:z.4g}",
        data=report_data(results, reference),
        drift=largest_drift(results.drift_runs),
        is_cross=results.is_cross,
        record=results.plane.record,
        summary=summary,
        setup=setup_rows(campaign) | (summary.setup if summary else {}),
        events=[(duration(each.time_s), each) for each in events[-_MAX_EVENTS:]],
        events_left_out=max(0, len(events) - _MAX_EVENTS),
    )
    save_page(page, path, force=force)


def setup_rows(campaign: StoredPart) -> dict[str, str]:
    header = campaign.header
    rows = {
        "File": f"{campaign.path.name} ({header.origin}, catrlab {header.software_version})",
        "Begun": header.created_utc,
        "Operator": header.operator,
        "Notes": header.notes,
        "Positions": positions_in_words(header.kind, header.positions_mm.tolist(), 15),
        "Angles": f"{len(header.angles_deg)}, from {header.angles_deg.min():g}° to {header.angles_deg.max():g}°"
        if len(header.angles_deg) > 1
        else f"{header.angles_deg[0]:g}°",
        "Frequencies": f"{listed(header.frequencies_hz / 1e9)} GHz",
        "Points": f"{campaign.points_done} of {campaign.points_total}"
        + ", as the goal was met" * bool(campaign.stop_reason),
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
