"""Detecting signal loss. A null looks the same at first, so the peak is measured again to be sure."""

import numpy as np

from catrlab.acquisition.hardware.rig import Log
from catrlab.acquisition.monitoring.level_drop import CHANGED, LevelTracker, is_only_noise, level_of
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.recorder import Place, Recorder
from catrlab.acquisition.scanning.manual_turns import SWAPPED
from catrlab.acquisition.scanning.repeat_points import PointRepeater
from catrlab.campaign.records import Point
from catrlab.correction.steps.drift import WEAKEST_REFERENCE_DB
from catrlab.errors import AcquisitionError
from catrlab.messages import Message, Template
from catrlab.parts import Part
from catrlab.patterns import Complexes, to_db

_CLEAR_OF_NOISE = 10.0  # amplitude over the sweeps' scatter, for a point to show a loss. Chosen by judgement

WEAK_REFERENCE = Template(
    "reference-far-below-peak",
    "The drift reference lies {below_peak_db:.0f} dB below the peak, so drift cannot be removed. To have it removed, "
    "start again with drift.{key} = {peak_deg:g}.",
)
SECOND_RECEIVER_NOISE = Template(
    "second-receiver-noise", "The second receiver gets only noise. Unless the antenna is that pure, check its cable."
)
CROSS_STRONGER = Template(
    "cross-polar-stronger", "The cross-polar channel is the stronger by over 6 dB. Check how antenna and feed stand."
)
CROSS_AT_NOISE = Template(
    "cross-polar-at-noise",
    "It hardly rises above the noise. That may be right, but a lost signal would look the same, and no motor can "
    "turn the feed back to see.",
)
SIGNAL_CONFIRMED = Template("signal-confirmed", "The level fell suddenly, but the strongest point is still there.")


class SignalLossMonitor:
    """Stops the run, and withdraws the points affected, if the signal is lost or a cut holds only noise."""

    def __init__(self, plan: Plan, recorder: Recorder, repeater: PointRepeater, log: Log) -> None:
        self._plan, self._recorder, self._tracker, self._repeater, self._log = (
            plan,
            recorder,
            recorder.tracker,
            repeater,
            log,
        )
        self._middle = len(plan.sweep.frequencies_hz) // 2
        self._trace = np.zeros(len(plan.angles_deg), dtype=complex)
        self._second_trace = np.zeros_like(self._trace)
        self._has_judged_reference = False
        self._warned: set[str] = set()

    def start_cut(self, cut: int) -> None:
        if not self._plan.kind.samples_quiet_zone:  # there the trace runs on from cut to cut
            self._tracker.start_cut()
        self._trace[:] = self._recorder.earlier.raw[cut, :, self._middle]
        self._second_trace[:] = np.nan

    def note(self, point: Point) -> None:
        self._trace[point.angle_index] = point.values[self._middle]
        if point.cross is not None:
            self._second_trace[point.angle_index] = point.cross[self._middle]

    def note_reference(self, cut: int, values: Complexes) -> None:
        """Check a drift reference for loss. After the first whole cut, warn if it lies far below the peak."""
        self._tracker.note_reference(values)
        self.verify_signal()
        place = self._tracker.strongest()
        if self._has_judged_reference or place is None or not self._recorder.done[cut].all():
            return
        self._has_judged_reference = True
        level_db = float(to_db(level_of(values) / self._tracker.levels[place]))
        if level_db < WEAKEST_REFERENCE_DB:
            key = "reference_deg" if self._plan.part.channel == "co" else "cross_reference_deg"
            peak_deg = float(self._plan.angles_deg[place[1]])
            self._warn(WEAK_REFERENCE(below_peak_db=-level_db, key=key, peak_deg=peak_deg))

    def end_cut(self, cut: int) -> None:
        self._tracker.end_cut()
        self.verify_signal()
        self._judge_cut(cut)

    def _judge_cut(self, cut: int) -> None:
        settings = self._plan.settings
        # A time gate can find a signal below the noise of single points, and stopping after the only cut saves no time.
        may_be_noise = not self._plan.kind.expects_signal or (
            settings.correction.gate != "off" and len(self._plan.positions_mm) == 1
        )
        if not may_be_noise and is_only_noise(self._trace):
            self._recorder.withdraw([(cut, index) for index in range(len(self._trace))])
            raise AcquisitionError(
                f"The cut at {self._plan.positions_mm[cut]:g} mm holds only noise, so it was withdrawn. Check the "
                "source and the cables, and find the beam with `catrlab align`."
            )
        if self._plan.settings.same_sweep and not may_be_noise:
            if is_only_noise(self._second_trace):
                self._warn(SECOND_RECEIVER_NOISE())
            self._warn_if_swapped(self._second_trace, np.abs(self._trace).max())

    def _warn_if_swapped(self, cross: Complexes, co_peak: float) -> None:
        if np.abs(cross).max() > SWAPPED * co_peak > 0:
            self._warn(CROSS_STRONGER())

    def _warn(self, message: Message) -> None:
        """Once for each code."""
        if message.code not in self._warned:
            self._warned.add(message.code)
            self._log("warning", self._recorder.earlier.labelled(message))

    def verify_signal(self) -> None:
        """If a loss is suspected, measure the strongest point again, and raise if it has collapsed too."""
        if self._tracker.suspects_loss and not self._plan.kind.expects_signal:
            self._tracker.clear_suspicion()
        place = self._tracker.strongest() if self._tracker.suspects_loss else None
        if place is None:
            return
        self._repeat_peak(place)
        self._tracker.clear_suspicion()

    def _repeat_peak(self, place: Place) -> None:
        sample, scatter = self._repeater.repeat(place[0], self._tracker.angles_deg[place])
        self._require_signal(sample.values, scatter, self._tracker.levels[place])
        self._log("check", SIGNAL_CONFIRMED())

    def _require_signal(self, values: Complexes, scatter: float, before: float) -> None:
        level = float(np.hypot(level_of(values), scatter))
        if level > CHANGED * before:
            return
        lost = self._tracker.since_last_signal(level)
        self._recorder.withdraw(lost)
        raise AcquisitionError(
            f"The signal has collapsed: the strongest point is {to_db(before / level):.0f} dB weaker than "
            f"before. The last {len(lost)} points were withdrawn. Check the source, the extenders and the cables."
        )


class CrossPolarLossMonitor(SignalLossMonitor):
    """For separate cross-polar cuts. They may rightly hold only noise, and then the co-polar peak is repeated."""

    def __init__(self, plan: Plan, recorder: Recorder, repeater: PointRepeater, log: Log, co: LevelTracker) -> None:
        super().__init__(plan, recorder, repeater, log)
        self._co = co

    def _judge_cut(self, cut: int) -> None:
        self._warn_if_swapped(self._trace, self._co.peak)
        if self._plan.kind.expects_signal and is_only_noise(self._trace):
            self._tracker.suspects_loss = True
            self.verify_signal()

    def _repeat_peak(self, place: Place) -> None:
        sample, scatter = self._repeater.repeat(place[0], self._tracker.angles_deg[place])
        co, beam = Part(self._plan.part.plane_deg), self._co.strongest()
        if self._tracker.levels[place] > _CLEAR_OF_NOISE * scatter:
            self._require_signal(sample.values, scatter, self._tracker.levels[place])
        elif beam is not None and self._plan.reaches(co):
            sample, scatter = self._repeater.of(co).repeat(beam[0], self._co.angles_deg[beam])
            self._require_signal(sample.values, scatter, self._co.levels[beam])
        else:
            self._warn(CROSS_AT_NOISE())
