"""What the user asked `info`, `plot` or `report` to show."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING

from catrlab.cli.terminal import conditions, given_options
from catrlab.errors import CatrlabError

if TYPE_CHECKING:
    from catrlab.campaign.reader import StoredFile, StoredPart

_FOR_ANY_SCAN = ("stored", "frequency_ghz", "plane_deg", "force")


@dataclass(frozen=True)
class Request:
    """A campaign and the command's options. Each field is named after its option."""

    stored: "StoredFile"
    frequency_ghz: float | None = None
    plane_deg: float | None = None
    channel: str | None = None
    force: bool = False
    limit: list[str] | None = None
    diagnose: bool = False
    method: str | None = None
    over_frequency: bool = False
    polarisation: bool = False
    polar: bool = False
    floor_db: float | None = None
    dbi: bool = False
    mask: Path | None = None
    decimal: str | None = None
    reference: Path | None = None
    reference_frequency_ghz: list[str] | None = None
    reference_phi_deg: float | None = None
    reference_where: list[str] | None = None

    @property
    def part(self) -> "StoredPart":
        return self.stored.select(self.plane_deg, self.channel)

    @property
    def zone_limits(self) -> dict[str, float | str]:
        return conditions("--limit", self.limit, "ripple_db=0.3")

    def refuse_all_but(self, *allowed: str, because: str) -> None:
        """Refuse the first option that this kind of scan has no use for. `because` says what the campaign is."""
        others = (each.name for each in fields(self) if each.name not in (*_FOR_ANY_SCAN, *allowed))
        if given := given_options({name: getattr(self, name) for name in others}):
            option, use = "--" + given[0].replace("_", "-"), "a probe scan" if given[0] == "limit" else "a pattern"
            raise CatrlabError(f"{self.stored.path} {because}, and {option} is for {use}. Leave it out.")
