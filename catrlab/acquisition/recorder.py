"""Storing the points of one plane and channel. Each change goes to the file, then to the listeners."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from catrlab.acquisition.event_log import EventLog
from catrlab.acquisition.events import Measured, Referenced, Withdrawn
from catrlab.acquisition.hardware.sweeper import Sample
from catrlab.acquisition.monitoring.level_drop import LevelTracker
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.progress import Progress
from catrlab.campaign.reader import StoredPart
from catrlab.campaign.records import CHECKED_EVENT, Point, Reference
from catrlab.campaign.writer import CampaignWriter
from catrlab.messages import Template
from catrlab.parts import Part

SETUP_CHECKED = Template("setup-checked", "The range is as it should be.")
CUT_REDONE = Template("cut-redone", "The cut at {position_mm:g} mm is measured again. The file keeps its old values.")

Place = tuple[int, int]
"""A cut, and the index of an angle in it."""


class Recorder:
    """`earlier` is the part as this session found it, and `done` is kept up to date.

    Points are provisional, and listed in `unchecked`, until a check of the set-up calls `confirm`. The point that
    completes a cut stays out of the file until then, so that even after a kill every complete cut has been checked.
    The cuts in `redo` are already missing in `earlier`, but stay in the file until `withdraw_cuts_to_redo`, so that
    a refused resume loses no data.
    """

    def __init__(
        self,
        plan: Plan,
        earlier: StoredPart,
        writer: CampaignWriter,
        event_log: EventLog,
        progress: Progress,
        redo: Sequence[int] = (),
    ) -> None:
        self.cuts_to_redo, self.last_cut_to_redo = list(redo), max(redo, default=0)
        self._plan, self.earlier, self._writer, self._event_log = plan, earlier, writer, event_log
        self.done = earlier.done.copy()
        self._part, self.progress = earlier.part, progress
        self.unchecked: list[Place] = []
        self._held_back: Point | None = None
        self._noted_s = earlier.elapsed_s
        self.tracker = LevelTracker(earlier, plan.beamwidth_deg / plan.settings.scan.step_deg)
        if earlier.stop_reason:
            progress.skip(int((~self.done).sum()))

    def missing(self, cut: int, indices: range) -> range:
        """The first unbroken run of points among `indices` that are still to be measured."""
        missing = [*(~self.done[cut, indices]).tolist(), False]
        first = missing.index(True) if True in missing else len(indices)
        return indices[first : missing.index(False, first)]

    def unfinished_cuts(self) -> list[int]:
        return [] if self.earlier.stop_reason else np.flatnonzero(~self.done.all(axis=1)).tolist()

    def add(self, point: Point) -> None:
        place = point.position_index, point.angle_index
        if self.done[point.position_index].sum() == self.done.shape[1] - 1:
            self._held_back = point
        else:
            self._store(point)
        self.done[place] = True
        self.unchecked.append(place)
        self.tracker.note(point)

    def confirm(self, *, is_last: bool = False) -> None:
        """Accept the points after a good set-up check. Within a cut this is logged at intervals, for a resume."""
        now_s, self.unchecked = self._event_log.range_time(), []
        if self._held_back is not None:
            point, self._held_back, self._noted_s = self._held_back, None, now_s
            self._store(point)
        elif is_last or now_s - self._noted_s >= self._plan.settings.recovery.check_interval_s / 2:
            self._noted_s = now_s
            self._writer.write_elapsed(now_s)
            self._event_log.store(CHECKED_EVENT, SETUP_CHECKED())

    def _store(self, point: Point) -> None:
        elapsed_s = self._event_log.range_time()
        # Before the point, so that time never runs backwards in a file resumed after a kill.
        self._writer.write_elapsed(elapsed_s)
        self._writer.write_point(point, self._part)
        if point.cross is not None:
            self._writer.write_point(replace(point, values=point.cross), Part(self._part.plane_deg, "cross"))
        self.progress.count(1)
        self._event_log.tell(Measured(point, self.progress.points_done, elapsed_s, self.progress.left_s(), self._part))

    def add_reference(self, cut: int, index: int, sample: Sample) -> None:
        reference = Reference(cut, index, self._writer.session, sample.time_s, sample.values)
        self._writer.write_elapsed(self._event_log.range_time())
        self._writer.write_reference(reference, self._part)
        self._event_log.tell(Referenced(reference, self._part))

    def withdraw(self, places: list[Place]) -> None:
        """Count these points as missing again. The file keeps their values as superseded."""
        held, self._held_back = self._held_back, None
        stored = [each for each in places if held is None or each != (held.position_index, held.angle_index)]
        if stored:
            self._writer.supersede(stored, self._part)
        for place in places:
            self.done[place] = False
        self.progress.count(-len(stored))
        self.unchecked = [each for each in self.unchecked if self.done[each]]
        self.tracker.forget(places)
        self._event_log.tell(Withdrawn(stored, self._part))

    def withdraw_cuts_to_redo(self) -> None:
        cuts, self.cuts_to_redo = self.cuts_to_redo, []
        if cuts:
            self._writer.supersede([(cut, index) for cut in cuts for index in range(self.done.shape[1])], self._part)
        for position_mm in self._plan.positions_mm[cuts].tolist():
            news = CUT_REDONE(position_mm=position_mm)
            self._event_log.log("redo", self.earlier.labelled(news))

    def sync(self) -> None:
        self._writer.sync()
