"""The stored cuts that a resume is to measure again."""

from collections.abc import Sequence
from dataclasses import dataclass

from catrlab.campaign.reader import StoredFile
from catrlab.errors import FileError
from catrlab.parts import Part


@dataclass(frozen=True)
class Redo:
    """The cuts at these positions: of every part, or only of this plane and channel."""

    positions_mm: Sequence[float] = ()
    plane_deg: float | None = None
    channel: str | None = None

    def cuts(self, stored: StoredFile) -> dict[Part, list[int]]:
        """By part. Two channels that share their sweeps go together."""
        first, cuts = stored.first, set()
        if not self.positions_mm and (self.plane_deg is not None or self.channel is not None):
            raise FileError("A plane or a channel only narrows what is measured again. Give --redo as well.")
        for position_mm in self.positions_mm:
            if (cut := first.cut_at(position_mm)) is None:
                planned = ", ".join(f"{each:g}" for each in first.header.positions_mm)
                raise FileError(f"{stored.path} has no cut at {position_mm:g} mm to redo, only at {planned} mm.")
            cuts.add(cut)
        chosen = stored.matching(self.plane_deg, self.channel) if cuts else []
        return {part: sorted(cuts) for each in chosen for part in first.header.swept_with(each.part)}

    def __str__(self) -> str:
        """As options of `catrlab resume`."""
        options = [f"--redo {each:g}" for each in self.positions_mm]
        options += [] if self.plane_deg is None else [f"--plane-deg {self.plane_deg:g}"]
        return " ".join([*options, *([f"--channel {self.channel}"] if self.channel else [])])


NOTHING = Redo()
