"""Running and resuming a campaign: connect, check, measure, and then correct."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from catrlab.acquisition.event_log import EventLog
from catrlab.acquisition.events import Corrected, Listener
from catrlab.acquisition.hardware.connect import build_rig, recorded
from catrlab.acquisition.interrupts import Interrupted, StopRequest
from catrlab.acquisition.kinds import kind_of
from catrlab.acquisition.plan.plan import make_plan
from catrlab.acquisition.plan.warnings import plan_warnings
from catrlab.acquisition.resume.redo import NOTHING, Redo
from catrlab.acquisition.scanning.manual_turns import NOBODY, Operator, simulated_operator
from catrlab.acquisition.session import Session
from catrlab.campaign.reader import open_file
from catrlab.campaign.storage import exclusive
from catrlab.config.reading import Config, parse_config
from catrlab.errors import CatrlabError, ConfigError, CorrectionError, FileError, OneCutError
from catrlab.files.outputs import check_output
from catrlab.messages import Template
from catrlab.patterns import Correction
from catrlab.wording import quoted
from catrlab.workflows.correct.workers import ALONE, Effort
from catrlab.workflows.goal.goals import goals_at_resume, goals_at_start, in_stored_order, tell_outcome
from catrlab.workflows.goal.monitor import GoalMonitor
from catrlab.workflows.simulated_field import with_quiet_zone

CUT_DAMAGED = Template(
    "damaged-cut-retaken", "The stored cut at {position_mm:g} mm is damaged, so it is measured again."
)
READDRESSED = Template("readdressed", "The {role} is now at {address}.")
LEFT_UNCORRECTED = Template("left-uncorrected", "The cut is stored as measured. {reason}")


@dataclass(frozen=True)
class SessionOptions:
    """How to run, as opposed to what to measure."""

    listeners: Sequence[Listener] = ()
    pace: float | None = None
    transcript: Path | None = None
    force: bool = False
    effort: Effort = ALONE
    operator: Operator = NOBODY


def run_campaign(config: Config, path: Path, options: SessionOptions, *, dry_run: bool) -> Correction | None:
    """Measure a new campaign, and correct it."""
    _check_session(options, path, dry_run=dry_run)
    plan = make_plan(config)
    config = with_quiet_zone(config) if dry_run else config
    check_output(path, force=options.force, is_campaign=True)
    event_log, stop = EventLog(options.listeners), StopRequest()
    for warning in (*config.warnings, *plan_warnings(plan)):
        event_log.log("warning", warning)
    with exclusive(path), recorded(options.transcript, force=options.force) as wiring, stop.listening():
        rig = build_rig(config, event_log.log, stop, wiring, dry_run=dry_run, pace=options.pace or 0.0)
        operator = _operator(config, options, dry_run=dry_run)
        with closing(GoalMonitor(goals_at_start(plan), event_log, config, dry_run=dry_run)) as monitor:
            Session(config, rig, event_log, stop, operator, monitor).begin(path, dry_run=dry_run, force=options.force)
    return _correct_at_end(config, path, options.effort, event_log)


def resume_campaign(
    path: Path,
    options: SessionOptions,
    addresses: Mapping[str, str],
    *,
    at_start_position: bool = False,
    redo: Redo = NOTHING,
    goal_db: float | None = None,
) -> Correction | None:
    """Measure what a campaign lacks, its damaged cuts and those in `redo`, and correct it.

    `addresses` replaces ports, by role, and `goal_db` the goal.
    """
    header = open_file(path, allow_damage=True).first.header
    if header.origin == "imported":
        raise FileError(f"{path} was imported, so there is nothing to resume.")
    dry_run = header.origin == "dry-run"
    _check_session(options, path, dry_run=dry_run)
    config = parse_config(header.config_text, f"the config in {path}", header.descriptions)
    config = replace(config, settings=in_stored_order(config.settings.readdressed(addresses), header))
    event_log, stop = EventLog(options.listeners), StopRequest()
    with exclusive(path), recorded(options.transcript, force=options.force) as wiring, stop.listening():
        stored, goals_db = goals_at_resume(path, redo, goal_db, event_log)
        campaign, has_work = stored.first, bool(redo.cuts(stored) or goals_db) or not stored.is_complete
        for each in stored.parts.values():
            for position_mm in header.positions_mm[list(each.damaged)].tolist():
                event_log.log("warning", each.labelled(CUT_DAMAGED(position_mm=position_mm)))
        if has_work:
            pace, start_s = options.pace or 0.0, campaign.elapsed_s
            rig = build_rig(config, event_log.log, stop, wiring, dry_run=dry_run, pace=pace, start_s=start_s)
            for role, address in addresses.items():
                event_log.log("address", READDRESSED(role=role, address=address))
            with closing(GoalMonitor(goals_db, event_log, config, dry_run=dry_run)) as monitor:
                session = Session(config, rig, event_log, stop, _operator(config, options, dry_run=dry_run), monitor)
                session.resume(stored, at_start_position=at_start_position, redo=redo)
    if not has_work and config.settings.correction.method in stored.methods:
        tell_outcome(stored, event_log, goal_db)
        return campaign.correction(config.settings.correction.method)
    return _correct_at_end(config, path, options.effort, event_log)


def _operator(config: Config, options: SessionOptions, *, dry_run: bool) -> Operator:
    if not dry_run:
        return options.operator
    is_forgetful = bool(config.settings.simulation.faults.unturned)
    return simulated_operator(is_forgetful=is_forgetful, is_trusted=options.operator.is_trusted)


def _check_session(options: SessionOptions, path: Path, *, dry_run: bool) -> None:
    if options.pace is not None and not dry_run:
        raise ConfigError("--pace is for dry runs. For emulators, give it to `catrlab sim serve`.")
    if options.transcript is not None and dry_run:
        raise ConfigError("A dry run has no traffic to record. Use --transcript with `catrlab sim serve`.")
    if options.transcript is not None and options.transcript.resolve() == path.resolve():
        raise FileError(f"{path} cannot be both the campaign and the transcript.")


def _correct_at_end(config: Config, path: Path, effort: Effort, event_log: EventLog) -> Correction | None:
    """Correct the finished campaign.

    Returns `None` for a load or a probe, which has no pattern, and for a single cut with no method chosen. That is
    a complete campaign, so it gets advice and no error.
    """
    if not kind_of(config.settings).has_pattern:
        return None
    try:
        from catrlab.workflows.correct.again import correct_after_measuring

        correction = correct_after_measuring(path, effort, partial(event_log.log, "warning"))
    except KeyboardInterrupt:
        raise Interrupted(
            f"Stopped during the correction. The campaign is complete and safe in {path}. "
            f"Correct it with: catrlab correct {quoted(path)}"
        ) from None
    except Exception as error:
        if isinstance(error, OneCutError) and config.settings.correction.method == "auto":
            event_log.log("warning", LEFT_UNCORRECTED(reason=str(error)))
            return None
        reason = str(error) if isinstance(error, CatrlabError) else repr(error)
        raise CorrectionError(
            f"The campaign is complete and safe in {path}, but it was not corrected. {reason}"
        ) from error
    stored = open_file(path)
    tell_outcome(stored, event_log)
    for part, each in stored.parts.items():
        if correction.method in each.methods:
            event_log.tell(Corrected(each.correction(correction.method), part))
    return correction
