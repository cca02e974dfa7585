"""Ending a plane's cuts early, once those that are measured meet the error goal."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from catrlab.acquisition.hardware.rig import Rig
from catrlab.acquisition.recorder import Recorder
from catrlab.campaign.stored import Goal
from catrlab.campaign.writer import CampaignWriter
from catrlab.parts import Part

GOAL_EVENT = "goal"


class GoalAssessor(Protocol):
    """Compares the cuts with the goal during a run. `goals_db` has the goal of each part that is to be measured."""

    @property
    def goals_db(self) -> Mapping[Part, float]: ...

    def consider(self, part: Part) -> None:
        """Start assessing the part, which has one more complete cut."""

    def reason_to_stop(self, part: Part) -> str | None:
        """Why the goal is met, or `None`. It is called at every point, so it must not block."""


def met_goal(goal_db: float, cuts: int, planned_cuts: int, why: str) -> Goal:
    return Goal(goal_db, cuts, f"The run stopped after {cuts} of its {planned_cuts} positions. {why}")


class _GoalMet(Exception):
    """Leaves the loops over points and cuts."""


class SessionGoals:
    """The goals of a session's parts. Without goals, neither this nor `GoalStop` has any effect."""

    def __init__(self, assessor: GoalAssessor, rig: Rig, writer: CampaignWriter) -> None:
        self._assessor, self._rig, self._writer = assessor, rig, writer
        self._unrecorded = {part: Goal(goal_db) for part, goal_db in assessor.goals_db.items()}

    def record(self) -> None:
        """Store the goals as not yet met. Call it once a resume can no longer be refused."""
        goals, self._unrecorded = self._unrecorded, {}
        if goals:
            self._writer.write_goals(goals)

    def stop_for(self, recorder: Recorder) -> "GoalStop":
        return GoalStop(self._assessor, self._rig, recorder, self._writer)


class GoalStop:
    """Ends the cuts of one part when its goal is met."""

    def __init__(self, assessor: GoalAssessor, rig: Rig, recorder: Recorder, writer: CampaignWriter) -> None:
        self._assessor, self._rig, self._recorder, self._writer = assessor, rig, recorder, writer
        self._part, self._fewest_cuts = recorder.earlier.part, max(2, 1 + recorder.last_cut_to_redo)

    @property
    def is_met(self) -> bool:
        return self._assessor.reason_to_stop(self._part) is not None

    def check(self) -> None:
        if self.is_met:
            raise _GoalMet

    def cut_done(self) -> None:
        """Start an assessment, unless an earlier cut is missing or this is the last, which is corrected anyway."""
        is_whole = np.asarray(self._recorder.done.all(axis=1))
        cuts = int(is_whole.sum())
        if (
            self._part in self._assessor.goals_db
            and self._fewest_cuts <= cuts < len(is_whole)
            and is_whole[:cuts].all()
        ):
            self._assessor.consider(self._part)

    @contextmanager
    def stopping_when_met(self) -> Iterator[None]:
        """Wraps the part's cuts. At a stop, the cut in progress is withdrawn, so that only whole cuts remain."""
        try:
            yield
        except _GoalMet:
            self._rig.attempt(self._rig.rotator.halt)
            done, why = self._recorder.done, self._assessor.reason_to_stop(self._part) or ""
            cuts = int(done.all(axis=1).sum())
            if begun := [(cut, index) for cut, index in np.argwhere(done).tolist() if cut >= cuts]:
                self._recorder.withdraw(begun)
            self._writer.write_goals({self._part: met_goal(self._assessor.goals_db[self._part], cuts, len(done), why)})
            self._recorder.progress.skip(done[cuts:].size)
