"""A campaign in a few facts."""

from collections.abc import Collection, Mapping
from typing import Any

from catrlab.campaign.calibration import stored_calibration
from catrlab.campaign.reader import StoredFile, StoredPart
from catrlab.config.probe_table import LEAST_POINTS
from catrlab.correction.messages import bound_scope
from catrlab.correction.steps.drift import largest_drift
from catrlab.errors import CorrectionError
from catrlab.parts import channels_of, planes_of
from catrlab.workflows.correct.stored_cuts import drift_runs
from catrlab.workflows.results.probe_scan import load_scan


def describe(
    stored: StoredFile, limits: Mapping[str, float | str] | None = None, frequency_ghz: float | None = None
) -> dict[str, Any]:
    """JSON values. The keys are part of the command line's contract. The coordinates are the first part's.

    `limits` and `frequency_ghz` are for a probe scan.
    """
    campaign, header = stored.first, stored.first.header
    return {
        **_progress(stored, stored, stored.parts.values()),
        "kind": header.kind,
        "is_load": header.scan_name == "load",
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
        "error_bound_note": bound_scope(campaign.correction("auto")) if "auto" in campaign.methods else None,
        "gain_calibration": _calibration(stored),
        "quiet_zone": _quiet_zone(campaign, limits, frequency_ghz),
        "events": [vars(event) for event in campaign.news],
    }


def _quiet_zone(
    campaign: StoredPart, limits: Mapping[str, float | str] | None, frequency_ghz: float | None
) -> dict[str, Any] | None:
    if campaign.header.kind != "probe" or campaign.points_done < LEAST_POINTS:
        return None
    try:
        return load_scan(campaign, limits).zone_at(frequency_ghz).summary()
    except CorrectionError as error:
        return {"problem": str(error)}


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
