"""How a campaign is to be corrected: its stored [correction] settings, with the user's choices on top.

A new option is a field of `Options` if a method reads it, or of `Recipe` if it acts on the cuts beforehand.
The [correction] key, the flag and the API's argument of the same name then reach it with no further code.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from catrlab.campaign.reader import StoredPart
from catrlab.config.gate import GateRequest
from catrlab.config.settings import CorrectionTable
from catrlab.config.table import parse_toml, validated
from catrlab.correction.options import METHODS, Options, check_choice
from catrlab.correction.steps.time_gate.step import checked_gate
from catrlab.patterns import Correction

Choices = Mapping[str, Any]  # by name; None means "not given"

_OPTIONS = {each.name for each in fields(Options)}


@dataclass(frozen=True)
class Recipe:
    """All that decides a correction, but for the data."""

    options: Options
    method: str = "auto"
    keep_drift: bool = False
    exclude_mm: tuple[float, ...] = ()
    gate: GateRequest = "off"
    leakage: Path | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)

    @classmethod
    def of(cls, choices: Choices) -> Self:
        """From flat names; what is not given has its default."""
        given = {name: value for name, value in choices.items() if value is not None}
        options = Options(**{name: given.pop(name) for name in _OPTIONS & set(given)})
        return cls(options, gate=checked_gate(given.pop("gate", None)), **given)

    @classmethod
    def behind(cls, correction: Correction) -> Self:
        """The recipe that a correction records."""
        recorded = correction.parameters
        return cls.of(
            {
                **{name: value for name, value in recorded.get("options", {}).items() if name in _OPTIONS},
                "method": correction.method,
                "keep_drift": not recorded.get("remove_drift", True),
                "exclude_mm": tuple(recorded.get("excluded_mm", ())),
                "gate": recorded.get("gate"),
                "leakage": Path(recorded["leakage"]) if "leakage" in recorded else None,
            }
        )


def stored_choices(campaign: StoredPart, choices: Choices) -> dict[str, Any]:
    """The keys of the campaign's own [correction] table that are in force, since `choices` lacks them."""
    source = f"the config in {campaign.path}"
    config = parse_toml(campaign.header.config_text, source)
    table = validated(CorrectionTable, config.get("correction", {}), source)
    stored = {name: value for name, value in table if value != CorrectionTable.model_fields[name].default}
    if (choices.get("method") or table.method) == "modal" and "antenna" in config:
        stored.setdefault("aperture_mm", config["antenna"].get("aperture_mm"))
    return {name: value for name, value in stored.items() if choices.get(name) is None}
