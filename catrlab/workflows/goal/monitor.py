"""Correcting after each cut while the run goes on, to see whether it may stop."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING

from catrlab.acquisition.event_log import EventLog
from catrlab.acquisition.events import Assessed
from catrlab.acquisition.goal_stop import GOAL_EVENT
from catrlab.campaign.reader import StoredPart
from catrlab.config.reading import Config
from catrlab.errors import CatrlabError
from catrlab.parts import Part, Plane
from catrlab.workflows.goal import messages
from catrlab.workflows.goal.memory_copy import MemoryCopy
from catrlab.workflows.goal.side_process import SideProcess

if TYPE_CHECKING:
    from catrlab.correction.stopping_rule import GoalAssessment


class GoalMonitor:
    """Assesses the cuts so far against the goal. If cuts come faster than their corrections, it skips to the newest.

    In simulated time the run waits for each assessment, which then takes no range time and is repeatable.
    """

    def __init__(self, goals_db: Mapping[Part, float], event_log: EventLog, config: Config, *, dry_run: bool) -> None:
        emulation = config.settings.emulation
        is_time_real = not dry_run and (emulation is None or emulation.pace > 0)
        self.goals_db, self._event_log, self._copy = goals_db, event_log, MemoryCopy()
        self._includes_beam = config.settings.scan.goal_includes_beam
        self._process = SideProcess() if is_time_real else None
        self._under_way: tuple[Plane[StoredPart], Future[GoalAssessment]] | None = None
        self._waiting: Plane[StoredPart] | None = None
        self._reasons: dict[Part, str] = {}
        if goals_db:
            event_log.add_listener(self._copy)

    def consider(self, part: Part) -> None:
        self._waiting = self._copy.plane(part)
        self._advance()

    def reason_to_stop(self, part: Part) -> str | None:
        self._advance()
        return self._reasons.get(part)

    def close(self) -> None:
        if self._process is not None:
            self._process.close()

    def _advance(self) -> None:
        if self._under_way is not None and self._under_way[1].done():
            (plane, future), self._under_way = self._under_way, None
            self._report(plane, future.result)
        if self._under_way is None and self._waiting is not None:
            plane, self._waiting = self._waiting, None
            goal_db = self.goals_db[plane.co.part]
            if plane.co.part in self._reasons:
                return
            if self._process is None:
                self._report(plane, lambda: _assess(plane, goal_db, self._includes_beam))
            else:
                self._under_way = plane, self._process.submit(_assess, plane, goal_db, self._includes_beam)

    def _report(self, plane: Plane[StoredPart], result: Callable[[], "GoalAssessment"]) -> None:
        first = plane.co
        try:
            verdict = result()
        except Exception as error:  # noqa: BLE001 - the run then takes more cuts, and loses nothing
            reason = str(error) if isinstance(error, CatrlabError) else repr(error)
            self._event_log.log("warning", first.labelled(messages.NOT_ASSESSED(reason=reason)))
            return
        if verdict.is_met:
            self._reasons[first.part] = str(verdict)
        self._event_log.log(GOAL_EVENT, first.labelled(messages.assessed(verdict)))
        for each, correction in plane.paired(verdict.corrections):
            self._event_log.tell(Assessed(correction, verdict.bound_db, verdict.goal_db, each.part))


def _assess(plane: Plane[StoredPart], goal_db: float, includes_beam: bool) -> "GoalAssessment":
    from catrlab.workflows.goal.assess import assess  # slow to import, so only where it runs

    return assess(plane, goal_db, includes_beam)
