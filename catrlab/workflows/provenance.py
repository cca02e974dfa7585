"""Telling the user which correction a command took."""

from catrlab.campaign.reader import StoredCampaign
from catrlab.patterns import Correction


def which_correction(campaign: StoredCampaign, correction: Correction | None) -> str:
    """Its method and settings, whether it is stored, and what else is."""
    if correction is None:
        taken = "the measured cuts, with no correction"
    else:
        settings = "".join(f", {name} = {value}" for name, value in correction.parameters.get("options", {}).items())
        origin = "stored" if correction.method in campaign.methods else "made now and not stored"
        count = len(correction.positions_mm)
        taken = f"the {correction.method} correction ({origin}), from {count} position{'s' * (count > 1)}{settings}"
    others = [each for each in campaign.methods if correction is None or each != correction.method]
    return f"Took {taken}." + f" --method chooses another of those stored: {', '.join(others)}." * bool(others)
