"""The one loop that carries out a plan, whether the campaign is new or resumed."""

from dataclasses import replace
from functools import partial

import numpy as np

from catrlab.acquisition.continuous import ContinuousScanner
from catrlab.acquisition.events import Measured, Started, Withdrawn
from catrlab.acquisition.forecast import estimated_duration_s
from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.journal import Journal
from catrlab.acquisition.plan import Plan
from catrlab.acquisition.pointing import find_flanks
from catrlab.acquisition.rig import Rig
from catrlab.acquisition.signal_watch import SignalWatch, is_only_noise, level_of
from catrlab.acquisition.stepped import SteppedScanner
from catrlab.acquisition.sweeper import Sample
from catrlab.campaign.reader import StoredCampaign
from catrlab.campaign.records import DRIFT_REFERENCE, Point, Reference
from catrlab.campaign.writer import CampaignWriter
from catrlab.errors import AcquisitionError
from catrlab.patterns import to_db

_REPEATS = 6  # of a known point: enough to tell its change from noise
_MAX_TIES = 5
_SHIFTED_BEAMWIDTHS = 0.03
_UNKNOWN_LATENCY_S = 0.05  # by which the angles of a continuous cut may all be off
_CHANGED = 0.3  # a level this far off, about 3 dB, is no longer the same set-up


