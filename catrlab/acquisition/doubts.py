"""Settling a doubt about the signal: go on, or withdraw the points that hold none and stop."""

import numpy as np

from catrlab.acquisition.ledger import Ledger
from catrlab.acquisition.plan import Plan
from catrlab.acquisition.revisits import Revisits
from catrlab.acquisition.rig import Log
from catrlab.acquisition.signal_watch import CHANGED, is_only_noise, level_of
from catrlab.campaign.records import Point
from catrlab.correction.preparation.drift import WEAKEST_REFERENCE_DB
from catrlab.errors import AcquisitionError
from catrlab.patterns import Complexes, to_db


class Doubts:
    def __init__(self, plan: Plan, ledger: Ledger, revisits: Revisits, log: Log) -> None:
        self._plan, self._ledger, self.signal, self._revisits, self._log = plan, ledger, ledger.signal, revisits, log
        self._middle = len(plan.sweep.frequencies_hz) // 2
        self._trace = np.zeros(len(plan.angles_deg), dtype=complex)
        self._has_judged_reference = False

    def start_cut(self, cut: int) -> None:
        if not self._plan.settings.probe.mounted:  # a probe's single points make up one trace
            self.signal.start_cut()
        self._trace[:] = self._ledger.earlier.raw[cut, :, self._middle]

    def note(self, point: Point) -> None:
        self._trace[point.angle_index] = point.values[self._middle]

    def note_reference(self, cut: int, values: Complexes) -> None:
        """Once a whole cut shows where the peak is, say if drift is being tracked far from it, as in a null."""
        self.signal.note_reference(values)
        self.settle()
        place = self.signal.strongest()
        if self._has_judged_reference or place is None or not self._ledger.done[cut].all():
            return
        self._has_judged_reference = True
        level_db = float(to_db(level_of(values) / self.signal.levels[place]))
        if level_db < WEAKEST_REFERENCE_DB:
            self._log(
                "warning",
                f"The drift reference lies {-level_db:.0f} dB below the peak, so drift cannot be removed. To have it "
                f"removed, start again with drift.reference_deg = {self._plan.angles_deg[place[1]]:g}.",
            )

    def end_cut(self, cut: int) -> None:
        self.signal.end_cut()
        self.settle()
        settings = self._plan.settings
        # A gate finds a path that single samples hide, and after the only cut no range time is at stake.
        may_be_noise = settings.antenna.load or (
            settings.correction.gate != "off" and len(self._plan.positions_mm) == 1
        )
        if not may_be_noise and is_only_noise(self._trace):
            self._ledger.withdraw([(cut, index) for index in range(len(self._trace))])
            raise AcquisitionError(
                f"The cut at {self._plan.positions_mm[cut]:g} mm holds only noise, so it was withdrawn. Check the "
                "source and the cables, and find the beam with `catrlab align`."
            )

    def settle(self) -> None:
        """In doubt, go back to the strongest point so far. If it is gone, so is the signal."""
        if self.signal.in_doubt and self._plan.settings.antenna.load:
            self.signal.reassure()
        place = self.signal.strongest() if self.signal.in_doubt else None
        if place is None:
            return
        sample, scatter = self._revisits.repeat(place[0], self.signal.angles_deg[place])
        level, before = float(np.hypot(level_of(sample.values), scatter)), self.signal.levels[place]
        if level > CHANGED * before:
            self._log("check", "The level fell suddenly, but the strongest point is still there.")
            self.signal.reassure()
            return
        lost = self.signal.since_last_signal(level)
        self._ledger.withdraw(lost)
        raise AcquisitionError(
            f"The signal has collapsed: the strongest point is {to_db(before / level):.0f} dB weaker than "
            f"before. The last {len(lost)} points were withdrawn. Check the source, the extenders and the cables."
        )
