"""What differs between the kinds of scan when a campaign is described or exported.

The commands, the Python API and the report share this table. `cli/kinds.py` adds what only the commands need.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from catrlab.campaign.reader import StoredFile, StoredPart
from catrlab.campaign.schema import Header
from catrlab.config.probe_table import LEAST_POINTS
from catrlab.correction.messages import bound_scope
from catrlab.errors import CorrectionError
from catrlab.patterns import ScanName
from catrlab.wording import listed
from catrlab.workflows.results.leakage import leakage_facts
from catrlab.workflows.results.probe_scan import load_scan
from catrlab.workflows.results.scan_export import Exported, export_load, export_pattern, export_probe

Limits = Mapping[str, float | str] | None  # overrides of a probe scan's limits


class _Export(Protocol):
    def __call__(
        self, parts: Sequence[StoredPart], path: Path, method: str | None, *, force: bool, in_dbi: bool
    ) -> Exported: ...


@dataclass(frozen=True)
class ResultKind:
    """One kind of scan.

    Attributes
    ----------
    facts
        Gives the keys of `info --json` that only this kind fills, from the file, the limits and a frequency in GHz.
    title
        What the campaign holds, if it is no antenna pattern. Such a campaign is never corrected.
    positions
        The format of the positions in words, from each position in mm, or from `all` of them as a list.
    drift_within
        The stretch over which drift is stated.
    """

    facts: Callable[[StoredFile, Limits, float | None], dict[str, Any]]
    export: _Export
    title: str = ""
    positions: str = "{all} mm"
    drift_within: str = "cut"

    def positions_in_words(self, positions_mm: list[float], most: int = 9) -> str:
        return self.positions.format(*positions_mm, all=listed(positions_mm, most))


def _pattern_facts(stored: StoredFile, limits: Limits, frequency_ghz: float | None) -> dict[str, Any]:
    campaign = stored.first
    return {"error_bound_note": bound_scope(campaign.correction("auto"))} if "auto" in campaign.methods else {}


def _probe_facts(stored: StoredFile, limits: Limits, frequency_ghz: float | None) -> dict[str, Any]:
    if stored.first.points_done < LEAST_POINTS:
        return {}
    try:
        return {"quiet_zone": load_scan(stored.first, limits).zone_at(frequency_ghz).summary()}
    except CorrectionError as error:
        return {"quiet_zone": {"problem": str(error)}}


def _load_facts(stored: StoredFile, limits: Limits, frequency_ghz: float | None) -> dict[str, Any]:
    return {"is_load": True, "leakage": leakage_facts(stored, frequency_ghz)}


_KINDS: dict[ScanName, ResultKind] = {
    "pattern": ResultKind(_pattern_facts, export_pattern),
    "two-cut array": ResultKind(
        _pattern_facts,
        export_pattern,
        positions="{:g} mm, and a second cut with the stage following the angle towards {:g} mm",
    ),
    "probe": ResultKind(_probe_facts, export_probe, "probe scan of the quiet zone", drift_within="session"),
    "load": ResultKind(_load_facts, export_load, "leakage, with a load in the antenna's place"),
}


def result_kind(header: Header) -> ResultKind:
    return _KINDS[header.scan_name]
