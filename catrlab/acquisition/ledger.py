"""What a session has measured. Each change goes to the file, then to the listeners."""

from collections.abc import Sequence

import numpy as np

from catrlab.acquisition.events import Measured, Started, Withdrawn
from catrlab.acquisition.forecast import estimated_duration_s
from catrlab.acquisition.journal import Journal
from catrlab.acquisition.plan import Plan
from catrlab.acquisition.signal_watch import SignalWatch
from catrlab.acquisition.sweeper import Sample
from catrlab.campaign.reader import StoredCampaign
from catrlab.campaign.records import CHECKED_EVENT, Point, Reference
from catrlab.campaign.writer import CampaignWriter

Place = tuple[int, int]
"""A cut, and the index of an angle in it."""


class Ledger:
    """`earlier` is the campaign as this session found it, and `done` is kept up to date.

    Points are `unchecked` until `confirm`. The one that completes a cut stays out of the file until then, so that
    even after a kill a complete cut is one that was checked. The cuts in `redo` count as missing from the start,
    but stay in the file until `withdraw_cuts_to_redo`, so that a resume that is refused costs nothing.
    """

    def __init__(
        self, plan: Plan, earlier: StoredCampaign, writer: CampaignWriter, journal: Journal, redo: Sequence[int] = ()
    ) -> None:
        earlier, self.cuts_to_redo = earlier.without(redo), list(redo)
        self._plan, self.earlier, self._writer, self._journal = plan, earlier, writer, journal
        self.done = earlier.done.copy()
        self.points_done = self._points_before = earlier.points_done
        self.unchecked: list[Place] = []
        self._held_back: Point | None = None
        self._noted_s = earlier.elapsed_s
        self.signal = SignalWatch(earlier, plan.beamwidth_deg / plan.settings.scan.step_deg)
        self._planned_point_s = estimated_duration_s(plan) / plan.points_total

    def announce(self) -> None:
        self._journal.tell(Started(self.earlier, self._left_s()))

    def missing(self, cut: int, indices: range) -> range:
        """The first unbroken run of points among `indices` that are still to be measured."""
        missing = [*(~self.done[cut, indices]).tolist(), False]
        first = missing.index(True) if True in missing else len(indices)
        return indices[first : missing.index(False, first)]

    def unfinished_cuts(self) -> list[int]:
        return np.flatnonzero(~self.done.all(axis=1)).tolist()

    def add(self, point: Point) -> None:
        place = point.position_index, point.angle_index
        if self.done[point.position_index].sum() == self.done.shape[1] - 1:
            self._held_back = point
        else:
            self._store(point)
        self.done[place] = True
        self.unchecked.append(place)
        self.signal.note(point)

    def confirm(self, *, is_last: bool = False) -> None:
        """The range was found as it should be. Within a cut the log says so now and then, for a resume to read."""
        now_s, self.unchecked = self._journal.range_time(), []
        if self._held_back is not None:
            point, self._held_back, self._noted_s = self._held_back, None, now_s
            self._store(point)
        elif is_last or now_s - self._noted_s >= self._plan.settings.recovery.check_interval_s / 2:
            self._noted_s = now_s
            self._writer.write_elapsed(now_s)
            self._journal.store(CHECKED_EVENT, "The range is as it should be.")

    def _store(self, point: Point) -> None:
        elapsed_s = self._journal.range_time()
        # Before the point, so that time never runs backwards in a file resumed after a kill.
        self._writer.write_elapsed(elapsed_s)
        self._writer.write_point(point)
        self.points_done += 1
        self._journal.tell(Measured(point, self.points_done, elapsed_s, self._left_s()))

    def add_reference(self, cut: int, index: int, sample: Sample) -> None:
        reference = Reference(cut, index, self._writer.session, sample.time_s, sample.values)
        self._writer.write_elapsed(self._journal.range_time())
        self._writer.write_reference(reference)
        self._journal.tell(reference)

    def withdraw(self, places: list[Place]) -> None:
        """Count these points as missing again. The file keeps their values apart."""
        held, self._held_back = self._held_back, None
        stored = [each for each in places if held is None or each != (held.position_index, held.angle_index)]
        if stored:
            self._writer.supersede(stored)
        for place in places:
            self.done[place] = False
        self.points_done -= len(stored)
        self._points_before = min(self._points_before, self.points_done)
        self.unchecked = [each for each in self.unchecked if self.done[each]]
        self.signal.forget(places)
        self._journal.tell(Withdrawn(stored))

    def withdraw_cuts_to_redo(self) -> None:
        cuts, self.cuts_to_redo = self.cuts_to_redo, []
        if cuts:
            self._writer.supersede((cut, index) for cut in cuts for index in range(self.done.shape[1]))
        for position_mm in self._plan.positions_mm[cuts]:
            self._journal.log(
                "redo", f"The cut at {position_mm:g} mm is measured again. The file keeps its old values."
            )

    def sync(self) -> None:
        self._writer.sync()

    def _left_s(self) -> float:
        """The forecast at first, and the measured rate as this session's points add up."""
        spent_s = self._journal.range_time() - self.earlier.elapsed_s
        prior_points = len(self._plan.angles_deg)
        points = self.points_done - self._points_before + prior_points
        return (self._plan.points_total - self.points_done) * (spent_s + prior_points * self._planned_point_s) / points
