"""Finding the load for a plane's channels: in a campaign taken with one, or kept with an earlier correction."""

from pathlib import Path

from catrlab.campaign.reader import StoredFile, StoredPart, damage_error, open_file
from catrlab.correction.record import Record
from catrlab.correction.steps.leakage import at_frequencies_of
from catrlab.correction.steps.step import Load
from catrlab.errors import CorrectionError
from catrlab.parts import Plane


def read_load(path: Path, part: StoredPart) -> Load:
    """The load's cuts for the channel of `part`: of its own plane if there is one, and else of the first."""
    if path.exists() and path.samefile(part.path):
        raise CorrectionError("A campaign cannot be its own load. Take one with `catrlab run --load`.")
    alike = [each for each in _alike(open_file(path), part) if each.points_done]
    if not alike:
        raise CorrectionError(
            f"{path} has no points in the {part.part.channel}-polar channel. Measure the load with the "
            "campaign's own config."
        )
    if alike[0].damaged:
        raise damage_error(alike[0])
    if alike[0].header.simulated and not part.header.simulated and part.header.origin != "imported":
        raise CorrectionError(f"{path} is simulated, so it says nothing of this range's leakage.")
    return Load(str(path), str(path.resolve()), at_frequencies_of(part.header.frequencies_hz, alike[0].cuts()))


def kept_loads(stored: StoredFile, plane: Plane[StoredPart], method: str, record: Record) -> Plane[Load] | None:
    """The loads that the stored correction by `method` subtracted, if it had any.

    A part that has no such correction yet takes another plane's. Only for a correction by version 0.2 is the load's
    own file read.
    """
    if (path := record.leakage) is None:
        return None
    return plane.map(lambda part: _kept_load(stored, part, method, path))


def _kept_load(stored: StoredFile, part: StoredPart, method: str, path: str) -> Load:
    for each in _alike(stored, part):
        has_it = method in each.corrected_from and Record.from_parameters(each.parameters(method)).leakage == path
        if has_it and (cuts := each.load(method)) is not None:
            return Load(path, path, cuts)
    return read_load(Path(path), part)


def _alike(stored: StoredFile, part: StoredPart) -> list[StoredPart]:
    """The parts of the same channel, that of the same plane first."""
    same_channel = [each for each in stored.parts.values() if each.part.channel == part.part.channel]
    return sorted(same_channel, key=lambda each: each.part != part.part)
