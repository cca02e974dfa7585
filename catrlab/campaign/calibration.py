"""A campaign's gain calibration, which holds only for the patterns that it was made for."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path, PureWindowsPath

import numpy as np

from catrlab.campaign.checksums import checksum
from catrlab.campaign.opening import reading
from catrlab.campaign.stored import StoredPart
from catrlab.campaign.warning_codes import read_warnings
from catrlab.errors import FileError
from catrlab.messages import Template
from catrlab.patterns import Correction, Reals

Patterns = Mapping[StoredPart, Correction | None]  # None stands for the measured cuts

GROUP = "calibration"
ARRAYS = {
    "offset_db": "Add it to a level in dB to get dBi",
    "standard_gain_dbi": "From the standard's table",
    "standard_bound_db": "95 % bound on the standard's corrected peak; NaN where it has none",
    "table_uncertainty_db": "From the standard's table; 0 where it gives none",
}

OUT_OF_DATE = Template(
    "calibration-out-of-date",
    "The gain calibration was made for earlier data or another correction, so there is no dBi. Calibrate again with "
    "`catrlab gain {path} --standard {standard} --standard-gain {table}`.",
)
FOR_OTHER_METHOD = Template(
    "calibration-for-other-method",
    "The gain calibration was made for the {method} correction, so there is no dBi. Use --method {method}, or "
    "calibrate again with `catrlab gain {path} --standard {standard} --standard-gain {table}`.",
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The arrays are by frequency. `made_for` has a fingerprint of each part's pattern, by the part's group."""

    offset_db: Reals
    standard_gain_dbi: Reals
    standard_bound_db: Reals
    table_uncertainty_db: Reals
    standard: str
    table: str
    method: str
    made_for: dict[str, int]
    notes: list[str]
    warnings: list[str]

    @property
    def uncertainty_db(self) -> Reals:
        """The 95 % uncertainty of `offset_db`: √(standard_bound_db² + table_uncertainty_db²)."""
        return np.hypot(self.standard_bound_db, self.table_uncertainty_db)

    @property
    def table_name(self) -> str:
        """The gain table's file name, from a Windows or a POSIX path."""
        return PureWindowsPath(self.table).name

    def suits(self, patterns: Patterns) -> bool:
        return fingerprints(patterns).items() <= self.made_for.items()


ATTRIBUTES = [each.name for each in fields(Calibration) if each.name not in ARRAYS]


def fingerprints(patterns: Patterns) -> dict[str, int]:
    """A checksum of each part's pattern. New data or another correction can change the level, and so changes it."""
    return {
        each.header.group_of(each.part): checksum([each.raw[each.done] if made is None else made.pattern])
        for each, made in patterns.items()
    }


def stored_calibration(path: Path) -> Calibration | None:
    """The stored calibration, even if it is out of date."""
    with reading(path) as file:
        if GROUP not in file:
            return None
        group = file[GROUP]
        return Calibration(
            **{name: group[name][()] for name in ARRAYS},
            **{name: json.loads(group.attrs[name]) for name in ATTRIBUTES if name != "warnings"},
            warnings=list(read_warnings(group)),
        )


def calibration_for(patterns: Patterns) -> tuple[Calibration | None, list[str]]:
    """The calibration if it was made for these very patterns. If it was made for others, a warning instead."""
    campaign, correction = next(iter(patterns.items()))
    found = stored_calibration(campaign.path)
    if found is None or found.suits(patterns):
        return found, []
    is_other_method = found.method != (correction.method if correction else "raw")
    files = {"path": str(campaign.path), "standard": found.standard, "table": found.table}
    if is_other_method and found.method in campaign.methods:
        return None, [FOR_OTHER_METHOD(method=found.method, **files)]
    return None, [OUT_OF_DATE(**files)]


def not_calibrated(needed_by: str, path: Path, stale: list[str]) -> FileError:
    """The error for an output that needs dBi. `stale` holds the warnings of `calibration_for`."""
    advice = " ".join(stale) or f"{path} is not calibrated: `catrlab gain` does that."
    return FileError(f"{needed_by} needs the gain in dBi. {advice}")
