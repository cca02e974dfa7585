"""Returning to the beam during a cut, so that the correction can take drift out."""

from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.monitoring.level_drop import level_of
from catrlab.acquisition.monitoring.signal_loss import SignalLossMonitor
from catrlab.acquisition.plan.duration import points_between_references
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.recorder import Recorder
from catrlab.acquisition.scanning.repeat_points import PointRepeater
from catrlab.campaign.records import DRIFT_REFERENCE
from catrlab.errors import AcquisitionError

_LEAST_SIGNAL = 3.0  # times the scatter of repeated sweeps


class DriftReferences:
    def __init__(
        self,
        plan: Plan,
        recorder: Recorder,
        repeater: PointRepeater,
        loss_monitor: SignalLossMonitor,
        stop: StopRequest,
    ) -> None:
        self._plan, self._recorder, self._repeater, self._loss_monitor, self._stop = (
            plan,
            recorder,
            repeater,
            loss_monitor,
            stop,
        )

    def take(self, cut: int) -> None:
        """Measure and store one, if the config asks for them."""
        if self._plan.settings.drift is None:
            return
        self._stop.check()
        part, angle_deg = self._plan.drift_reference
        sample = self._repeater.of(part).sample(cut, angle_deg)
        self._loss_monitor.note_reference(cut, sample.values)
        self._recorder.add_reference(cut, DRIFT_REFERENCE, sample)


class ProbeReferences:
    """One before a session's first point, one now and then, and one after the last."""

    def __init__(self, plan: Plan, recorder: Recorder, repeater: PointRepeater, stop: StopRequest) -> None:
        self._plan, self._recorder, self._repeater, self._stop = plan, recorder, repeater, stop
        self._spacing, self._due_at = points_between_references(plan), 0

    def take(self, cut: int) -> None:
        done = self._recorder.progress.points_done
        if done < min(self._due_at, self._plan.points_total):
            return
        self._stop.check()
        middle = len(self._plan.positions_mm) // 2
        sample, scatter = self._repeater.repeat(middle, float(self._plan.angles_deg[0]))
        if level_of(sample.values) < _LEAST_SIGNAL * scatter:
            raise AcquisitionError(
                f"The probe receives little but noise at {self._plan.positions_mm[middle]:g} mm, the middle of the "
                "scan. Check the source, the cables and probe.angle_deg, or lower analyzer.if_bandwidth_hz."
            )
        self._recorder.add_reference(middle, DRIFT_REFERENCE, sample)
        self._due_at = done + self._spacing
