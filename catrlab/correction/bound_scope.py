"""The one sentence that goes with the error bound, wherever it is shown."""

from catrlab.patterns import Correction

_SHARED = "leakage, the standing wave between antenna and feed, and a floor or ceiling bounce in line with the source"


def bound_scope(correction: Correction | None) -> str | None:
    """What the bound says of the errors that moving the stage cannot reveal; `None` where there is no bound."""
    if correction is None or correction.error_bound is None:
        return None
    common_db = correction.parameters.get("options", {}).get("common_error_db")
    if common_db is None:
        return f"The error bound leaves out what all cuts share: {_SHARED}."
    return f"The error bound includes your {common_db:g} dB for what all cuts share: {_SHARED}."
