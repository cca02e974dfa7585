"""Returning to the beam during a cut, so that the correction can take drift out."""

from catrlab.acquisition.doubts import Doubts
from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.ledger import Ledger
from catrlab.acquisition.plan import Plan
from catrlab.acquisition.revisits import Revisits
from catrlab.campaign.records import DRIFT_REFERENCE


class DriftReferences:
    def __init__(self, plan: Plan, ledger: Ledger, revisits: Revisits, doubts: Doubts, stop: StopRequest) -> None:
        self._plan, self._ledger, self._revisits, self._doubts, self._stop = plan, ledger, revisits, doubts, stop

    def take(self, cut: int) -> None:
        """Measure and store one, if the config asks for them."""
        if self._plan.settings.drift is None:
            return
        self._stop.check()
        part, angle_deg = self._plan.drift_reference
        sample = self._revisits.of(part).sample(cut, angle_deg)
        self._doubts.note_reference(cut, sample.values)
        self._ledger.add_reference(cut, DRIFT_REFERENCE, sample)
