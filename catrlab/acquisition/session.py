"""One session on the range: connect, check, measure, and stop the axes however it ends."""

from dataclasses import replace
from pathlib import Path

from catrlab.acquisition.event_log import EventLog
from catrlab.acquisition.events import Started
from catrlab.acquisition.goal_stop import GoalAssessor, SessionGoals
from catrlab.acquisition.hardware import preflight
from catrlab.acquisition.hardware.rig import Rig
from catrlab.acquisition.hardware.safe_stop import raise_stopped
from catrlab.acquisition.interrupts import Interrupted, StopRequest
from catrlab.acquisition.plan.plan import Plan, make_plan
from catrlab.acquisition.progress import Progress
from catrlab.acquisition.recorder import Recorder
from catrlab.acquisition.resume.crash_recovery import verify_unchecked_points
from catrlab.acquisition.resume.redo import NOTHING, Redo
from catrlab.acquisition.scanning.manual_turns import ManualTurns, Operator
from catrlab.acquisition.sequencer import Sequencer
from catrlab.campaign.reader import StoredFile, open_file
from catrlab.campaign.schema import Origin
from catrlab.campaign.writer import CampaignWriter, create_campaign
from catrlab.config.reading import Config
from catrlab.errors import AcquisitionError, FileError, TurnNeeded
from catrlab.instruments import CommunicationError, InstrumentError
from catrlab.messages import Template
from catrlab.wording import quoted

SESSION_STARTED = Template("session-started", "{points_done} of {points_total} points done.")
ALL_MEASURED = Template("all-measured", "All points are measured.")
ENDED_AT_GOAL = Template("ended-at-goal", "The goal is met.")
ENDED_EARLY = Template("ended-early", "{reason}")


class Session:
    """For one call of `begin` or `resume`. The caller holds `storage.exclusive` on the campaign meanwhile."""

    def __init__(
        self,
        config: Config,
        rig: Rig,
        event_log: EventLog,
        stop: StopRequest,
        operator: Operator,
        assessor: GoalAssessor,
    ) -> None:
        self._config, self._rig, self._event_log, self._stop = config, rig, event_log, stop
        self._operator, self._assessor = operator, assessor

    def begin(self, path: Path, *, dry_run: bool, force: bool) -> None:
        """Measure a new campaign."""
        with self._rig.connected():
            plan = preflight.get_ready(self._config, self._rig)
            self._stop.check()
            origin: Origin = "dry-run" if dry_run else "emulated" if self._rig.is_simulated else "measured"
            create_campaign(path, preflight.header_of(self._config, plan, self._rig, origin), force=force)
            self._measure(plan, open_file(path), "start", NOTHING)

    def resume(self, stored: StoredFile, *, at_start_position: bool, redo: Redo) -> None:
        """Measure what a campaign lacks and the cuts in `redo`, if the range is the same as before."""
        if not at_start_position:
            preflight.refuse_counted_positions(self._rig)
        with self._rig.connected():
            preflight.require_same_instruments(stored.first.header, self._rig)
            stored = verify_unchecked_points(stored, make_plan(self._config), self._rig)
            plan = preflight.get_ready(self._config, self._rig)
            preflight.require_same_settings(stored.first.header, self._rig)
            self._measure(plan, stored, "resume", redo)

    def _measure(self, plan: Plan, stored: StoredFile, first_event: str, redo: Redo) -> None:
        """Run the sequencer. After any exception the axes are stopped first, and then the reason is logged."""
        rig, event_log = self._rig, self._event_log
        campaign, cuts = stored.first, redo.cuts(stored)
        parts = {part: each.without(cuts.get(part, ())) for part, each in stored.parts.items()}
        parts |= {part: replace(parts[part], goal=None) for part in self._assessor.goals_db}
        wanted = StoredFile(stored.path, parts)
        writer = CampaignWriter(campaign.path, 1 + _last_session(stored))
        progress = Progress(plan, event_log, wanted.points_done, campaign.elapsed_s)
        recorders = {
            part: Recorder(plan.of(part), wanted.parts[part], writer, event_log, progress, cuts.get(part, ()))
            for part in plan.order
        }
        turns = ManualTurns(plan, rig, event_log, progress, self._operator, self._stop, campaign.events)
        sequencer = Sequencer(plan, rig, recorders, turns, SessionGoals(self._assessor, rig, writer), self._stop)
        advice = f"The points measured so far are kept. Continue with: catrlab resume {quoted(campaign.path)}"
        try:
            event_log.attach(writer, rig.clock, campaign.elapsed_s)
            event_log.log(
                first_event, SESSION_STARTED(points_done=progress.points_done, points_total=plan.points_total)
            )
            event_log.tell(Started(wanted, progress.left_s(), writer.session))
            sequencer.run()
            is_whole = progress.points_done == plan.points_total
            event_log.log("complete", ALL_MEASURED() if is_whole else ENDED_AT_GOAL())
        except BaseException as cause:  # noqa: BLE001 - raised again
            problems: list[str] = [*rig.stop_axes()]
            kind = "stop" if isinstance(cause, Interrupted | TurnNeeded | KeyboardInterrupt) else "error"
            try:
                sequencer.setup.close(can_ask=_links_are_sound(cause))
                name = type(cause).__name__
                for message in (ENDED_EARLY(reason=str(cause) or name, error=name), *problems):
                    event_log.log(kind, message)
            except FileError as unlogged:
                problems.append(f"The reason could not be logged. {unlogged}")
            try:
                self._close(writer)
            except FileError as unsynced:  # the first cause is the one to lead with
                problems.append(f"The last points may not have reached the disk. {unsynced}")
            if any(recorder.cuts_to_redo for recorder in recorders.values()):
                advice += f" {redo}"
            raise_stopped(cause, [*problems, advice])
        self._close(writer)

    def _close(self, writer: CampaignWriter) -> None:
        self._event_log.detach()
        writer.close(self._event_log.range_time())


def _last_session(stored: StoredFile) -> int:
    parts = stored.parts.values()
    of_references = [reference.session for each in parts for reference in each.references]
    return max([*of_references, *(int(each.points["session"].max()) for each in parts)])


def _links_are_sound(cause: BaseException) -> bool:
    """False where an exchange may have been cut short, so that the next reply could be the wrong one."""
    is_lost_link = any(isinstance(each, CommunicationError) for each in (cause, cause.__cause__))
    return isinstance(cause, AcquisitionError | InstrumentError) and not is_lost_link