class Sequencer:
    """Measures every point of `plan` that `campaign` lacks. The rig is connected and ready."""

    def __init__(
        self,
        plan: Plan,
        rig: Rig,
        campaign: StoredCampaign,
        writer: CampaignWriter,
        journal: Journal,
        stop: StopRequest,
    ) -> None:
        self._plan, self._rig, self._campaign = plan, rig, campaign
        self._writer, self._journal, self._stop = writer, journal, stop
        self._done = campaign.done.copy()
        self._points_done = campaign.points_done
        self._watch = SignalWatch(campaign, plan.beamwidth_deg / plan.settings.scan.step_deg)
        self._trace = np.zeros(len(plan.angles_deg), dtype=complex)
        self._planned_point_s = estimated_duration_s(plan) / plan.points_total
        speed = plan.scan_speed_deg_per_s
        self._scanner = ContinuousScanner(plan, rig, speed) if speed else SteppedScanner(plan, rig)

    def run(self) -> None:
        self._journal.tell(Started(self._campaign, self._left_s()))
        self._tie_to_earlier_data()
        for cut in np.flatnonzero(~self._done.all(axis=1)).tolist():
            self._measure_cut(cut)
            self._writer.sync()

    def _measure_cut(self, cut: int) -> None:
        self._watch.start_cut()
        self._trace[:] = self._campaign.raw[cut, :, len(self._plan.sweep.frequencies_hz) // 2]
        for segment in self._plan.segments(cut):
            if self._done[cut, segment].all():
                continue
            self._take_drift_reference(cut)
            while not self._done[cut, segment].all():
                self._stop.check()
                self._rig.attempt(partial(self._scan, cut, segment), lambda: self._points_done)
                self._settle_doubt()
        self._take_drift_reference(cut)
        self._watch.end_cut()
        self._settle_doubt()
        if is_only_noise(self._trace):
            self._withdraw([(cut, index) for index in range(len(self._trace))])
            raise AcquisitionError(
                f"The cut at {self._plan.positions_mm[cut]:g} mm holds only noise, so it was withdrawn. Check the "
                "source and the cables, and find the beam with `catrlab align`."
            )

    def _scan(self, cut: int, segment: range) -> None:
        """Scan the segment's first unbroken run of missing points."""
        missing = [*(~self._done[cut, segment]).tolist(), False]
        if True in missing:
            first = missing.index(True)
            indices = segment[first : missing.index(False, first)]
            self._scanner.scan(cut, self._go_to_position(cut), indices, self._record)

    def _go_to_position(self, cut: int) -> float:
        return self._rig.stage.move_to(float(self._plan.positions_mm[cut]), self._plan.stage_direction)

    def _record(self, point: Point) -> bool:
        point = replace(point, time_s=self._journal.range_time(point.time_s))
        elapsed_s = self._journal.range_time()
        # Before the point, so that time never runs backwards in a file resumed after a kill.
        self._writer.write_elapsed(elapsed_s)
        self._writer.write_point(point)
        self._done[point.position_index, point.angle_index] = True
        self._points_done += 1
        self._trace[point.angle_index] = point.values[len(point.values) // 2]
        self._watch.note(point)
        self._journal.tell(Measured(point, self._points_done, elapsed_s, self._left_s()))
        return not (self._stop.is_set or self._watch.in_doubt)

    def _left_s(self) -> float:
        """The forecast at first, and the measured rate as this session's points add up."""
        spent_s = self._journal.range_time() - self._campaign.elapsed_s
        prior_points = len(self._plan.angles_deg)
        points = self._points_done - self._campaign.points_done + prior_points
        return (self._plan.points_total - self._points_done) * (spent_s + prior_points * self._planned_point_s) / points

    def _sample_at(self, cut: int, angle_deg: float) -> Sample:
        def measure() -> Sample:
            self._go_to_position(cut)
            self._rig.rotator.move_to(angle_deg, self._plan.direction(cut))
            return self._rig.sweeper.measure()

        return self._rig.attempt(measure)

    def _store_reference(self, cut: int, index: int, sample: Sample) -> None:
        reference = Reference(cut, index, self._writer.session, self._journal.range_time(sample.time_s), sample.values)
        self._writer.write_elapsed(self._journal.range_time())
        self._writer.write_reference(reference)
        self._journal.tell(reference)

    def _take_drift_reference(self, cut: int) -> None:
        if drift := self._plan.settings.drift:
            self._stop.check()
            sample = self._sample_at(cut, drift.reference_deg)
            self._watch.note_reference(sample.values)
            self._settle_doubt()
            self._store_reference(cut, DRIFT_REFERENCE, sample)

    def _repeat(self, cut: int, index: int) -> tuple[Sample, float]:
        """The mean of a few sweeps where a stored point was taken, and their scatter."""
        span_deg = self._plan.angles_deg.min(), self._plan.angles_deg.max()
        angle_deg = float(np.clip(self._watch.angles_deg[cut, index], *span_deg))
        samples = [self._sample_at(cut, angle_deg) for _ in range(_REPEATS)]
        values = np.array([each.values for each in samples])
        return replace(samples[-1], values=values.mean(axis=0)), level_of(values.std(axis=0, ddof=1))

    def _settle_doubt(self) -> None:
        """Go back to the strongest point so far. If it is gone, so is the signal."""
        place = self._watch.strongest()
        if not self._watch.in_doubt or place is None:
            return
        sample, scatter = self._repeat(*place)
        level, before = float(np.hypot(level_of(sample.values), scatter)), self._watch.levels[place]
        if level > _CHANGED * before:
            self._journal.log("check", "The level fell suddenly, but the strongest point is still there.")
            self._watch.reassure()
            return
        lost = self._watch.since_last_signal(level)
        self._withdraw(lost)
        raise AcquisitionError(
            f"The signal has collapsed: the strongest point is {to_db(before / level):.0f} dB weaker than "
            f"before. The last {len(lost)} points were withdrawn. Check the source, the extenders and the cables."
        )

    def _withdraw(self, places: list[tuple[int, int]]) -> None:
        for place in places:
            self._writer.withdraw(*place)
        self._journal.tell(Withdrawn(places))

    def _tie_to_earlier_data(self) -> None:
        """Repeat the strongest stored points: to see that nothing has changed, and to carry the phase over."""
        strongest = self._watch.strongest()
        if strongest is None:
            return
        sample, scatter = self._repeat(*strongest)
        level, before = level_of(sample.values), self._watch.levels[strongest]
        if abs(level - before) > max(_CHANGED * max(level, before), 10 * scatter):
            raise AcquisitionError(
                f"The strongest stored point now reads {to_db(level / before):+.1f} dB from what it did, so new "
                "points would not match the old. Check the signal, the antenna's mounting and the axes' zeros."
            )
        self._require_same_pointing(strongest[0])
        for cut in np.flatnonzero(self._done.any(axis=1) & ~self._done.all(axis=1)).tolist():
            levels = np.where(self._done[cut, :, None], np.abs(self._campaign.raw[cut]), 0)
            # Each frequency has its own strongest point; take those that serve the most.
            indices, votes = np.unique(levels.argmax(axis=0), return_counts=True)
            for index in indices[np.argsort(-votes)][:_MAX_TIES].tolist():
                self._stop.check()
                self._store_reference(cut, index, sample if (cut, index) == strongest else self._repeat(cut, index)[0])

    def _require_same_pointing(self, cut: int) -> None:
        plan, direction = self._plan, self._plan.direction(cut)
        flanks = find_flanks(self._watch.angles_deg[cut], self._watch.levels[cut])
        if flanks is None:
            return
        # From further back and in the cut's own order, so that any play is taken up as it was then.
        order = flanks.indices[:: -1 if plan.is_reversed(cut) else 1]
        before_deg = plan.angles_deg[order[0]] - direction * plan.beamwidth_deg
        self._sample_at(cut, float(np.clip(before_deg, plan.angles_deg.min(), plan.angles_deg.max())))
        repeats = {index: self._repeat(cut, index) for index in order}
        levels = np.array([level_of(repeats[index][0].values) for index in flanks.indices])
        shift_deg, doubt_deg = flanks.shift_deg(levels, min(scatter for _, scatter in repeats.values()))
        allowed_deg = _SHIFTED_BEAMWIDTHS * plan.beamwidth_deg + _UNKNOWN_LATENCY_S * (plan.scan_speed_deg_per_s or 0)
        if abs(shift_deg) > allowed_deg + 8 * doubt_deg:
            raise AcquisitionError(
                f"The pattern has moved by about {shift_deg:+.2g}° since it was stored, so new points would not match "
                "the old. Home the rotator, and check the antenna's mounting."
            )
