"""A plane with its correction, and each of its channels, ready to be shown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from catrlab.analysis.beam import BeamFigures
from catrlab.analysis.beam_rows import FigureTable, beam_table, cross_polar_table
from catrlab.analysis.bounded import Bounded
from catrlab.analysis.bounded_cut import BoundedCut
from catrlab.analysis.delay_map import DelayMap, delay_map
from catrlab.analysis.diagnosis import Diagnosis, diagnose
from catrlab.analysis.plane import cross_polar_figures
from catrlab.campaign.reader import StoredFile, StoredPart, empty_error
from catrlab.correction.messages import bound_scope
from catrlab.correction.options import METHODS, Recipe, check_choice
from catrlab.correction.pipeline import Cleaned, apply_method, apply_steps
from catrlab.correction.preparation.angles import in_order, lowest_angle_deg, unwrapped
from catrlab.correction.record import Record
from catrlab.correction.steps.exclusion import excluded_indices
from catrlab.correction.steps.history import DriftRun
from catrlab.correction.steps.step import Load
from catrlab.errors import CorrectionError, FileError
from catrlab.messages import Template
from catrlab.parts import Plane
from catrlab.patterns import Complexes, Correction, Cut, CutSet, Reals, middle_of, to_db
from catrlab.workflows.correct.correct import correct_plane, naming
from catrlab.workflows.correct.loads import kept_loads
from catrlab.workflows.correct.recipe import Choices
from catrlab.workflows.correct.stored_cuts import drift_runs, plane_cuts
from catrlab.workflows.correct.workers import ALONE, Effort
from catrlab.workflows.results.figure_facts import beam_facts, figure_facts
from catrlab.workflows.results.frequencies import frequency_index

NOT_CORRECTED = Template("not-corrected", "Not corrected. {reason}")


@dataclass(frozen=True, eq=False)
class PlaneResults:
    """What a plane's channels share: how they were corrected, and what the co-polar one shows of the range.

    Where there are no `corrections`, `reason` says why.
    """

    file: StoredFile
    parts: Plane[StoredPart]
    corrections: Plane[Correction] | None
    reason: str = ""

    @cached_property
    def channels(self) -> Plane["Results"]:
        return self.parts.map(lambda part: Results(self, part))

    @cached_property
    def record(self) -> Record:
        return Record.of(self.corrections.co if self.corrections else None)

    @cached_property
    def recipe(self) -> Recipe:
        return Recipe() if self.corrections is None else Recipe.behind(self.corrections.co.method, self.record)

    @cached_property
    def _loads(self) -> Plane[Load] | FileError | None:
        """The load that was subtracted, or the error if a correction by release 0.2 names a file that has gone."""
        try:
            return kept_loads(self.file, self.parts.co_only(), self.recipe.method, self.record)
        except FileError as error:
            return error

    @cached_property
    def cleaned(self) -> Cleaned:
        """The co-polar cuts after the correction's steps, as they went into its method."""
        if isinstance(self._loads, FileError):
            raise self._loads
        return apply_steps(plane_cuts(self.parts.co_only(), self._loads), self.recipe).co

    @property
    def why_no_diagnosis(self) -> str:
        """Empty if the range can be diagnosed: the method compared positions, and its input can be rebuilt."""
        if not self.record.compares_positions:
            return self.reason or "It needs a method that compares positions."
        if isinstance(self._loads, FileError):
            return f"It needs the load that was subtracted, which version 0.2 did not keep. {self._loads}"
        return ""

    @property
    def has_diagnosis(self) -> bool:
        return not self.why_no_diagnosis

    def diagnosis(self, index: int) -> Diagnosis:
        if self.record.handedness is None:
            raise CorrectionError(self.why_no_diagnosis)
        cuts = self.cleaned.cuts.gridded.at(index)
        return diagnose(cuts, self.record.handedness, self.recipe.options.source_distance_mm)

    def cross_polar_figures(self, index: int) -> dict[str, dict[str, Bounded]]:
        """Before and after the correction; empty with no cross-polar channel."""
        if self.channels.cross is None:
            return {}
        co, cross = (each.before_and_after(index) for each in self.channels)
        same_sweep = self.parts.co.header.same_sweep
        return {name: cross_polar_figures(co[name], cross[name], same_sweep=same_sweep) for name in co}

    def by_method(self, method: str, indices: list[int]) -> Correction:
        """The co-polar channel by another method at some frequencies, with the same settings and handedness."""
        options = replace(self.recipe.options, handedness=self.record.handedness)
        recipe = replace(self.recipe, method=method, options=options)
        return apply_method(Plane(self.cleaned.at_frequencies(indices)), recipe).co

    @cached_property
    def delay_map(self) -> DelayMap | None:
        """The co-polar central cut against delay, as measured, with the gate used; None if it cannot be gated."""
        co, gate_ns = self.channels.co, self.record.gate_ns
        cut = replace(co.central_cut, angles_deg=unwrapped(co.central_cut.angles_deg, co.lowest_deg))
        try:
            return delay_map(co.campaign.header.frequencies_hz, cut, (gate_ns[0], gate_ns[1]) if gate_ns else None)
        except CorrectionError:
            return None


