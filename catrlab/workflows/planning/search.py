"""Searching the ladder of candidates for the quickest one that meets the goal in every dry run."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from catrlab.acquisition.hardware.connect import real_bench
from catrlab.acquisition.kinds import kind_of
from catrlab.acquisition.plan.duration import estimated_duration_s
from catrlab.acquisition.plan.plan import Plan, make_plan
from catrlab.config.reading import Config
from catrlab.config.settings import check_goal_db
from catrlab.errors import ConfigError
from catrlab.messages import Message, Template
from catrlab.workflows.planning.candidates import Candidate, ladder
from catrlab.workflows.planning.positions import correctable_with
from catrlab.workflows.planning.rehearsal import DRY_RUNS, Outcome, rehearse
from catrlab.workflows.simulated_field import with_quiet_zone

# Chosen by judgement.
MARGIN_DB = 3.0  # below the goal, since a few dry runs do not show the worst case
_STRIDE = 3.0  # the ratio of range time between candidates in the coarse search
# Limits on CPU time, so that a busy machine gets the same plan. A candidate's full set of dry runs is never cut short.
_REFINING_S, _SURVEYING_S = 35.0, 20.0
_CLEARLY_DB = 2.0  # the gain from removing a cause of error, for it to be named as the limit

_CAUSES: dict[str, dict[str, Any]] = {
    "the receiver's noise. More power or a quieter receiver would help": {"noise_db_per_hz": -150},
    "drift. A [drift] table, or a shorter interval in it, would help": {"drift_phase_deg": 0, "drift_amplitude_db": 0},
    "the positioners' errors and play": dict.fromkeys(
        ("stage_error_mm", "rotator_error_deg", "stage_backlash_mm", "rotator_backlash_deg"), 0
    ),
    "leakage or the standing wave, which are the same at every position. A time gate or a load may remove them": {
        "leakage": None,
        "standing_wave": None,
    },
    "the collimator's taper, curvature and ripple. More travel may help": {"collimator": None},
}
_STRAYS = "stray signal that these positions cannot tell from the antenna. More travel, or absorber, may help"

PERFECT_RANGE = Template(
    "planned-for-perfect-range",
    "[simulation] has no stray signals, so this is a plan for a perfect range. Describe yours with scatterers, or "
    "with a probe scan as quiet_zone.",
)
GATE_NOT_TRIED = Template(
    "gate-not-tried", "The dry runs take one frequency at a time, so they leave out what the time gate would add."
)
PLANES_NOT_TRIED = Template("planes-not-tried", "Only the first {planes} planes were tried.")


@dataclass(eq=False)
class Tried:
    """A candidate and its dry runs so far, by their index."""

    candidate: Candidate
    outcomes: dict[int, Outcome] = field(default_factory=dict)

    @property
    def error_db(self) -> float:
        return max(each.error_db for each in self.outcomes.values())

    @property
    def bound_db(self) -> float | None:
        return max((each.bound_db for each in self.outcomes.values() if each.bound_db is not None), default=None)


@dataclass(frozen=True)
class OnTheBeam:
    """The plan's worst dry run near the main beam, and the same run with the user's own positions."""

    chosen: Outcome
    own: Outcome


@dataclass(frozen=True, eq=False)
class Planned:
    """`tried` has the quickest first. If none is `chosen`, `obstacle` says why."""

    own: Plan
    own_s: float
    tried: list[Tried]
    chosen: Tried | None
    obstacle: str
    warnings: list[Message]
    beam: OnTheBeam | None = None


def plan_to_goal(config: Config, goal_db: float, tell: Callable[[Tried], None] = lambda tried: None) -> Planned:
    """Search for the quickest campaign that meets the goal. `tell` is called after each dry run."""
    check_goal_db(goal_db)
    _require_plannable(config)
    config = with_quiet_zone(config)
    own = make_plan(config)
    search = _Search(config, goal_db, tell)
    chosen = search.quickest()
    obstacle = "" if chosen else search.obstacle()
    search.survey_the_rest()
    tried = [each for each in search.rungs if each.outcomes]
    beam = _on_the_beam(config, own, chosen) if chosen else None
    return Planned(own, estimated_duration_s(own), tried, chosen, obstacle, _warnings(config), beam)


def _on_the_beam(config: Config, own: Plan, chosen: Tried) -> OnTheBeam | None:
    errors_db = {run: each.beam_error_db for run, each in chosen.outcomes.items() if each.beam_error_db is not None}
    if not errors_db:
        return None
    run, candidate = max(errors_db, key=lambda each: errors_db[each]), chosen.candidate
    if set(candidate.plan.positions_mm) == set(own.positions_mm):
        return OnTheBeam(chosen.outcomes[run], chosen.outcomes[run])
    changes = {**candidate.changes, "scan": {**candidate.changes["scan"], "positions_mm": own.positions_mm.tolist()}}
    with_own = replace(candidate, changes=changes, plan=replace(candidate.plan, positions_mm=own.positions_mm))
    try:
        return OnTheBeam(chosen.outcomes[run], rehearse(config, with_own, run))
    except ConfigError as error:  # such as a campaign beyond the largest size
        return OnTheBeam(chosen.outcomes[run], Outcome(failure=str(error)))


def _require_plannable(config: Config) -> None:
    settings, kind = config.settings, kind_of(config.settings)
    if not kind.has_pattern:
        raise ConfigError(f"{config.source} measures a load or a probe, which has no pattern to plan for.")
    if len(settings.scan.positions_mm) < 2 or settings.correction.method == "modal" or not kind.has_free_positions:
        raise ConfigError(
            f"{config.source}: planning to a goal chooses the positions that are compared, so it needs a [stage], two "
            "or more scan.positions_mm whose ends mark the travel, and neither the modal filter nor a virtual array. "
            "For a single cut, `catrlab plan --frequency-ghz F --aperture-mm D --span-deg S` advises the set-up."
        )
    real_bench(config)
    own = make_plan(config)
    if not correctable_with(own, own.positions_mm, own.angles_deg).any():
        raise ConfigError(
            f"{config.source}: with these positions no angle of the span is correctable at all frequencies, so a goal "
            "would mean nothing. Give positions over more travel, or a wider span."
        )


def _warnings(config: Config) -> list[Message]:
    settings, warnings = config.settings, list(config.warnings)
    table = settings.simulation
    if not table.scatterers and table.quiet_zone is None and table.collimator is None:
        warnings.append(PERFECT_RANGE())
    if settings.correction.gate != "off":
        warnings.append(GATE_NOT_TRIED())
    if len(settings.scan.planes_deg) > DRY_RUNS:
        warnings.append(PLANES_NOT_TRIED(planes=DRY_RUNS))
    return warnings


class _Search:
    def __init__(self, config: Config, goal_db: float, tell: Callable[[Tried], None]) -> None:
        self._config, self._needed_db, self._tell = config, goal_db - MARGIN_DB, tell
        self._began_s = time.process_time()
        self.rungs = [Tried(each) for each in ladder(config, goal_db)]
        self._run_order = list(range(DRY_RUNS))

    def quickest(self) -> Tried | None:
        """A coarse search up to a candidate that passes one dry run, bisection back, and then all its dry runs."""
        failed = -1
        while failed < len(self.rungs) - 1:
            passed = self._stride_from(failed)
            if not self._passes(passed, 1):
                failed = passed
                continue
            while passed - failed > 1 and self._has_time(_REFINING_S):
                middle = (failed + passed) // 2
                failed, passed = (failed, middle) if self._passes(middle, 1) else (middle, passed)
            if self._passes(passed, DRY_RUNS):
                return self.rungs[passed]
            failed = passed
        return None

    def survey_the_rest(self) -> None:
        """Try slower candidates once each, to show the accuracy that more range time would give."""
        index = 0
        while index < len(self.rungs) - 1 and self._has_time(_SURVEYING_S):
            index = self._stride_from(index)
            self._passes(index, 1)

    def obstacle(self) -> str:
        """What limits the accuracy, found by taking each kind of error out of the simulated range in turn."""
        best = min((each for each in self.rungs if each.outcomes), key=lambda each: each.error_db)
        table, run = self._config.settings.simulation, max(best.outcomes, key=lambda t: best.outcomes[t].error_db)
        if failure := best.outcomes[run].failure:
            return f"No dry run gave a pattern. {failure}"
        without = {
            cause: rehearse(self._config, best.candidate, run, keys).error_db
            for cause, keys in _CAUSES.items()
            if any(getattr(table, key) for key in keys)
        }
        without[_STRAYS] = best.error_db - _CLEARLY_DB  # unless another cause clearly matters
        cause = min(without, key=lambda each: without[each])
        return (
            f"The best that was found is a peak error of {best.error_db:.1f} dB, and a plan keeps {MARGIN_DB:g} dB in "
            f"hand. What limits it is {cause}."
        )

    def _stride_from(self, index: int) -> int:
        if index < 0:
            return 0
        stride = _STRIDE if self._has_time(_REFINING_S) else _STRIDE**3
        times_s = [each.candidate.duration_s for each in self.rungs]
        return max(index + 1, int(np.searchsorted(times_s, stride * times_s[index], side="right")) - 1)

    def _passes(self, index: int, runs: int) -> bool:
        rung = self.rungs[index]
        while len(rung.outcomes) < runs and (not rung.outcomes or rung.error_db <= self._needed_db):
            run = next(each for each in self._run_order if each not in rung.outcomes)
            rung.outcomes[run] = rehearse(self._config, rung.candidate, run)
            self._tell(rung)
            if rung.error_db > self._needed_db:  # the run that failed it is the first for the next candidate
                self._run_order = [run, *(each for each in self._run_order if each != run)]
        return rung.error_db <= self._needed_db

    def _has_time(self, limit_s: float) -> bool:
        return time.process_time() - self._began_s < limit_s
