"""`info`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from catrlab.cli.correct import say_beam_figures
from catrlab.cli.probe_results import ZoneLimit, say_zone, zone_limits
from catrlab.cli.terminal import AsJson, CampaignFile, Frequency, Plane, say, say_rows
from catrlab.clocks import duration
from catrlab.parts import Part

if TYPE_CHECKING:
    from catrlab.workflows.results.pattern import Results

_STATUS = "{status}, {points_done} of {points_total} points"


def info(
    file: CampaignFile,
    as_json: AsJson = False,
    diagnose: Annotated[
        bool, typer.Option("--diagnose", help="Add beam figures, stray sources and quiet-zone ripple.")
    ] = False,
    frequency_ghz: Frequency = None,
    plane_deg: Plane = None,
    limit: ZoneLimit = None,
) -> None:
    """Describe a campaign, even while it is being measured."""
    from catrlab.campaign.reader import damage_error, open_file
    from catrlab.workflows.info import describe

    stored = open_file(file, allow_damage=not diagnose)
    campaign = stored.select(plane_deg)
    limits = zone_limits(campaign, limit)
    facts = describe(stored, limits, frequency_ghz)
    if not as_json:
        say_rows(_rows({**facts, "error_bound_note": None} if diagnose else facts))  # the beam figures bring their own
    if facts["quiet_zone"] and not as_json:
        say_zone(campaign, limits, frequency_ghz)
    if diagnose and facts["kind"] != "probe":
        from catrlab.cli.progress import shown_effort
        from catrlab.workflows.results.pattern import load_results

        with shown_effort() as effort:
            results = load_results(stored, campaign, None, effort)
        index = results.frequency_index(frequency_ghz)
        facts.update(results.summary(index))
        if not as_json:
            _say_diagnosis(results, index, facts["diagnosis"])
    if as_json:
        say(json.dumps(facts, indent=2))
    if damaged := [each for each in stored.parts.values() if each.damaged]:
        raise damage_error(damaged[0])


def _rows(facts: dict[str, Any]) -> dict[str, str]:
    from catrlab.wording import listed
    from catrlab.workflows.results.provenance import positions_in_words

    parts = facts["parts"] if len(facts["parts"]) > 1 else []
    is_probe = facts["kind"] == "probe"
    events = [f"{duration(e['time_s'])}, {e['kind']}: {e['message']}" for e in facts["events"]]
    return {
        "Title": facts["title"],
        "Kind": "probe scan of the quiet zone, at {:g}°".format(*facts["span_deg"]) * is_probe,
        "Status": _STATUS.format(**facts),
        "Goal": facts["stop_reason"] or ("" if facts["goal_db"] is None else f"{facts['goal_db']:g} dB"),
        **{str(Part(each["plane_deg"], each["channel"])).capitalize(): _part_row(each) for each in parts},
        "Origin": f"{facts['origin']}{' (simulated)' * facts['simulated']}, {facts['created_utc']}",
        "Operator": facts["operator"],
        "Notes": facts["notes"],
        "Positions": positions_in_words(facts["kind"], facts["positions_mm"]),
        "Angles": "{}, from {:g}° to {:g}°".format(facts["angles"], *facts["span_deg"]) * (not is_probe),
        "Frequencies": f"{listed(facts['frequencies_ghz'])} GHz",
        "Range time": duration(facts["elapsed_s"]) if facts["elapsed_s"] else "",
        **{role.capitalize(): each["identity"] for role, each in facts["instruments"].items()},
        "Drift": "up to {drift_phase_deg:.1f}° and {drift_amplitude_db:.2f} dB in a {}".format(
            "session" if is_probe else "cut", **facts
        )
        if "drift_phase_deg" in facts
        else "",
        "Corrections": ", ".join(facts["corrections"]) or "none" * (not is_probe),
        "Gain": _gain_row(facts["gain_calibration"]) if facts["gain_calibration"] else "",
        "Error bound": facts["error_bound_note"] or "",
        "Last events" if len(events) > 5 else "Events": "\n".join(events[-5:]),
    }


def _gain_row(facts: dict[str, Any]) -> str:
    if not facts["is_current"]:
        return "the calibration is out of date; run `catrlab gain` again"
    return "calibrated for {method}, with {standard} and {table}".format(**facts)


def _part_row(facts: dict[str, Any]) -> str:
    return f"{_STATUS.format(**facts)}; corrections: {', '.join(facts['corrections']) or 'none'}"


def _say_diagnosis(results: "Results", index: int, found: dict[str, Any] | None) -> None:
    say_beam_figures(results, index)
    if results.plane.delay_map and results.plane.delay_map.echoes:
        say("Echoes in the sweep, by angle, level, delay and extra path:")
        for echo in results.plane.delay_map.echoes:
            say("  {:>9}  {:>9}  {:>10}  {:>8}".format(*echo.words()).rstrip())
    if found is None:
        say(f"No diagnosis of the range. {results.plane.why_no_diagnosis}")
        return
    say(
        "Stray sources, at the angle where the antenna looks at them:"
        + " none above the noise" * (not found["sources"])
    )
    for source in found["sources"]:
        say("  {angle_deg:8.2f}°  {level_db:6.1f} dB".format(**source))
    if found["ripple_db"] is not None:
        say("Quiet-zone ripple: {ripple_db:.2f} dB and {ripple_deg:.1f}° peak to peak.".format(**found))
