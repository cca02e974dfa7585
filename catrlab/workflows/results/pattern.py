"""A campaign with its correction, ready to be shown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from catrlab.analysis.beam import BeamFigures, beam_figures, in_one_piece
from catrlab.analysis.beam_rows import FigureTable, beam_table, cross_polar_table
from catrlab.analysis.delay_map import DelayMap, delay_map
from catrlab.analysis.diagnosis import Diagnosis, diagnose
from catrlab.campaign.reader import StoredPart, empty_error
from catrlab.correction.engine import correct_cuts
from catrlab.correction.messages import bound_scope
from catrlab.correction.options import METHODS, check_choice
from catrlab.correction.preparation.angles import in_order, unwrapped
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Correction, Cut, CutSet, Reals, middle_of, to_db
from catrlab.workflows.correct.conditioning import condition, excluded_cuts
from catrlab.workflows.correct.correct import correct_plane, name_of
from catrlab.workflows.correct.recipe import Choices, Recipe
from catrlab.workflows.correct.workers import ALONE, Effort
from catrlab.workflows.results.frequencies import frequency_index


@dataclass(frozen=True, eq=False)
class Results:
    """One plane and channel. Where there is no correction, `reason` says why.

    A cross-polar channel has the results of its plane's co-polar one as `co`.
    """

    campaign: StoredPart
    correction: Correction | None
    reason: str = ""
    co: "Results | None" = None

    @cached_property
    def measured(self) -> CutSet:
        return self.campaign.cuts()

    @cached_property
    def recipe(self) -> Recipe:
        return Recipe.of({}) if self.correction is None else Recipe.behind(self.correction)

    @cached_property
    def conditioned(self) -> CutSet:
        co = None if self.co is None else condition(self.co.campaign, self.recipe)
        return condition(self.campaign, self.recipe, co).measured

    @property
    def compares_positions(self) -> bool:
        """Whether the correction used the stage, and the cuts that it saw can be made again for a closer study."""
        load = self.recipe.leakage
        return (
            self.correction is not None and "handedness" in self.correction.parameters and (not load or load.exists())
        )

    @cached_property
    def delay_map(self) -> DelayMap | None:
        """Of the co-polar central cut as measured, with the gate that was used; None where it cannot be gated."""
        if self.co is not None:
            return self.co.delay_map
        gate_ns = self.correction.parameters.get("gate_ns") if self.correction else None
        cut = self.central_cut
        if self.correction is not None:
            cut = replace(cut, angles_deg=unwrapped(cut.angles_deg, self._lowest_deg))
        try:
            return delay_map(self.campaign.header.frequencies_hz, cut, gate_ns and tuple(gate_ns))
        except CorrectionError:
            return None

    @cached_property
    def central_cut(self) -> Cut:
        """What an ordinary measurement would have given: the complete cut nearest the middle of the travel."""
        indices = self.campaign.cut_indices(complete_only=True) or self.campaign.cut_indices(complete_only=False)
        indices = sorted(set(indices) - set(excluded_cuts(self.campaign, self.recipe)))
        positions_mm = self.campaign.header.positions_mm
        middle_mm = middle_of(positions_mm)
        return self.campaign.cut(
            min(indices, key=lambda at: (self.campaign.is_moving(at), abs(positions_mm[at] - middle_mm)))
        )

    def frequency_index(self, frequency_ghz: float | None) -> int:
        return frequency_index(self.campaign, frequency_ghz)

    def curve(self, cut: Cut, index: int) -> tuple[Reals, Complexes]:
        """A cut in one piece, on the same turn as the corrected pattern."""
        if self.correction is None:
            return in_one_piece(cut.angles_at(index), cut.values[:, index])
        return in_order(cut.angles_at(index), cut.values[:, index], self._lowest_deg)

    @property
    def _lowest_deg(self) -> float:
        """Where the turn begins on which the pattern is shown."""
        return float(self.pattern(0)[0].mean()) - 180 - 1e-6

    def pattern(self, index: int) -> tuple[Reals, Complexes]:
        """The corrected pattern, or without one the central cut."""
        if self.correction is None:
            return self.curve(self.central_cut, index)
        return self.correction.angles_deg, self.correction.pattern[:, index]

    def peak_db(self, index: int) -> float:
        """The co-polar peak, from which the levels of both channels are shown."""
        return float(to_db((self.co or self).pattern(index)[1]).max())

    def figure_table(self, index: int) -> FigureTable:
        """`beam_figures` as people read them."""
        figures = self.beam_figures(index)
        return beam_table(figures) if self.co is None else cross_polar_table(figures, self.peak_db(index))

    def beam_figures(self, index: int) -> dict[str, BeamFigures]:
        """Under "uncorrected", and "corrected" where there is a correction."""
        figures = {"uncorrected": beam_figures(*self.curve(self.central_cut, index))}
        if (correction := self.correction) is not None:
            bound = None if correction.error_bound is None else correction.error_bound[:, index]
            figures["corrected"] = beam_figures(*self.pattern(index), correction.correctable[:, index], bound)
        return figures

    def diagnosis(self, index: int) -> Diagnosis:
        if self.correction is None:
            raise CorrectionError(self.reason)
        parameters = self.correction.parameters
        distance_mm = parameters["options"].get("source_distance_mm")
        return diagnose(self.conditioned, index, parameters["handedness"], distance_mm)

    def summary(self, index: int) -> dict[str, Any]:
        """Beam figures and diagnosis as JSON values. A diagnosis needs several positions, and echoes a sweep."""
        found = self.diagnosis(index) if self.compares_positions else None
        echoes = self.delay_map and [{**vars(e), "extra_path_m": e.extra_path_m} for e in self.delay_map.echoes]
        return {
            "beam": {name: vars(each) for name, each in self.beam_figures(index).items()},
            "error_bound_note": bound_scope(self.correction),
            "echoes": echoes,
            "diagnosis": found
            and {
                "frequency_ghz": found.frequency_hz / 1e9,
                "sources": [vars(each) for each in found.sources],
                "ripple_db": found.ripple_db,
                "ripple_deg": found.ripple_deg,
                "angle_deg": found.angles_deg.tolist(),
                "reflectivity_db": found.reflectivity_db.round(2).tolist(),
            },
        }

    def by_method(self, method: str, indices: list[int]) -> Correction:
        """Another method at some frequencies, with the same options and handedness; made now, and not stored."""
        assert self.correction is not None
        options = replace(self.recipe.options, handedness=self.correction.parameters["handedness"])
        return correct_cuts(self.conditioned.at_frequencies(indices), method, options)


def load_results(
    campaign: StoredPart, method: str | None, effort: Effort = ALONE, choices: Choices | None = None
) -> Results:
    """The stored correction, by default the newest. If none is stored, one is made with `choices`, and not stored."""
    if not campaign.points_done:
        raise empty_error(campaign)
    channels = [campaign.co, campaign] if campaign.co and campaign.co.points_done else [campaign]
    corrections, reason = _corrections(channels, method, effort, choices or {})
    results = None
    for each, correction in zip(channels, corrections, strict=True):
        results = Results(each, correction, reason, co=results)
    assert results is not None
    return results


def _corrections(
    channels: list[StoredPart], method: str | None, effort: Effort, choices: Choices
) -> tuple[Sequence[Correction | None], str]:
    """Or the reason why there are none."""
    if method is not None:
        check_choice("method", method, ("raw", *METHODS))
    if method == "raw":
        return [None] * len(channels), "The measured cuts were asked for."
    stored = method or next(reversed(channels[-1].methods), None)
    if all(stored in each.methods for each in channels):
        return [each.correction(stored) for each in channels], ""
    try:
        return correct_plane(channels, {**choices, "method": method}, effort), ""
    except CorrectionError as error:
        if method is not None:
            raise
        return [None] * len(channels), str(error).removeprefix(f"{name_of(channels)}: ")
