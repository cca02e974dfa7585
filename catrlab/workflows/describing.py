"""A campaign in a few facts."""

from typing import Any

from catrlab.campaign.reader import StoredCampaign
from catrlab.workflows.conditioning import drift_figures


def describe(campaign: StoredCampaign) -> dict[str, Any]:
    """JSON values. The keys are part of the command line's contract."""
    header = campaign.header
    return {
        "status": "complete" if campaign.is_complete else "incomplete",
        "points_done": campaign.points_done,
        "points_total": campaign.points_total,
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
        "corrections": campaign.methods,
        **drift_figures(campaign),
        "events": [vars(event) for event in campaign.events],
    }
