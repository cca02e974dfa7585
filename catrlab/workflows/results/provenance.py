"""Telling the user what a command took: which correction, and from which cuts."""

from catrlab.campaign.calibration import calibration_for
from catrlab.campaign.reader import StoredFile, StoredPart
from catrlab.correction.record import Record
from catrlab.patterns import Correction
from catrlab.wording import counted, listed


def positions_in_words(kind: str, positions_mm: list[float], most: int = 9) -> str:
    if kind == "virtual-array":
        return "{:g} mm, and a second cut with the stage following the angle towards {:g} mm".format(*positions_mm)
    return f"{listed(positions_mm, most)} mm"


def made_from(correction: Correction) -> str:
    count = len(correction.positions_mm)
    return "two cuts" if Record.of(correction).moving_stage else counted(count, "position")


def which_correction(campaign: StoredPart, correction: Correction | None) -> str:
    """Its method and settings, whether it is stored, and what else is."""
    if correction is None:
        taken = "the measured cuts, with no correction"
    else:
        settings = "".join(f", {name} = {value}" for name, value in Record.of(correction).options.items())
        origin = "stored" if correction.method in campaign.methods else "made now and not stored"
        taken = f"the {correction.method} correction ({origin}), from {made_from(correction)}{settings}"
    others = [each for each in campaign.methods if correction is None or each != correction.method]
    return f"Took {taken}." + f" --method chooses another of those stored: {', '.join(others)}." * bool(others)


def correction_warnings(stored: StoredFile, method: str, plane_deg: float | None = None) -> list[str]:
    """Those of each part's stored correction, one for each part with none, and one if the gain is lost."""
    made = {each: each.correction(method) for each in stored.matching(plane_deg) if method in each.methods}
    uncorrected = ["It is unfinished, and was not corrected. `catrlab resume` continues it."]
    found = [
        each.labelled(text)
        for each in stored.matching(plane_deg)
        for text in (made[each].warnings if each in made else uncorrected)
    ]
    return found + (calibration_for(made)[1] if made else [])
