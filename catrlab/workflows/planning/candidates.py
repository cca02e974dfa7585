"""The campaigns worth a dry run: a ladder on which each takes longer than the last, and should be more accurate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from catrlab.acquisition.forecast import estimated_duration_s
from catrlab.acquisition.plan import Plan, make_plan
from catrlab.acquisition.wiring import real_bench
from catrlab.config.loading import Config
from catrlab.errors import ConfigError
from catrlab.workflows.planning.positions import position_sets

Changes = dict[str, dict[str, Any]]  # by table and key; None removes a key

_STEPS_A_BEAMWIDTH = (5, 7, 10, 14)
_ROUND_STEPS = (1, 1.2, 1.25, 1.5, 1.6, 2, 2.4, 2.5, 3, 4, 5, 6, 7.5, 8)
_BANDWIDTHS_HZ = (*(digit * 10**power for power in (1, 2, 3) for digit in (1, 2, 3, 5, 7)), 10_000)
_AVERAGES = (3, 10, 30)  # at the narrowest bandwidth
_MOST_POINTS = 4000  # of a plane, where a coarser step would do; a dry run of more holds up the search
_SHORTEST_SLOT_S = 0.025  # between continuous samples; a busy PC misses shorter ones, which a dry run cannot show
_LONGEST = 3.0, 30.0  # times the user's own campaign, or times the quickest, whichever is more
_SAME_TIME = 1.01
_BETTER = 0.8  # in error power: about 1 dB

# These only order the candidates. The dry runs decide.
_SIDE_LOBE = 0.05  # on whose flanks timing jitter acts
_OTHER_ERRORS_DB = -15.0  # from the goal: drift and misfit, which only more positions lower
_TURNING_BACK = 1.3  # on the error power, for the offset between the directions


@dataclass(frozen=True, eq=False)
class Candidate:
    """What to change in the user's config, and the plan that results."""

    changes: Changes
    plan: Plan
    duration_s: float
    expected_power: float


def ladder(config: Config, goal_db: float) -> list[Candidate]:
    """Quickest first. Every one has passed the checks that a run makes of speeds and limits."""
    own = make_plan(config)
    candidates = sorted(_candidates(config, own, goal_db), key=lambda each: each.duration_s)
    longest_s = max(_LONGEST[0] * estimated_duration_s(own), _LONGEST[1] * candidates[0].duration_s)
    rungs, rung_began_s = candidates[:1], candidates[0].duration_s
    for each in candidates:
        if each.duration_s <= _SAME_TIME * rung_began_s:
            rungs[-1] = min(rungs[-1], each, key=lambda rung: rung.expected_power)
        elif each.duration_s <= longest_s and each.expected_power < _BETTER * rungs[-1].expected_power:
            rungs.append(each)
            rung_began_s = each.duration_s
    return rungs


def _candidates(config: Config, own: Plan, goal_db: float) -> Iterator[Candidate]:
    settings, steps_deg = config.settings, _steps_deg(own)
    modes = ["stepped", *["continuous"] * real_bench(config).rotator.can_scan]
    sweeps = {(each, 1) for each in _BANDWIDTHS_HZ} | {(_BANDWIDTHS_HZ[0], each) for each in _AVERAGES}
    sweeps.add((settings.analyzer.if_bandwidth_hz, settings.analyzer.averages))
    sets, refusal, is_any = position_sets(own), None, False
    for mode, turns_back, step_deg, (bandwidth_hz, averages) in product(
        modes, (False, True), steps_deg, sorted(sweeps)
    ):
        scan = {"step_deg": step_deg, "mode": mode, "back_and_forth": turns_back, "speed_deg_per_s": None}
        scan["goal_db"] = None  # the proof holds for all of the plan's positions, in the plan's order
        analyzer = {"if_bandwidth_hz": bandwidth_hz, "averages": averages}
        for each in sets:
            changes: Changes = {"scan": {"positions_mm": list(each.positions_mm), **scan}, "analyzer": analyzer}
            tables = {name: getattr(settings, name).model_copy(update=keys) for name, keys in changes.items()}
            if len(each.positions_mm) * tables["scan"].angle_count > _MOST_POINTS and step_deg != steps_deg[0]:
                continue
            try:
                plan = make_plan(replace(config, settings=settings.model_copy(update=tables)))
            except ConfigError as error:  # such as a run-up beyond the limits
                refusal = error
                continue
            if plan.scan_speed_deg_per_s and plan.point_s < _SHORTEST_SLOT_S and step_deg != steps_deg[0]:
                continue
            is_any = True
            yield Candidate(changes, plan, estimated_duration_s(plan), each.noise_gain * _cut_power(plan, goal_db))
    if refusal is not None and not is_any:
        raise refusal


def _steps_deg(own: Plan) -> list[float]:
    """Coarsest first. Each ends on the span's last angle, and is a round number if one does."""
    scan, steps_deg = own.settings.scan, set()
    span_deg = abs(scan.stop_deg - scan.start_deg)
    for count in _STEPS_A_BEAMWIDTH:
        most_deg = min(own.beamwidth_deg, span_deg / 8) / count
        decade = 10.0 ** math.floor(math.log10(most_deg))
        rounded = [round(each * decade, 12) for each in _ROUND_STEPS if 0.75 <= each * decade / most_deg <= 1]
        fitting = [each for each in rounded if abs(math.remainder(span_deg / each, 1)) < 1e-7]
        steps_deg.add(max(fitting, default=math.floor(span_deg / math.ceil(span_deg / most_deg) * 1e9) / 1e9))
    # A step within the rotator's tolerance could be missed unnoticed.
    return sorted((each for each in steps_deg if each > own.rotator.tolerance), reverse=True) or [scan.step_deg]


def _cut_power(plan: Plan, goal_db: float) -> float:
    """A guess at the error power of one cut, from the peak."""
    settings, sweep = plan.settings, plan.sweep
    noise = 10 ** (settings.simulation.noise_db_per_hz / 10) * sweep.if_bandwidth_hz / sweep.averages
    jitter = _SIDE_LOBE * math.pi * (plan.scan_speed_deg_per_s or 0) * settings.timing.jitter_s / plan.beamwidth_deg
    power = (noise + jitter**2) * settings.scan.step_deg / plan.beamwidth_deg + 10 ** (
        (goal_db + _OTHER_ERRORS_DB) / 10
    )
    return float(power * (_TURNING_BACK if settings.scan.back_and_forth else 1))
