"""The one loop that carries out a plan, whether the campaign is new or resumed."""

from collections.abc import Mapping
from functools import partial

from catrlab.acquisition.goal_stop import Goals, GoalWatch
from catrlab.acquisition.hardware.rig import Rig
from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.monitoring.setup_change import RangeWatch
from catrlab.acquisition.monitoring.signal_loss import CrossDoubts, Doubts
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.recorder import Ledger
from catrlab.acquisition.resume.tie_points import require_same_range, tie_to_earlier_data
from catrlab.acquisition.scanning.continuous import ContinuousScanner
from catrlab.acquisition.scanning.drift_references import DriftReferences, ProbeReferences
from catrlab.acquisition.scanning.manual_turns import Turning, doubt_about_turn
from catrlab.acquisition.scanning.repeat_points import Revisits
from catrlab.acquisition.scanning.stepped import SteppedScanner
from catrlab.campaign.records import Point
from catrlab.parts import Part


class Sequencer:
    """Measures every point of `plan` that the ledgers lack, part by part. The rig is connected and ready.

    `watch` is that of the part in hand.
    """

    def __init__(
        self, plan: Plan, rig: Rig, ledgers: Mapping[Part, Ledger], turning: Turning, goals: Goals, stop: StopRequest
    ) -> None:
        self._plan, self._rig, self._ledgers, self._turning, self._stop = plan, rig, ledgers, turning, stop
        self._goals = goals
        self._signals = {part: ledger.signal for part, ledger in ledgers.items()}
        self.watch = RangeWatch(plan, rig, ledgers[plan.part])

    def run(self) -> None:
        unfinished = [part for part in self._plan.order if self._ledgers[part].unfinished_cuts()]
        # What the range was left standing for comes first, which saves a turn by hand.
        unfinished.sort(key=lambda part: not self._plan.of(part).reaches(self._turning.part))
        for part in unfinished:
            self._stop.check()
            plan, ledger = self._plan.of(part), self._ledgers[part]
            self.watch = RangeWatch(plan, self._rig, ledger)
            revisits = Revisits(plan, self._rig, self.watch)
            self._turning.bring_about(plan, partial(self._doubt_about_turn, plan, revisits))
            if part == unfinished[0] and not ledger.done.any():
                self._compare_with_another_part(plan, revisits)
            tie_to_earlier_data(plan, ledger, revisits, self._stop)
            self._goals.record()
            for each in self._ledgers.values():
                each.withdraw_cuts_to_redo()
            arguments = plan, ledger, revisits, self._rig.log
            co = self._signals[Part(part.plane_deg)]
            doubts = Doubts(*arguments) if part.channel == "co" else CrossDoubts(*arguments, co)
            _Cuts(
                plan, self._rig, ledger, self.watch, revisits, doubts, self._goals.watch(ledger), self._stop
            ).measure()

    def _doubt_about_turn(self, plan: Plan, revisits: Revisits) -> str | None:
        is_settled = self._ledgers[plan.part].done.any() and (plan.part in self._turning.trusted or not plan.by_hand)
        if is_settled or plan.settings.antenna.load:
            return None
        return doubt_about_turn(plan, self._signals, revisits)

    def _compare_with_another_part(self, plan: Plan, revisits: Revisits) -> None:
        """A resume that begins a new part has nothing of its own to repeat."""
        for part in reversed(plan.order):
            strongest = self._signals[part].strongest()
            if strongest is not None and part.channel == "co" and plan.reaches(part):
                require_same_range(plan.of(part), self._signals[part], revisits.of(part), strongest)
                return


class _Cuts:
    """The cuts of one part."""

    def __init__(
        self, plan: Plan, rig: Rig, ledger: Ledger, watch: RangeWatch, revisits: Revisits, doubts: Doubts,
        goal: GoalWatch, stop: StopRequest,
    ) -> None:  # fmt: skip
        self._plan, self._rig, self._ledger, self._stop = plan, rig, ledger, stop
        self._watch, self._doubts, self._goal = watch, doubts, goal
        self._drift = (
            ProbeReferences(plan, ledger, revisits, stop)
            if plan.settings.probe.mounted
            else DriftReferences(plan, ledger, revisits, doubts, stop)
        )
        speed = plan.scan_speed_deg_per_s
        self._scanner = ContinuousScanner(plan, rig, speed) if speed else SteppedScanner(plan, watch)

    def measure(self) -> None:
        with self._goal.watching():
            for cut in self._ledger.unfinished_cuts():
                self._goal.check()
                self._measure_cut(cut)
                self._ledger.sync()
                self._goal.cut_done()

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
            self._goal.check()
            self._rig.attempt(partial(self._scan, cut, stretch), lambda: self._ledger.tally.points_done)
            if self._needs_a_look or not self._ledger.missing(cut, stretch):
                self._watch.check()
                self._doubts.settle()

    def _scan(self, cut: int, stretch: range) -> None:
        if indices := self._ledger.missing(cut, stretch):
            self._scanner.scan(cut, self._watch.go_to(cut), indices, self._record)

    def _record(self, point: Point) -> bool:
        self._ledger.add(point)
        self._doubts.note(point)
        return not (self._stop.is_set or self._needs_a_look or self._goal.is_met)

    @property
    def _needs_a_look(self) -> bool:
        return self._ledger.signal.in_doubt or self._watch.has_seen_change
