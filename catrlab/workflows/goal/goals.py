"""The error goal of each plane at the start of a run or a resume, and whether it was met at the end."""

from pathlib import Path

import numpy as np

from catrlab.acquisition.event_log import EventLog
from catrlab.acquisition.goal_stop import GOAL_EVENT, met_goal
from catrlab.acquisition.kinds import kind_of
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.resume.redo import Redo
from catrlab.campaign.reader import StoredFile, StoredPart, open_file
from catrlab.campaign.schema import Header
from catrlab.campaign.writer import CampaignWriter
from catrlab.config.reading import parse_config
from catrlab.config.settings import Settings, check_goal_db
from catrlab.errors import ConfigError, CorrectionError
from catrlab.parts import Part
from catrlab.workflows.goal import messages


def goals_at_start(plan: Plan) -> dict[Part, float]:
    goal_db = plan.settings.scan.goal_db
    return {} if goal_db is None or not plan.kind.has_pattern else dict.fromkeys(plan.order, goal_db)


def in_stored_order(settings: Settings, header: Header) -> Settings:
    """The settings for a resume, with the positions in the order that the first session chose and stored."""
    if settings.scan.goal_db is None:
        return settings
    scan = settings.scan.model_copy(update={"positions_mm": header.positions_mm.tolist(), "goal_db": None})
    return settings.model_copy(update={"scan": scan})


def goals_at_resume(
    path: Path, redo: Redo, new_goal_db: float | None, event_log: EventLog
) -> tuple[StoredFile, dict[Part, float]]:
    """The campaign, and the goals that need more cuts. A goal that the stored cuts meet is marked as met here."""
    stored = open_file(path, allow_damage=True)
    settings = _settings_of(stored)
    if settings.scan.goal_db is None or not kind_of(settings).has_pattern:
        if new_goal_db is not None:
            raise ConfigError(
                f"{path} was begun without scan.goal_db, so its positions are in no order that lets it stop early. "
                "Resume it without a goal."
            )
        return stored, {}
    if new_goal_db is not None:
        check_goal_db(new_goal_db)
    goals_db, again, is_changed = {}, redo.cuts(stored), False
    for each in stored.matching(channel="co"):
        old_db = each.goal.db if each.goal else settings.scan.goal_db
        goal_db = old_db if new_goal_db is None else new_goal_db
        if each.part not in again and (each.done.all() or (each.stop_reason and goal_db >= old_db)):
            continue
        if each.part not in again and _settle(stored, each, goal_db, event_log):
            is_changed = True
        else:
            goals_db[each.part] = goal_db
    return open_file(path, allow_damage=True) if is_changed else stored, goals_db


def _settings_of(stored: StoredFile) -> Settings:
    return parse_config(stored.first.header.config_text, f"the config in {stored.first.path}").settings


def _settle(stored: StoredFile, co: StoredPart, goal_db: float, event_log: EventLog) -> bool:
    """Whether the stored cuts meet the goal, as after a kill during their assessment. If so, store that."""
    from catrlab.correction.stopping_rule import FEWEST_CUTS
    from catrlab.workflows.goal.assess import assess

    whole = co.cut_indices(complete_only=True)
    if co.damaged or len(whole) < FEWEST_CUTS or whole[-1] >= len(whole):
        return False
    try:
        verdict = assess(stored.plane(co.part.plane_deg), goal_db, _settings_of(stored).scan.goal_includes_beam)
    except CorrectionError as error:
        event_log.log("warning", co.labelled(messages.STORED_NOT_ASSESSED(reason=str(error))))
        return False
    event_log.log(GOAL_EVENT, co.labelled(messages.assessed(verdict)))
    if verdict.is_met:
        writer = CampaignWriter(co.path, int(co.points["session"].max()))
        try:
            writer.supersede([(cut, at) for cut, at in np.argwhere(co.done).tolist() if cut not in whole], co.part)
            writer.write_goals({co.part: met_goal(goal_db, len(whole), len(co.done), str(verdict))})
        finally:
            writer.close()
    return verdict.is_met


def tell_outcome(stored: StoredFile, event_log: EventLog, new_goal_db: float | None = None) -> None:
    """Log whether the stored correction meets the goal. It may have one cut more than that which stopped the run."""
    met: dict[Part, list[str]] = {}
    missed: dict[Part, list[str]] = {}
    for co in stored.matching(channel="co"):
        if co.goal is None or "auto" not in co.methods:
            continue
        from catrlab.correction.stopping_rule import largest_bound_db

        corrections = stored.plane(co.part.plane_deg).map(lambda each: each.correction("auto"))
        bound_db = largest_bound_db(corrections, includes_beam=_settings_of(stored).scan.goal_includes_beam)
        goal_db = co.goal.db if new_goal_db is None else new_goal_db
        figures = {"bound_db": float(bound_db), "goal_db": float(goal_db)}
        if bound_db > goal_db and co.stop_reason:
            missed[co.part] = [messages.MISSED_AFTER_STOP(**figures)]
        elif bound_db > goal_db:
            missed[co.part] = [messages.MISSED_AT_END(positions=len(co.done), **figures)]
        elif not co.stop_reason:
            met[co.part] = [messages.MET_AT_END(positions=len(co.done), **figures)]
    for kind, outcomes in ((GOAL_EVENT, met), ("warning", missed)):
        for message in stored.grouped(outcomes):
            event_log.log(kind, message)
