"""The candidate campaigns for a goal, as a ladder: each takes longer than the last, and should be more accurate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from catrlab.acquisition.hardware.connect import real_bench
from catrlab.acquisition.plan.duration import estimated_duration_s
from catrlab.acquisition.plan.plan import Plan, make_plan
from catrlab.config.reading import Config
from catrlab.errors import ConfigError
from catrlab.workflows.planning.positions import PositionSet, position_sets

Changes = dict[str, dict[str, Any]]  # by table and key; None removes a key

# The settings that are tried, and their limits. Chosen by judgement.
_STEPS_A_BEAMWIDTH = (5, 7, 10, 14)  # angle steps
_ROUND_STEPS = (1, 1.2, 1.25, 1.5, 1.6, 2, 2.4, 2.5, 3, 4, 5, 6, 7.5, 8)  # the leading digits of a round angle step
_BANDWIDTHS_HZ = (*(digit * 10**power for power in (1, 2, 3) for digit in (1, 2, 3, 5, 7)), 10_000)
_AVERAGES = (3, 10, 30)  # at the narrowest bandwidth
_MOST_POINTS = 4000  # of a plane, where a coarser step would do; a dry run of more holds up the search
_SHORTEST_SLOT_S = 0.025  # between continuous samples; a busy PC misses shorter ones, which a dry run cannot show
_LONGEST = 3.0, 30.0  # range time, as a multiple of the user's own campaign or of the quickest, whichever gives more
_SAME_TIME = 1.01  # the ratio within which two range times count as equal
_BETTER = 0.8  # the ratio of error power, about 1 dB, by which a slower candidate must be better

# The model of a cut's error, chosen by judgement. It only orders the candidates: the dry runs decide.
_SIDE_LOBE = 0.05  # the amplitude, from the peak, of the side lobe on whose flanks timing jitter acts
_OTHER_ERRORS_DB = -15.0  # from the goal: drift and misfit, which only more positions lower
_TURNING_BACK = 1.3  # the factor on the error power of back-and-forth cuts, for their backlash offset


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
    sets, steps_deg = position_sets(own), _steps_deg(own)
    modes = ["stepped", "continuous"] if real_bench(config).rotator.can_scan else ["stepped"]
    candidates: list[Candidate] = []
    for mode, turns_back, step_deg in product(modes, (False, True), steps_deg):
        scan = {"step_deg": step_deg, "mode": mode, "back_and_forth": turns_back, "speed_deg_per_s": None}
        is_fine = step_deg != steps_deg[0]
        # The best step, mode and sweep do not depend on the positions, so one set of them serves to choose those.
        cuts = _allowed(config, [{"scan": scan, "analyzer": each} for each in _sweeps(config)], sets[:1], goal_db)
        for cut in _front([each for each in cuts if not is_fine or _is_unhurried(each.plan)]):
            few = [each for each in sets if len(each.positions_mm) * len(cut.plan.angles_deg) <= _MOST_POINTS]
            candidates += _allowed(config, [cut.changes], few if is_fine else sets, goal_db)
    if not (rungs := _front(candidates)):
        raise ConfigError(f"{config.source}: no other campaign fits within the axes' limits and the largest size.")
    longest_s = max(_LONGEST[0] * estimated_duration_s(own), _LONGEST[1] * rungs[0].duration_s)
    return [each for each in rungs if each.duration_s <= longest_s]


def _front(candidates: list[Candidate]) -> list[Candidate]:
    """Quickest first, those that should be clearly more accurate than every quicker one."""
    front: list[Candidate] = []
    began_s = 0.0
    for each in sorted(candidates, key=lambda each: each.duration_s):
        if front and each.duration_s <= _SAME_TIME * began_s:
            front[-1] = min(front[-1], each, key=lambda kept: kept.expected_power)
        elif not front or each.expected_power < _BETTER * front[-1].expected_power:
            front.append(each)
            began_s = each.duration_s
    return front


def _allowed(config: Config, cuts: list[Changes], sets: list[PositionSet], goal_db: float) -> Iterator[Candidate]:
    for cut, each in product(cuts, sets):
        # A goal in the config would reorder the positions and leave some out, which the dry runs do not prove.
        changes = {**cut, "scan": {**cut["scan"], "positions_mm": list(each.positions_mm), "goal_db": None}}
        tables = {name: getattr(config.settings, name).model_copy(update=keys) for name, keys in changes.items()}
        try:
            plan = make_plan(replace(config, settings=config.settings.model_copy(update=tables)))
        except ConfigError:  # such as a run-up beyond the limits
            continue
        yield Candidate(changes, plan, estimated_duration_s(plan), each.noise_gain * _cut_power(plan, goal_db))


def _is_unhurried(plan: Plan) -> bool:
    return not plan.scan_speed_deg_per_s or plan.point_s >= _SHORTEST_SLOT_S


def _sweeps(config: Config) -> list[dict[str, float]]:
    own = config.settings.analyzer
    pairs = {(each, 1) for each in _BANDWIDTHS_HZ} | {(_BANDWIDTHS_HZ[0], each) for each in _AVERAGES}
    return [
        {"if_bandwidth_hz": bandwidth_hz, "averages": averages}
        for bandwidth_hz, averages in sorted({*pairs, (own.if_bandwidth_hz, own.averages)})
    ]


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
    """A rough error power of one cut, relative to the peak: noise and jitter per beamwidth, and a floor."""
    settings, sweep = plan.settings, plan.sweep
    noise = 10 ** (settings.simulation.noise_db_per_hz / 10) * sweep.if_bandwidth_hz / sweep.averages
    jitter = _SIDE_LOBE * math.pi * (plan.scan_speed_deg_per_s or 0) * settings.timing.jitter_s / plan.beamwidth_deg
    power = (noise + jitter**2) * settings.scan.step_deg / plan.beamwidth_deg + 10 ** (
        (goal_db + _OTHER_ERRORS_DB) / 10
    )
    return float(power * (_TURNING_BACK if settings.scan.back_and_forth else 1))
