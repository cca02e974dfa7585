"""One session on the range: connect, check, measure, and stop the axes however it ends."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from catrlab.acquisition import readiness
from catrlab.acquisition.interrupts import Interrupted, StopRequest
from catrlab.acquisition.journal import Journal
from catrlab.acquisition.ledger import Ledger
from catrlab.acquisition.plan import Plan, make_plan
from catrlab.acquisition.range_watch import RangeWatch
from catrlab.acquisition.rig import Rig
from catrlab.acquisition.sequencer import Sequencer
from catrlab.acquisition.stopping import raise_stopped
from catrlab.acquisition.unchecked import vet_unchecked_points
from catrlab.campaign.reader import StoredCampaign, open_campaign
from catrlab.campaign.schema import Origin
from catrlab.campaign.writer import CampaignWriter, create_campaign
from catrlab.config.loading import Config
from catrlab.errors import AcquisitionError, FileError
from catrlab.instruments import CommunicationError, InstrumentError


class Session:
    """Use it once, and hold `storage.exclusive` on the campaign meanwhile."""

    def __init__(self, config: Config, rig: Rig, journal: Journal, stop: StopRequest) -> None:
        self._config, self._rig, self._journal, self._stop = config, rig, journal, stop

    def begin(self, path: Path, *, dry_run: bool, force: bool) -> None:
        """Measure a new campaign."""
        with self._rig.connected():
            plan = readiness.get_ready(self._config, self._rig)
            self._stop.check()
            origin: Origin = "dry-run" if dry_run else "emulated" if self._rig.is_simulated else "measured"
            create_campaign(path, readiness.header_of(self._config, plan, self._rig, origin), force=force)
            self._measure(plan, open_campaign(path), "start")

    def resume(self, campaign: StoredCampaign, *, at_start_position: bool, redo: Sequence[int] = ()) -> None:
        """Measure what a campaign lacks and the cuts in `redo`, if the range is the same as before."""
        if not at_start_position:
            readiness.refuse_counted_positions(self._rig)
        with self._rig.connected():
            readiness.require_same_instruments(campaign.header, self._rig)
            campaign = vet_unchecked_points(campaign, make_plan(self._config), self._rig)
            plan = readiness.get_ready(self._config, self._rig)
            readiness.require_same_settings(campaign.header, self._rig)
            self._measure(plan, campaign, "resume", redo)

    def _measure(self, plan: Plan, campaign: StoredCampaign, first_event: str, redo: Sequence[int] = ()) -> None:
        """Whatever ends it, the axes are stopped first, and then the reason is logged."""
        rig, journal = self._rig, self._journal
        number = 1 + max([-1, *(each.session for each in campaign.references), int(campaign.points["session"].max())])
        writer = CampaignWriter(campaign.path, number)
        ledger = Ledger(plan, campaign, writer, journal, redo)
        watch = RangeWatch(plan, rig, ledger)
        advice = f"The points measured so far are kept. Continue with: catrlab resume {quoted(campaign.path)}"
        try:
            journal.attach(writer, rig.clock, campaign.elapsed_s)
            journal.log(first_event, f"{ledger.points_done} of {plan.points_total} points done.")
            Sequencer(plan, rig, ledger, watch, self._stop).run()
            journal.log("complete", "All points are measured.")
        except BaseException as cause:  # noqa: BLE001 - raised again
            problems = rig.stop_axes()
            kind = "stop" if isinstance(cause, Interrupted | KeyboardInterrupt) else "error"
            try:
                watch.close(can_ask=_links_are_sound(cause))
                for message in (str(cause) or type(cause).__name__, *problems):
                    journal.log(kind, message)
            except FileError as unlogged:
                problems.append(f"The reason could not be logged. {unlogged}")
            try:
                self._close(writer)
            except FileError as unsynced:  # the first cause is the one to lead with
                problems.append(f"The last points may not have reached the disk. {unsynced}")
            advice += "".join(f" --redo {each:g}" for each in plan.positions_mm[ledger.cuts_to_redo])
            raise_stopped(cause, [*problems, advice])
        self._close(writer)

    def _close(self, writer: CampaignWriter) -> None:
        self._journal.detach()
        writer.close(self._journal.range_time())


def _links_are_sound(cause: BaseException) -> bool:
    """False where an exchange may have been cut short, so that the next reply could be the wrong one."""
    is_lost_link = any(isinstance(each, CommunicationError) for each in (cause, cause.__cause__))
    return isinstance(cause, AcquisitionError | InstrumentError) and not is_lost_link


def quoted(path: Path) -> str:
    # Double quotes suit Windows and POSIX shells alike.
    text = str(path)
    return text if shlex.quote(text.replace("\\", "/")) == text.replace("\\", "/") else f'"{text}"'
