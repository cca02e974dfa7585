"""The one loop that carries out a plan, whether the campaign is new or resumed."""

from functools import partial

from catrlab.acquisition.continuous import ContinuousScanner
from catrlab.acquisition.doubts import Doubts
from catrlab.acquisition.drift_references import DriftReferences
from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.ledger import Ledger
from catrlab.acquisition.plan import Plan
from catrlab.acquisition.probe_references import ProbeReferences
from catrlab.acquisition.range_watch import RangeWatch
from catrlab.acquisition.revisits import Revisits
from catrlab.acquisition.rig import Rig
from catrlab.acquisition.stepped import SteppedScanner
from catrlab.acquisition.tying import tie_to_earlier_data
from catrlab.campaign.records import Point


class Sequencer:
    """Measures every point of `plan` that `ledger` lacks. The rig is connected and ready."""

    def __init__(self, plan: Plan, rig: Rig, ledger: Ledger, watch: RangeWatch, stop: StopRequest) -> None:
        self._plan, self._rig, self._ledger, self._stop = plan, rig, ledger, stop
        self._watch, self._revisits = watch, Revisits(plan, rig, watch)
        self._doubts = Doubts(plan, ledger, self._revisits, rig.log)
        self._drift = (
            ProbeReferences(plan, ledger, self._revisits, stop)
            if plan.settings.probe.mounted
            else DriftReferences(plan.settings.drift, ledger, self._revisits, self._doubts, stop)
        )
        speed = plan.scan_speed_deg_per_s
        self._scanner = ContinuousScanner(plan, rig, speed) if speed else SteppedScanner(plan, rig)

    def run(self) -> None:
        self._ledger.announce()
        tie_to_earlier_data(self._plan, self._ledger, self._revisits, self._stop)
        self._ledger.withdraw_cuts_to_redo()
        for cut in self._ledger.unfinished_cuts():
            self._measure_cut(cut)
            self._ledger.sync()

    def _measure_cut(self, cut: int) -> None:
        self._doubts.start_cut(cut)
        for segment in self._plan.segments(cut):
            if self._ledger.missing(cut, segment):
                self._drift.take(cut)
            for stretch in self._plan.stretches(segment):
                self._measure_stretch(cut, stretch)
        self._drift.take(cut)
        self._doubts.end_cut(cut)

    def _measure_stretch(self, cut: int, stretch: range) -> None:
        """It ends only once a check has vouched for all of it."""
        while self._ledger.missing(cut, stretch):
            self._stop.check()
            self._rig.attempt(partial(self._scan, cut, stretch), lambda: self._ledger.points_done)
            if self._needs_a_look or not self._ledger.missing(cut, stretch):
                self._watch.check()
                self._doubts.settle()

    def _scan(self, cut: int, stretch: range) -> None:
        if indices := self._ledger.missing(cut, stretch):
            self._scanner.scan(cut, self._watch.go_to(cut), indices, self._record)

    def _record(self, point: Point) -> bool:
        self._ledger.add(point)
        self._doubts.note(point)
        return not (self._stop.is_set or self._needs_a_look)

    @property
    def _needs_a_look(self) -> bool:
        return self._ledger.signal.in_doubt or self._watch.has_seen_change
