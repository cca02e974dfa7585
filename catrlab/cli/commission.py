"""`check`, `move` and `align`: getting the range ready."""

import json
from typing import Annotated, Any

import typer

from catrlab.cli.terminal import (
    AsJson,
    ConfigFile,
    DryRun,
    Force,
    Transcript,
    has_terminal,
    log_event,
    say,
    say_rows,
    tell,
    warn,
)
from catrlab.clocks import duration
from catrlab.errors import CatrlabError, ConfigError

_ROLES = ("stage", "rotator", "roll", "feed")
_FEWEST_FOR_BEAM = 3  # positions; a smooth field can explain any difference between two
_TRAVELS = {
    "stage_travel_mm": "stage {:g} to {:g} mm",
    **{f"{role}_travel_deg": role + " {:.4g}° to {:.4g}°" for role in _ROLES[1:]},
}


def check(
    config: ConfigFile,
    connect: Annotated[bool, typer.Option("--connect", help="Also check the instruments. Nothing moves.")] = False,
    as_json: AsJson = False,
    transcript: Transcript = None,
    force: Force = False,
) -> None:
    """Check a config, and show its range time and correctable angles."""
    from catrlab.acquisition.hardware.connect import recorded
    from catrlab.config.reading import load_config
    from catrlab.workflows.check import check_config, check_instruments

    loaded = load_config(config)
    facts, findings = check_config(loaded), {}
    if connect:
        with recorded(transcript, force=force) as wiring:
            findings = check_instruments(loaded, log_event, wiring)
        facts["instruments"] = {role: vars(finding) for role, finding in findings.items()}
        found = [warning for finding in findings.values() for warning in finding.warnings]
        facts["warnings"] = list(dict.fromkeys([*facts["warnings"], *found]))
    if as_json:
        say(json.dumps(facts, indent=2))
    else:
        answers = {role.capitalize(): "; ".join([f.identity or "no answer", *f.facts]) for role, f in findings.items()}
        say_rows({**_plan_rows(facts), **answers})
    for warning in facts["warnings"]:
        warn(warning)
    if problems := [problem for finding in findings.values() for problem in finding.problems]:
        raise CatrlabError("\n".join(["The range is not ready.", *problems]))
    tell("The config is valid" + (", and the instruments are ready." if connect else "."))


def _plan_rows(facts: dict[str, Any]) -> dict[str, str]:
    from catrlab.wording import counted

    speed, positions = facts["scan_speed_deg_per_s"], facts["positions"]
    grid = f"{counted(positions, 'position')}, {facts['angles']} angles"
    times = f", for each of {len(facts['order'])} set-ups" if len(facts["order"]) > 1 else ""
    pauses = facts["pauses_for_turning"]
    return {
        "Points": f"{facts['points_total']} ({grid}{times})",
        "Order": _order_row(facts) if len(facts["planes_deg"]) * len(facts["channels"]) > 1 else "",
        "Frequencies": str(facts["frequencies"]),
        "Mode": facts["mode"] + (f", at {speed:.3g}°/s" if speed else ""),
        "Travel": ", ".join(
            travel.format(*facts[key]) for key, travel in _TRAVELS.items() if facts.get(key) is not None
        ),
        "Correctable": _correctable_row(facts["correctable_deg"], positions),
        "Grating lobes": ", ".join(f"±{each:.1f}°" for each in facts["grating_lobes_deg"][:6])
        or ("none" if positions > 1 else ""),
        "Time gate": _gate_row(facts["delay_resolution_ns"], facts["alias_free_range_ns"])
        or ("needs a sweep of more frequencies" if positions == 1 else ""),
        "File size": f"{facts['file_size_bytes'] / 1e6:.1f} MB before correction",
        "Range time": f"about {duration(facts['estimated_duration_s'])}"
        + (f", and {counted(pauses, 'pause')} for turning by hand" if pauses else ""),
    }


def _correctable_row(spans_deg: list[tuple[float, float]], positions: int) -> str:
    """The positions alone decide these angles. Whether the beam is resolved shows only in the fit."""
    listed = ", ".join(f"{low:g}° to {high:g}°" for low, high in spans_deg)
    if listed and positions >= _FEWEST_FOR_BEAM:
        return f"{listed}, and the beam if auto resolves it"
    return listed or ("nowhere" if positions > 1 else "")


def _order_row(facts: dict[str, Any]) -> str:
    lines = []
    for part in facts["order"]:
        channel = "both channels in one sweep" if facts["same_sweep"] else f"{part['channel']}-polar"
        by_hand = ", ".join(f"{role} at {angle_deg:zg}°" for role, angle_deg in part["by_hand_deg"].items())
        lines.append(f"plane {part['plane_deg']:zg}°, {channel}" + (f" (by hand: {by_hand})" if by_hand else ""))
    return "\n".join(lines)


