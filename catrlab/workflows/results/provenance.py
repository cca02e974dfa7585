"""Where a result comes from, in words: its angles, its points, its cuts and its correction."""

from catrlab.campaign.calibration import calibration_for
from catrlab.campaign.reader import StoredFile, StoredPart
from catrlab.correction.preparation.angles import unwrapped
from catrlab.correction.record import Record
from catrlab.messages import Template
from catrlab.patterns import Correction, Reals
from catrlab.wording import counted

LEFT_OUT = Template("part-left-out", "It is unfinished and not corrected, so it is left out.")
PART_UNFINISHED = Template("part-unfinished", "It is unfinished, and was not corrected. `catrlab resume` continues it.")


def angles_in_words(planned_deg: Reals, lowest_deg: float | None = None) -> str:
    """The planned angles. If the results lie on another turn, which begins at `lowest_deg`, that comes first."""
    if len(planned_deg) == 1:
        return f"{planned_deg[0]:g}°"
    words = f"{planned_deg.min():zg}° to {planned_deg.max():zg}°"
    if lowest_deg is not None:
        shown_deg = unwrapped(planned_deg, lowest_deg)
        if len(set(shown_deg[shown_deg != planned_deg])) > 1:  # more than the one sample that closes a full turn
            words = f"{shown_deg.min():zg}° to {shown_deg.max():zg}° (the rotator's {words})"
    return f"{len(planned_deg)}, from {words}"


def points_in_words(campaign: StoredFile | StoredPart, *, is_goal_met: bool) -> str:
    points = f"{campaign.points_done} of {campaign.points_total}"
    return f"{points}, as the goal was met" if is_goal_met else points


def made_from(*corrections: Correction) -> str:
    """Such as "7 positions", or "4 to 7 positions" where a goal stopped some planes early."""
    if Record.of(corrections[0]).moving_stage:
        return "two cuts"
    counts = sorted(len(each.positions_mm) for each in corrections)
    most = counted(counts[-1], "position")
    return most if counts[0] == counts[-1] else f"{counts[0]} to {most}"


def which_correction(campaign: StoredPart, correction: Correction | None) -> str:
    """A sentence with the correction's method and settings, whether it is stored, and which others are."""
    if correction is None:
        taken = "the measured cuts, with no correction"
    else:
        settings = "".join(f", {name} = {value}" for name, value in Record.of(correction).options.items())
        origin = "stored" if correction.method in campaign.methods else "made now and not stored"
        taken = f"the {correction.method} correction ({origin}), from {made_from(correction)}{settings}"
    others = [each for each in campaign.methods if correction is None or each != correction.method]
    if not others:
        return f"Took {taken}."
    return f"Took {taken}. --method chooses another of those stored: {', '.join(others)}."


def correction_warnings(stored: StoredFile, method: str, plane_deg: float | None = None) -> list[str]:
    """The warnings of the stored corrections, of parts that have none, and of a calibration that no longer holds."""
    parts = stored.matching(plane_deg)
    made = {each: each.correction(method) for each in parts if method in each.methods}
    found = stored.grouped({each.part: made[each].warnings if each in made else [PART_UNFINISHED()] for each in parts})
    return found + (calibration_for(made)[1] if made else [])
