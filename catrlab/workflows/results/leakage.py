"""A campaign that was measured with a load in the antenna's place: the range's leakage, as measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from catrlab.campaign.reader import StoredFile, StoredPart, empty_error
from catrlab.parts import Part
from catrlab.patterns import CutSet, Reals, to_db
from catrlab.wording import quoted
from catrlab.workflows.results.frequencies import frequency_index

FIGURE_NAMES = {"steady_db": "Steady part", "varying_db": "Varying part", "highest_db": "Highest sample"}
MEANING = (
    "Levels are on the analyser's own scale. The steady part is the mean over the angles of a cut. The varying part "
    "is the rest: noise, and any leakage that changes with angle."
)


@dataclass(frozen=True, eq=False)
class Leakage:
    """One channel of a load's campaign."""

    campaign: StoredPart

    def __post_init__(self) -> None:
        if not self.campaign.points_done:
            raise empty_error(self.campaign)

    @cached_property
    def measured(self) -> CutSet:
        return self.campaign.cuts()

    @cached_property
    def levels_db(self) -> dict[str, Reals]:
        """By frequency, under the keys of `FIGURE_NAMES`.

        With m the complex mean of a cut's values v over its angles, the steady part is 10 log10 mean |m|², and the
        varying part is 10 log10 mean |v - m|², both averaged over the cuts.
        """
        cuts = [cut.values for cut in self.measured.cuts]
        return {
            "steady_db": to_db(np.sqrt(np.mean([np.abs(each.mean(axis=0)) ** 2 for each in cuts], axis=0))),
            "varying_db": to_db(np.sqrt(np.mean([each.var(axis=0) for each in cuts], axis=0))),
            "highest_db": to_db(np.abs(np.concatenate(cuts)).max(axis=0)),
        }

    def summary(self, frequency_ghz: float | None) -> dict[str, Any]:
        """JSON values at the nearest frequency, or the middle one. The keys are part of the command line's contract."""
        index = frequency_index(self.campaign, frequency_ghz)
        return {
            **self.campaign.part._asdict(),
            "frequency_ghz": float(self.measured.frequencies_hz[index]) / 1e9,
            **{name: round(float(each[index]), 2) for name, each in self.levels_db.items()},
        }


def leakage_facts(stored: StoredFile, frequency_ghz: float | None) -> list[dict[str, Any]]:
    """`Leakage.summary` of each part that has been begun."""
    return [Leakage(each).summary(frequency_ghz) for each in stored.parts.values() if each.points_done]


def figure_table(stored: StoredFile, frequencies_ghz: Sequence[float | None]) -> tuple[list[str], list[list[str]]]:
    """The titles and rows of `leakage_facts` at these frequencies, as text."""
    rows = [
        [
            f"{each['frequency_ghz']:.9g} GHz",
            str(Part(each["plane_deg"], each["channel"])),
            *(f"{each[name]:.1f} dB" for name in FIGURE_NAMES),
        ]
        for frequency_ghz in frequencies_ghz
        for each in leakage_facts(stored, frequency_ghz)
    ]
    return ["Frequency", "Channel", *FIGURE_NAMES.values()], rows


def how_to_subtract(stored: StoredFile) -> str:
    return f"Subtract this leakage with: catrlab correct FILE.h5 --leakage {quoted(stored.path)}"
