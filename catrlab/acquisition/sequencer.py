"""The one loop that carries out a plan, whether the campaign is new or resumed."""

from collections.abc import Mapping
from functools import partial

from catrlab.acquisition.goal_stop import GoalStop, SessionGoals
from catrlab.acquisition.hardware.rig import Rig
from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.monitoring.setup_change import SetupMonitor
from catrlab.acquisition.monitoring.signal_loss import CrossPolarLossMonitor, SignalLossMonitor
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.recorder import Recorder
from catrlab.acquisition.resume.tie_points import require_same_range, tie_to_earlier_data
from catrlab.acquisition.scanning.continuous import ContinuousScanner
from catrlab.acquisition.scanning.drift_references import drift_references_for
from catrlab.acquisition.scanning.manual_turns import ManualTurns, check_turn
from catrlab.acquisition.scanning.repeat_points import PointRepeater
from catrlab.acquisition.scanning.stepped import SteppedScanner
from catrlab.campaign.records import Point
from catrlab.messages import Message
from catrlab.parts import Part


class Sequencer:
    """Measures every point of `plan` that the recorders lack, part by part. The rig is connected and ready.

    `setup` is the set-up monitor of the part that is being measured.
    """

    def __init__(
        self,
        plan: Plan,
        rig: Rig,
        recorders: Mapping[Part, Recorder],
        turns: ManualTurns,
        goals: SessionGoals,
        stop: StopRequest,
    ) -> None:
        self._plan, self._rig, self._recorders, self._turns, self._stop = plan, rig, recorders, turns, stop
        self._goals = goals
        self._trackers = {part: recorder.tracker for part, recorder in recorders.items()}
        self.setup = SetupMonitor(plan, rig, recorders[plan.part])

    def run(self) -> None:
        unfinished = [part for part in self._plan.order if self._recorders[part].unfinished_cuts()]
        # First the parts that antenna and feed are already set for, which saves a turn by hand.
        unfinished.sort(key=lambda part: not self._plan.of(part).reaches(self._turns.part))
        for part in unfinished:
            self._stop.check()
            plan, recorder = self._plan.of(part), self._recorders[part]
            self.setup = SetupMonitor(plan, self._rig, recorder)
            repeater = PointRepeater(plan, self._rig, self.setup)
            self._turns.set_for(plan, partial(self._check_turn, plan, repeater))
            if part == unfinished[0] and not recorder.done.any():
                self._compare_with_another_part(plan, repeater)
            tie_to_earlier_data(plan, recorder, repeater, self._stop)
            self._goals.record()
            for each in self._recorders.values():
                each.withdraw_cuts_to_redo()
            loss_monitor, goal = self._loss_monitor(plan, repeater), self._goals.stop_for(recorder)
            _Cuts(plan, self._rig, recorder, self.setup, repeater, loss_monitor, goal, self._stop).measure()

    def _loss_monitor(self, plan: Plan, repeater: PointRepeater) -> SignalLossMonitor:
        arguments = plan, self._recorders[plan.part], repeater, self._rig.log
        if plan.part.channel == "co":
            return SignalLossMonitor(*arguments)
        return CrossPolarLossMonitor(*arguments, self._trackers[Part(plan.part.plane_deg)])

    def _check_turn(self, plan: Plan, repeater: PointRepeater) -> Message | None:
        is_settled = self._recorders[plan.part].done.any() and (plan.part in self._turns.trusted or not plan.by_hand)
        if is_settled or not plan.kind.expects_signal:
            return None
        return check_turn(plan, self._trackers, repeater)

    def _compare_with_another_part(self, plan: Plan, repeater: PointRepeater) -> None:
        """For a resume that begins a new part, and so has no tie point of its own: repeat one of another part."""
        for part in reversed(plan.order):
            strongest = self._trackers[part].strongest()
            if strongest is not None and part.channel == "co" and plan.reaches(part):
                sample = require_same_range(plan.of(part), self._trackers[part], repeater.of(part), strongest)
                self._recorders[part].add_reference(*strongest, sample)
                return


class _Cuts:
    """The cuts of one part."""

    def __init__(
        self, plan: Plan, rig: Rig, recorder: Recorder, setup: SetupMonitor, repeater: PointRepeater,
        loss_monitor: SignalLossMonitor, goal: GoalStop, stop: StopRequest,
    ) -> None:  # fmt: skip
        self._plan, self._rig, self._recorder, self._stop = plan, rig, recorder, stop
        self._setup, self._loss_monitor, self._goal = setup, loss_monitor, goal
        self._drift = drift_references_for(plan, recorder, repeater, loss_monitor, stop)
        speed = plan.scan_speed_deg_per_s
        self._scanner = ContinuousScanner(plan, rig, speed) if speed else SteppedScanner(plan, setup)

    def measure(self) -> None:
        with self._goal.stopping_when_met():
            for cut in self._recorder.unfinished_cuts():
                self._goal.check()
                self._measure_cut(cut)
                self._recorder.sync()
                self._goal.cut_done()

    def _measure_cut(self, cut: int) -> None:
        self._loss_monitor.start_cut(cut)
        for segment in self._plan.segments(cut):
            if self._drift and self._recorder.missing(cut, segment):
                self._drift.take_if_due(cut, segment)
            for stretch in self._plan.stretches(segment):
                self._measure_stretch(cut, stretch)
        if self._drift:
            self._drift.take_if_due(cut, None)
        self._loss_monitor.end_cut(cut)

    def _measure_stretch(self, cut: int, stretch: range) -> None:
        """Returns only when every point of it is measured and has passed a set-up check."""
        while self._recorder.missing(cut, stretch):
            self._stop.check()
            self._goal.check()
            self._rig.attempt(partial(self._scan, cut, stretch), lambda: self._recorder.progress.points_done)
            if self._needs_check or not self._recorder.missing(cut, stretch):
                self._setup.check()
                self._loss_monitor.verify_signal()

    def _scan(self, cut: int, stretch: range) -> None:
        if indices := self._recorder.missing(cut, stretch):
            self._scanner.scan(cut, self._setup.go_to(cut), indices, self._record)

    def _record(self, point: Point) -> bool:
        self._recorder.add(point)
        self._loss_monitor.note(point)
        return not (self._stop.is_set or self._needs_check or self._goal.is_met)

    @property
    def _needs_check(self) -> bool:
        return self._recorder.tracker.suspects_loss or self._setup.has_seen_change