@dataclass(frozen=True, eq=False)
class Results:
    """One channel of a plane."""

    plane: PlaneResults
    campaign: StoredPart

    @property
    def is_cross(self) -> bool:
        """Whether it is the cross-polar channel of a pair, whose levels are given from the co-polar peak."""
        return self.campaign is self.plane.parts.cross

    @property
    def correction(self) -> Correction | None:
        return self.plane.corrections.of(self.campaign.part.channel) if self.plane.corrections else None

    @property
    def reason(self) -> str:
        """Why there is no correction."""
        return self.plane.reason

    @property
    def warnings(self) -> Sequence[str]:
        return self.correction.warnings if self.correction else [NOT_CORRECTED(reason=self.reason)]

    @cached_property
    def measured(self) -> CutSet:
        return self.campaign.cuts()

    @property
    def drift_runs(self) -> list[DriftRun]:
        return drift_runs(self.plane.parts, self.campaign)

    @cached_property
    def central_cut(self) -> Cut:
        """What an ordinary measurement would have given: the complete cut nearest the middle of the travel."""
        positions_mm = self.campaign.header.positions_mm
        indices = self.campaign.cut_indices(complete_only=True) or self.campaign.cut_indices(complete_only=False)
        indices = sorted(set(indices) - set(excluded_indices(positions_mm, self.plane.recipe.exclude_mm)))
        middle_mm = middle_of(positions_mm)
        return self.campaign.cut(
            min(indices, key=lambda at: (self.campaign.is_moving(at), abs(positions_mm[at] - middle_mm)))
        )

    def frequency_index(self, frequency_ghz: float | None) -> int:
        return frequency_index(self.campaign, frequency_ghz)

    def curve(self, cut: Cut, index: int) -> tuple[Reals, Complexes]:
        """A cut at one frequency, in ascending order on the turn of the pattern."""
        return in_order(cut.angles_at(index), cut.values[:, index], self.lowest_deg)

    @cached_property
    def lowest_deg(self) -> float:
        """Where the turn begins on which all angles are shown, in every cut and at every frequency."""
        if self.correction is not None:
            return float(self.correction.angles_deg.mean()) - 180 - 1e-6
        cut, middle = self.plane.channels.co.central_cut, self.frequency_index(None)
        return lowest_angle_deg(cut.angles_at(middle), cut.values[:, middle])

    def pattern(self, index: int) -> tuple[Reals, Complexes]:
        """The corrected pattern, or without one the central cut."""
        if self.correction is None:
            return self.curve(self.central_cut, index)
        return self.correction.angles_deg, self.correction.pattern[:, index]

    def peak_db(self, index: int) -> float:
        """The co-polar peak, from which the levels of both channels are shown."""
        return float(to_db(self.plane.channels.co.pattern(index)[1]).max())

    def cut(self, index: int, holes_deg: tuple[tuple[float, float], ...] = ()) -> BoundedCut:
        """`pattern` with its bound."""
        if self.correction is None:
            return BoundedCut(*self.pattern(index), holes_deg=holes_deg)
        return BoundedCut.of(self.correction, index, holes_deg)

    def before_and_after(self, index: int) -> dict[str, BoundedCut]:
        """Under "uncorrected", and "corrected" where there is a correction."""
        cuts = {"uncorrected": BoundedCut(*self.curve(self.central_cut, index))}
        return cuts | ({"corrected": self.cut(index)} if self.correction else {})

    def figure_table(self, index: int) -> FigureTable:
        """This channel's figures, before and after the correction, as a table of text."""
        if self.is_cross:
            return cross_polar_table(self.plane.cross_polar_figures(index))
        return beam_table(self.beam_figures(index))

    def beam_figures(self, index: int) -> dict[str, BeamFigures]:
        return {name: cut.beam for name, cut in self.before_and_after(index).items()}

    def summary(self, index: int) -> dict[str, Any]:
        """Beam figures and diagnosis as JSON values. A diagnosis needs several positions, and echoes a sweep."""
        found = self.plane.diagnosis(index) if self.plane.has_diagnosis else None
        delays, polarisation = self.plane.delay_map, self.plane.cross_polar_figures(index)
        echoes = delays and [{**vars(each), "extra_path_m": each.extra_path_m} for each in delays.echoes]
        return {
            "beam": {name: beam_facts(each) for name, each in self.beam_figures(index).items()},
            "polarisation": {name: figure_facts(each) for name, each in polarisation.items()} or None,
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


def load_results(
    stored: StoredFile, part: StoredPart, method: str | None, effort: Effort = ALONE, choices: Choices | None = None
) -> Results:
    """A part with a stored correction, by default the newest. Failing that, one is made with `choices`, in memory."""
    part.require_pattern()
    if not part.points_done:
        raise empty_error(part)
    parts = stored.plane(part.part.plane_deg)
    if part is parts.co or not parts.co.points_done:
        parts = Plane(part)
    return PlaneResults(stored, parts, *_corrections(parts, method, effort, choices or {})).channels.of(
        part.part.channel
    )


def _corrections(
    parts: Plane[StoredPart], method: str | None, effort: Effort, choices: Choices
) -> tuple[Plane[Correction] | None, str]:
    """The corrections, or None and the reason why there are none."""
    if method is not None:
        check_choice("method", method, ("raw", *METHODS))
    if method == "raw":
        return None, "The measured cuts were asked for."
    stored = method or next(reversed(parts.of("cross").methods), None)
    if all(stored in each.methods for each in parts):
        return parts.map(lambda each: each.correction(stored)), ""
    with naming(parts):
        try:
            return correct_plane(parts, {**choices, "method": method}, effort).corrections, ""
        except CorrectionError as error:
            if method is not None:
                raise
            return None, str(error)
