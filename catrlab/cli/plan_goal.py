"""`plan --config`: the quickest campaign that meets a goal, and what is said about it."""

from pathlib import Path

import numpy as np

from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.plan.warnings import plan_warnings
from catrlab.cli.terminal import say, say_rows, tell, warn
from catrlab.clocks import duration
from catrlab.config.reading import load_config
from catrlab.correction.array_factor import spans
from catrlab.errors import ConfigError
from catrlab.files.outputs import check_output, new_output
from catrlab.wording import quoted
from catrlab.workflows.planning.positions import correctable_with
from catrlab.workflows.planning.rehearsal import Outcome
from catrlab.workflows.planning.rewriting import planned_text, with_beam_counted
from catrlab.workflows.planning.search import MARGIN_DB, Planned, Tried, plan_to_goal


def write_plan(config_path: Path, goal_db: float, output: Path, *, force: bool, include_beam: bool = False) -> None:
    config = load_config(config_path)
    config = with_beam_counted(config) if include_beam else config
    check_output(output, force=force)
    planned = plan_to_goal(config, goal_db, _tell_dry_run)
    for warning in planned.warnings:
        warn(warning)
    _say_time_against_goal(planned)
    if planned.chosen is None:
        raise ConfigError(f"A goal of {goal_db:g} dB is out of reach, so nothing was written. {planned.obstacle}")
    chosen, candidate = planned.chosen, planned.chosen.candidate
    remark = (
        f"Planned for a goal of {goal_db:g} dB. The positions, step, mode, direction, bandwidth and averages are "
        "new. The title and the comments are those of the config that it was made from."
    )
    text = planned_text(config, candidate.changes, output, remark)
    with new_output(output, force=force) as scratch:
        scratch.write_text(text, encoding="utf-8")
    say()
    _say_plan(planned, chosen)
    for warning in plan_warnings(candidate.plan):
        warn(warning)
    if chosen.bound_db is not None and chosen.bound_db > goal_db:
        say(
            "\nThe error bound is cautious, and may come out above the goal. If the bound itself has to meet it, plan "
            f"for {np.floor(min(chosen.error_db + MARGIN_DB, goal_db) - (chosen.bound_db - goal_db)):g} dB."
        )
    say(f"\nWrote {output}. Try it with: catrlab run {quoted(output)} --dry-run -o dry.h5")


def _tell_dry_run(tried: Tried) -> None:
    outcome = list(tried.outcomes.values())[-1]
    result = outcome.failure or f"peak error {outcome.error_db:.1f} dB"
    tell(f"Dry run {len(tried.outcomes)} of a campaign of {duration(tried.candidate.duration_s)}: {result}")


def _say_time_against_goal(planned: Planned) -> None:
    """List the campaigns that were tried, but only those with a lower error than every quicker one."""
    say(f"{'Range time':>12}  {'Goal met':>8}  {'Error bound':>11}  Dry runs  Campaign")
    best_db = np.inf
    for each in planned.tried:
        if each.error_db < best_db:
            best_db, plan = each.error_db, each.candidate.plan
            met, bound = (
                f"{np.ceil(best_db + MARGIN_DB):g} dB",
                "none" if each.bound_db is None else f"{each.bound_db:.0f} dB",
            )
            say(
                f"{duration(each.candidate.duration_s):>12}  {met:>8}  {bound:>11}  {len(each.outcomes):>8}  "
                f"{len(plan.positions_mm)} positions, {plan.settings.scan.mode}, {plan.sweep.if_bandwidth_hz:g} Hz"
                + ("  <- the plan" if each is planned.chosen else "")
            )


def _say_plan(planned: Planned, chosen: Tried) -> None:
    plan, duration_s = chosen.candidate.plan, chosen.candidate.duration_s
    scan, sweep, speed = plan.settings.scan, plan.sweep, plan.scan_speed_deg_per_s
    ratio = planned.own_s / duration_s
    compared = f"{ratio:.1f} times as long" if ratio >= 1 else "which is shorter"
    runs = f"at worst in {len(chosen.outcomes)} dry runs"
    counted = "the main beam and the correctable angles" if scan.goal_includes_beam else "the correctable angles"
    beam = (
        ""
        if planned.beam is None
        else f"{_on_beam(plan, planned.beam.chosen)}\nyour positions: {_on_beam(planned.own, planned.beam.own)}"
    )
    say_rows(
        {
            "Positions": ", ".join(f"{x:.10g}" for x in plan.positions_mm) + " mm",
            "Cuts": f"{f'continuous at {speed:.3g}°/s' if speed else 'stepped'}, "
            f"{'back and forth' if scan.back_and_forth else 'all one way'}, every {scan.step_deg:.4g}°",
            "IF bandwidth": f"{sweep.if_bandwidth_hz:g} Hz"
            + (f", {sweep.averages} averages" if sweep.averages > 1 else ""),
            "Range time": f"{duration(duration_s)} (your config: {duration(planned.own_s)}, {compared})",
            "Correctable": f"{_correctable(plan)}\nyour config: {_correctable(planned.own)}",
            "True peak error": f"{chosen.error_db:.1f} dB {runs}, over {counted}",
            "Error bound": "" if chosen.bound_db is None else f"{chosen.bound_db:.1f} dB {runs}",
            "Main beam": beam,
        }
    )


def _on_beam(plan: Plan, outcome: Outcome) -> str:
    if outcome.beam_error_db is None:
        return outcome.failure or "outside the span"
    bound = "" if outcome.beam_bound_db is None else f", bound {outcome.beam_bound_db:.1f} dB"
    return f"error {outcome.beam_error_db:.1f} dB{bound}, with {np.ptp(plan.positions_mm):.4g} mm of travel"


def _correctable(plan: Plan) -> str:
    angles_deg = np.linspace(plan.angles_deg.min(), plan.angles_deg.max(), 2001)
    flags = correctable_with(plan, plan.positions_mm, angles_deg)
    runs = [f"{low:.3g}° to {high:.3g}°" for low, high in spans(angles_deg, flags)]
    return f"{', '.join(runs[:8])}{' and more' if len(runs) > 8 else ''} ({flags.mean():.0%} of the span)"
