"""Finding, in a campaign taken with a load, the leakage of a plane and channel."""

from pathlib import Path

from catrlab.campaign.reader import StoredPart, damage_error, open_file
from catrlab.errors import CorrectionError
from catrlab.patterns import CutSet


def load_cuts(path: Path, campaign: StoredPart) -> CutSet:
    """The load's cuts for the channel of `campaign`: of its own plane if there is one, and else of the first."""
    if path.exists() and path.samefile(campaign.path):
        raise CorrectionError("A campaign cannot be its own load. Take one with `catrlab run --load`.")
    alike = [each for each in open_file(path).parts.values() if each.part.channel == campaign.part.channel]
    alike = [each for each in alike if each.points_done]
    if not alike:
        raise CorrectionError(
            f"{path} has no points in the {campaign.part.channel}-polar channel. Measure the load with the "
            "campaign's own config."
        )
    load = next((each for each in alike if each.part == campaign.part), alike[0])
    if load.damaged:
        raise damage_error(load)
    if load.header.simulated and not campaign.header.simulated and campaign.header.origin != "imported":
        raise CorrectionError(f"{path} is simulated, so it says nothing of this range's leakage.")
    return load.cuts()