def _gate_row(resolution_ns: float | None, range_ns: float) -> str:
    from catrlab.correction.steps.time_gate.delays import METRES_PER_NS

    if resolution_ns is None:
        return ""
    return (
        f"resolution {resolution_ns:.3g} ns ({resolution_ns * METRES_PER_NS:.3g} m of path), "
        f"alias-free range {range_ns:.4g} ns ({range_ns * METRES_PER_NS:.3g} m)"
    )


def move(
    config: ConfigFile,
    axis: Annotated[
        str | None,
        typer.Argument(help="Which axis: stage, rotator, roll or feed. Without it, all are read.", show_default=False),
    ] = None,
    to: Annotated[float | None, typer.Option(help="Go to this position, in mm or degrees.")] = None,
    by: Annotated[float | None, typer.Option(help="Go this far, in mm or degrees.")] = None,
    home: Annotated[
        bool, typer.Option("--home", help="Home first. This may run the whole travel: mind the cables.")
    ] = False,
    enable: Annotated[
        bool, typer.Option("--enable", help="Power the motor and clear its faults, without moving.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Home a rotator without asking first.")] = False,
    dry_run: DryRun = False,
    transcript: Transcript = None,
    force: Force = False,
) -> None:
    """Home, jog or read an axis. Ctrl-C stops it at once."""
    from catrlab.acquisition.hardware.connect import recorded
    from catrlab.config.reading import load_config
    from catrlab.workflows.move_align import Jog, jog

    if axis not in (None, *_ROLES):
        raise typer.BadParameter(f"'{axis}' is not one of {', '.join(_ROLES)}.", param_hint="AXIS")
    if to is not None and by is not None:
        raise ConfigError("Give --to or --by, not both.")
    if axis is None and (home or enable or to is not None or by is not None):
        raise ConfigError(f"Say which axis, as in: catrlab move {config} rotator --to 5")
    loaded = load_config(config)
    with recorded(transcript, force=force) as wiring:
        if home and axis in loaded.settings.axes and loaded.settings.motion(axis).unit == "deg":
            _warn_of_winding(axis, ask=not (yes or dry_run))
        for role in loaded.settings.axes if axis is None else [axis]:
            say(jog(loaded, Jog(role, enable, home, to, by), log_event, wiring, dry_run=dry_run))


def _warn_of_winding(role: str, *, ask: bool) -> None:
    warn(
        f"Homing pays no heed to the limits. If the {role} has no end stops, it may turn nearly a full circle to find "
        "its sensor, and wind the cables up. Free them first."
    )
    if ask and has_terminal():
        try:
            is_wanted = typer.confirm("Home it now?", err=True)
        except typer.Abort:
            is_wanted = False
        if not is_wanted:
            raise CatrlabError(f"The {role} was not homed, and nothing has moved.")


def align(
    config: ConfigFile,
    span_deg: Annotated[
        float | None, typer.Option(help="Search this far each way; by default the scan's span.")
    ] = None,
    null: Annotated[bool, typer.Option("--null", help="Find the null of a difference pattern instead.")] = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    transcript: Transcript = None,
    force: Force = False,
) -> None:
    """Find the beam peak and the signal-to-noise ratio."""
    from catrlab.acquisition.hardware.connect import recorded
    from catrlab.config.reading import load_config
    from catrlab.workflows.move_align import find_beam

    loaded = load_config(config)
    with recorded(transcript, force=force) as wiring:
        tell("Searching for the beam. Ctrl-C stops the rotator.")
        found = find_beam(loaded, span_deg, log_event, wiring, dry_run=dry_run, on_null=null)
    if as_json:
        say(json.dumps(vars(found), indent=2))
        return
    say_rows(
        {
            "Null"
            if null
            else "Beam peak": f"{found.peak_deg:z.3f}° at {found.frequency_ghz:g} GHz; the rotator is left there",
            "Half-power width": "" if null else f"{found.beamwidth_deg:.3g}°",
            "Depth": f"{found.null_depth_db:.1f} dB" if null else "",
            "Level of the lobes" if null else "Level": f"{found.level_db:.1f} dB",
            "Signal to noise": f"{found.signal_to_noise_db:.0f} dB",
        }
    )
    say(f"To put the {'null' if null else 'peak'} at 0° and keep the limits where they are, set both under [rotator]:")
    say(f"zero_offset_deg = {found.zero_offset_deg:z.3f}")
    say("limits_deg = [{:z.3f}, {:z.3f}]".format(*found.limits_deg))
