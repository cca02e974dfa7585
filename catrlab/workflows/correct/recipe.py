"""How a campaign is to be corrected: its stored [correction] settings, with the user's choices on top."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from catrlab.campaign.reader import StoredPart
from catrlab.config.settings import CorrectionTable
from catrlab.config.table import validated
from catrlab.correction.options import Recipe

Choices = Mapping[str, Any]  # the names in `Recipe` and `Options`, and "leakage"; None means "not given"


def recipe_and_load(choices: Choices) -> tuple[Recipe, Path | None]:
    return Recipe.of({**choices, "leakage": None}), choices.get("leakage")


def stored_choices(campaign: StoredPart, choices: Choices) -> dict[str, Any]:
    """The keys of the campaign's own [correction] table that are in force, since `choices` lacks them."""
    config = campaign.header.config
    table = validated(CorrectionTable, config.get("correction", {}), f"the config in {campaign.path}")
    stored = {name: value for name, value in table if value != CorrectionTable.model_fields[name].default}
    if (choices.get("method") or table.method) == "modal" and "antenna" in config:
        stored.setdefault("aperture_mm", config["antenna"].get("aperture_mm"))
    return {name: value for name, value in stored.items() if choices.get(name) is None}
