"""Measuring drift references: repeated points from which the correction tracks gain and phase.

The kind of scan says where they are taken: at an angle within each cut, or at one position between cuts.
"""

from typing import Protocol

from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.kinds import ReturnToAngle, ReturnToPosition
from catrlab.acquisition.monitoring.level_drop import level_of
from catrlab.acquisition.monitoring.signal_loss import SignalLossMonitor
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.recorder import Recorder
from catrlab.acquisition.scanning.repeat_points import PointRepeater
from catrlab.campaign.records import DRIFT_REFERENCE
from catrlab.errors import AcquisitionError

_LEAST_SIGNAL = 3.0  # a probe reference's amplitude over the scatter of repeated sweeps. Chosen by judgement


class DriftReferences(Protocol):
    def take_if_due(self, cut: int, segment: range | None) -> None:
        """Called before each segment of a cut, and with `None` after the last."""


def drift_references_for(
    plan: Plan, recorder: Recorder, repeater: PointRepeater, loss_monitor: SignalLossMonitor, stop: StopRequest
) -> DriftReferences | None:
    """`None` if the plan takes none."""
    match plan.kind.drift_references:
        case ReturnToAngle() as schedule:
            return _AtAngle(schedule, plan, recorder, repeater, loss_monitor, stop)
        case ReturnToPosition() as schedule:
            return _AtPosition(schedule, plan, recorder, repeater, stop)
        case None:
            return None


class _AtAngle:
    """One sweep at every call, since the plan's segments already have the length of the interval."""

    def __init__(
        self, schedule: ReturnToAngle, plan: Plan, recorder: Recorder, repeater: PointRepeater,
        loss_monitor: SignalLossMonitor, stop: StopRequest,
    ) -> None:  # fmt: skip
        self._plan, self._angle_deg, self._repeater = plan, schedule.angle_deg, repeater.of(schedule.part)
        self._recorder, self._loss_monitor, self._stop = recorder, loss_monitor, stop

    def take_if_due(self, cut: int, segment: range | None) -> None:
        self._stop.check()
        sample = self._repeater.sample(cut, self._plan.reference_deg(self._angle_deg, cut, segment))
        self._loss_monitor.note_reference(cut, sample.values)
        self._recorder.add_reference(cut, DRIFT_REFERENCE, sample)


class _AtPosition:
    """The mean of a few sweeps: before a session's first point, at the schedule's spacing, and after the last point."""

    def __init__(
        self, schedule: ReturnToPosition, plan: Plan, recorder: Recorder, repeater: PointRepeater, stop: StopRequest
    ) -> None:
        self._schedule, self._plan, self._recorder = schedule, plan, recorder
        self._repeater, self._stop = repeater, stop
        self._due_at = 0  # in points done

    def take_if_due(self, cut: int, segment: range | None) -> None:
        done, reference_cut = self._recorder.progress.points_done, self._schedule.cut
        if done < min(self._due_at, self._plan.points_total):
            return
        self._stop.check()
        sample, scatter = self._repeater.repeat(reference_cut, float(self._plan.angles_deg[0]))
        if level_of(sample.values) < _LEAST_SIGNAL * scatter:
            raise AcquisitionError(
                f"The probe receives little but noise at {self._plan.positions_mm[reference_cut]:g} mm, the middle of "
                "the scan. Check the source, the cables and probe.angle_deg, or lower analyzer.if_bandwidth_hz."
            )
        self._recorder.add_reference(reference_cut, DRIFT_REFERENCE, sample)
        self._due_at = done + self._schedule.points_between
