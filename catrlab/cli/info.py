"""`info`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from catrlab.cli.show.kinds import shown_for
from catrlab.cli.show.request import Request
from catrlab.cli.terminal import AsJson, CampaignFile, Frequency, Plane, ZoneLimit, say, say_rows
from catrlab.clocks import duration
from catrlab.parts import Part

if TYPE_CHECKING:
    from catrlab.campaign.reader import StoredFile

_STATUS = "{status}, {points_done} of {points_total} points"
_DRIFT = "up to {drift_phase_deg:.1f}° and {drift_amplitude_db:.2f} dB in a {within}"


def info(
    file: CampaignFile,
    as_json: AsJson = False,
    diagnose: Annotated[
        bool, typer.Option("--diagnose", help="Add a plane's beam figures, notes, warnings and stray sources.")
    ] = False,
    frequency_ghz: Frequency = None,
    plane_deg: Plane = None,
    limit: ZoneLimit = None,
) -> None:
    """Describe a campaign, even while it is being measured."""
    from catrlab.campaign.reader import damage_error, open_file
    from catrlab.workflows.info import describe

    stored = open_file(file, allow_damage=not diagnose)
    stored.select(plane_deg)  # refuses a plane that the campaign lacks
    request = Request(stored, frequency_ghz, plane_deg, limit=limit, diagnose=diagnose)
    shown = shown_for(request)
    facts = describe(stored, request.zone_limits, frequency_ghz)
    if as_json:
        say(json.dumps(facts | shown.diagnosis(request) if diagnose else facts, indent=2))
    else:
        say_rows(_rows(stored, {**facts, "error_bound_note": None} if diagnose else facts))  # the figures bring theirs
        shown.summary(request)
    if damaged := [each for each in stored.parts.values() if each.damaged]:
        raise damage_error(damaged[0])


def _rows(stored: "StoredFile", facts: dict[str, Any]) -> dict[str, str]:
    from catrlab.wording import angles_listed, listed
    from catrlab.workflows.info import shown_angles
    from catrlab.workflows.results.kinds import result_kind

    kind = result_kind(stored.first.header)
    events = [f"{duration(e['time_s'])}, {e['kind']}: {e['message']}" for e in facts["events"]]
    origin = f"{facts['origin']} (simulated)" if facts["simulated"] else facts["origin"]
    return {
        "Title": facts["title"],
        "Kind": kind.title,
        "Status": _STATUS.format(**facts),
        "Goal": facts["stop_reason"] or ("" if facts["goal_db"] is None else f"{facts['goal_db']:g} dB"),
        "Planes": angles_listed(facts["planes_deg"]) if len(facts["planes_deg"]) > 1 else "",
        "Parts": _parts_row(facts["parts"], has_corrections=not kind.title),
        "Origin": f"{origin}, {facts['created_utc']}",
        "Operator": facts["operator"],
        "Notes": facts["notes"],
        "Positions": kind.positions_in_words(facts["positions_mm"]),
        "Angles": shown_angles(stored),
        "Frequencies": f"{listed(facts['frequencies_ghz'])} GHz",
        "Range time": duration(facts["elapsed_s"]) if facts["elapsed_s"] else "",
        **{role.capitalize(): each["identity"] for role, each in facts["instruments"].items()},
        "Drift": _DRIFT.format(within=kind.drift_within, **facts) if "drift_phase_deg" in facts else "",
        "Corrections": "" if kind.title else ", ".join(facts["corrections"]) or "none",
        "Gain": _gain_row(facts["gain_calibration"]) if facts["gain_calibration"] else "",
        "Error bound": facts["error_bound_note"] or "",
        "Last events" if len(events) > 5 else "Events": "\n".join(events[-5:]),
    }


def _gain_row(facts: dict[str, Any]) -> str:
    if not facts["is_current"]:
        return "the calibration is out of date; run `catrlab gain` again"
    return "calibrated for {method}, with {standard} and {table}".format(**facts)


def _parts_row(parts: list[dict[str, Any]], *, has_corrections: bool) -> str:
    """A line for each state that some planes and channels are in; empty for a campaign of one part."""
    from catrlab.wording import grouped_by_part

    states = {}
    for each in parts:
        state = _STATUS.format(**each)
        if has_corrections:
            state += f"; corrections: {', '.join(each['corrections']) or 'none'}"
        states[Part(each["plane_deg"], each["channel"])] = [state]
    return "\n".join(grouped_by_part(states, states)) if len(states) > 1 else ""
