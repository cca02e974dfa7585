"""`info`: the status, the coordinates and the set-up of a campaign."""

from collections.abc import Collection
from typing import Any

import numpy as np

from catrlab.campaign.calibration import stored_calibration
from catrlab.campaign.reader import StoredFile, StoredPart
from catrlab.correction.steps.drift import largest_drift
from catrlab.parts import channels_of, planes_of
from catrlab.workflows.correct.stored_cuts import drift_runs
from catrlab.workflows.results.kinds import Limits, result_kind
from catrlab.workflows.results.provenance import angles_in_words


def describe(stored: StoredFile, limits: Limits = None, frequency_ghz: float | None = None) -> dict[str, Any]:
    """JSON values. The keys are part of the command line's contract. The coordinates are the first part's.

    `limits` are for a probe scan, and `frequency_ghz` is for a probe scan or a load.
    """
    campaign, header = stored.first, stored.first.header
    return {
        **_progress(stored, stored, stored.parts.values()),
        "kind": header.kind,
        "is_load": False,
        "goal_db": campaign.goal and campaign.goal.db,
        "stop_reason": " ".join(stored.stop_reasons) or None,
        "simulated": header.simulated,
        "origin": header.origin,
        "elapsed_s": round(campaign.elapsed_s, 3),
        "created_utc": header.created_utc,
        "software_version": header.software_version,
        "title": header.title,
        "operator": header.operator,
        "notes": header.notes,
        "positions_mm": header.positions_mm.tolist(),
        "angles": len(header.angles_deg),
        "span_deg": [float(header.angles_deg.min()), float(header.angles_deg.max())],
        "frequencies_ghz": (header.frequencies_hz / 1e9).tolist(),
        "instruments": header.instruments,
        "planes_deg": planes_of(header.parts),
        "channels": channels_of(header.parts),
        "same_sweep": header.same_sweep,
        "parts": [{**part._asdict(), **_progress(stored, each, [each])} for part, each in stored.parts.items()],
        "error_bound_note": None,
        "gain_calibration": _calibration(stored),
        "quiet_zone": None,
        "leakage": None,
        "events": [vars(event) for event in campaign.news],
        **result_kind(header).facts(stored, limits, frequency_ghz),
    }


def shown_angles(stored: StoredFile) -> str:
    """The first part's angles in words, on the turn of its newest correction, or else of its measured cuts."""
    first, lowest_deg = stored.first, None
    can_change_turn = np.ptp(first.header.angles_deg) > 180  # half a turn or less always keeps its angles
    if can_change_turn and first.points_done and not result_kind(first.header).title:
        from catrlab.workflows.results.pattern import load_results  # slow to import

        lowest_deg = load_results(stored, first, next(reversed(first.methods), "raw")).lowest_deg
    return angles_in_words(first.header.angles_deg, lowest_deg)


def _calibration(stored: StoredFile) -> dict[str, Any] | None:
    if (found := stored_calibration(stored.path)) is None:
        return None
    made = {
        each: each.correction(found.method) if found.method in each.methods else None
        for each in stored.parts.values()
        if each.points_done
    }
    return {"standard": found.standard, "table": found.table, "method": found.method, "is_current": found.suits(made)}


def _progress(stored: StoredFile, whole: StoredFile | StoredPart, parts: Collection[StoredPart]) -> dict[str, Any]:
    damaged_mm = sorted({float(each.header.positions_mm[cut]) for each in parts for cut in each.damaged})
    return {
        "status": "damaged" if damaged_mm else "complete" if whole.is_complete else "incomplete",
        "points_done": whole.points_done,
        "points_total": whole.points_total,
        "damaged_mm": damaged_mm,
        "corrections": whole.methods,
        **largest_drift([run for each in parts for run in drift_runs(stored.plane(each.part.plane_deg), each)]),
    }
