"""Returning to the beam during a cut, so that the correction can take drift out."""

from catrlab.acquisition.doubts import Doubts
from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.ledger import Ledger
from catrlab.acquisition.revisits import Revisits
from catrlab.campaign.records import DRIFT_REFERENCE
from catrlab.config.campaign import DriftTable


class DriftReferences:
    def __init__(
        self, table: DriftTable | None, ledger: Ledger, revisits: Revisits, doubts: Doubts, stop: StopRequest
    ) -> None:
        self._table, self._ledger, self._revisits, self._doubts, self._stop = table, ledger, revisits, doubts, stop

    def take(self, cut: int) -> None:
        """Measure and store one, if the config asks for them."""
        if self._table is None:
            return
        self._stop.check()
        sample = self._revisits.sample(cut, self._table.reference_deg)
        self._doubts.note_reference(cut, sample.values)
        self._ledger.add_reference(cut, DRIFT_REFERENCE, sample)
