"""The one sentence that goes with the error bound, wherever it is shown."""

from catrlab.patterns import Correction

_SHARED = "the standing wave between antenna and feed, and a floor or ceiling bounce in line with the source"
_IN_GATE = "such as a floor or ceiling bounce with little extra path"


def bound_scope(correction: Correction | None) -> str | None:
    """What the bound says of the errors that the correction cannot see; `None` where there is no bound."""
    if correction is None or correction.error_bound is None:
        return None
    common_db = correction.parameters.get("options", {}).get("common_error_db")
    verb = "leaves out" if common_db is None else f"includes your {common_db:g} dB for"
    if "gate_ns" not in correction.parameters:
        shared = _SHARED if "leakage" in correction.parameters else f"leakage, {_SHARED}"
        return f"The error bound {verb} what all cuts share: {shared}."
    if len(correction.positions_mm) == 1:
        return f"The error bound {verb} any echo that arrives within the gate, {_IN_GATE}."
    return f"The error bound {verb} what all cuts share and arrives within the gate, {_IN_GATE}."
