"""All planes and channels of a campaign with their corrections, and the gain calibration that suits them."""

from dataclasses import dataclass, field

import numpy as np

from catrlab.analysis.beam import beam_figures
from catrlab.analysis.bounded_cut import BoundedCut, holes_deg
from catrlab.analysis.compliance import GainOffset
from catrlab.campaign.calibration import Calibration, Patterns, calibration_for, not_calibrated
from catrlab.campaign.reader import StoredFile, StoredPart, empty_error
from catrlab.campaign.schema import Header
from catrlab.correction.messages import bound_scope
from catrlab.correction.steps.time_gate.delays import FEWEST_FREQUENCIES
from catrlab.errors import FileError
from catrlab.parts import Part, planes_of
from catrlab.patterns import Reals
from catrlab.workflows.correct.recipe import Choices
from catrlab.workflows.correct.workers import ALONE, Effort
from catrlab.workflows.results.pattern import Results, load_results
from catrlab.workflows.results.provenance import LEFT_OUT

# A gap between measured angles is a hole if it is wider than both of these.
_WIDEST_GAP_STEPS = 2.5  # angle steps, so that one missing sample is bridged. Chosen by judgement
_WIDEST_GAP_BEAMWIDTHS = 0.9  # beamwidths. Derived: about λ/D, the coarsest step that still fixes a complex pattern


@dataclass(frozen=True, eq=False)
class AntennaTest:
    """The results of a whole campaign, or of one plane.

    `results` lacks the `unfinished` parts. `stale` holds the warning if a stored calibration no longer applies.
    """

    stored: StoredFile
    results: dict[Part, Results]
    unfinished: list[Part]
    calibration: Calibration | None
    stale: list[str]
    _cuts: dict[tuple[Part, int], BoundedCut] = field(default_factory=dict)
    _holes_deg: dict[Part, tuple[tuple[float, float], ...]] = field(default_factory=dict)

    @property
    def header(self) -> Header:
        return self.stored.first.header

    @property
    def frequencies_ghz(self) -> Reals:
        return self.header.frequencies_hz / 1e9

    @property
    def planes_deg(self) -> list[float]:
        """The planes that have a co-polar pattern."""
        return planes_of(part for part in self.results if part.channel == "co")

    @property
    def patterns(self) -> Patterns:
        return {each.campaign: each.correction for each in self.results.values()}

    @property
    def method(self) -> str:
        return " and ".join(dict.fromkeys(each.method if each else "raw" for each in self.patterns.values()))

    @property
    def bound_note(self) -> str | None:
        return " ".join(dict.fromkeys(filter(None, map(bound_scope, self.patterns.values())))) or None

    @property
    def polarisation_note(self) -> str:
        if not self.header.same_sweep:
            return (
                "There are no circular components and no axial ratio: the channels are not known to share their "
                "sweeps, so the phase between them is unknown."
            )
        return (
            "The circular components and the axial ratio take the two receivers to be equal in gain and phase. Right "
            "and left change places if the cross-polar port is reversed."
        )

    @property
    def warnings(self) -> list[str]:
        """The warnings of every correction and of the calibration, each once."""
        by_part = {part: each.warnings for part, each in self.results.items()}
        found = self.stored.grouped(by_part | {part: [LEFT_OUT()] for part in self.unfinished})
        return [*found, *self.stale, *(self.calibration.warnings if self.calibration else ())]

    def require_calibration(self, needed_by: str, part: Part | None = None) -> Calibration:
        if self.calibration is None or (part is not None and part not in self.results):
            raise not_calibrated(needed_by, self.stored.path, self.stale)
        return self.calibration

    def require_plane(self, plane_deg: float) -> None:
        if plane_deg not in self.planes_deg:
            raise FileError(f"{self.stored.path} has no co-polar pattern in plane {plane_deg:g}° to count levels from.")

    def offset(self, index: int) -> GainOffset | None:
        if (found := self.calibration) is None:
            return None
        return GainOffset(float(found.offset_db[index]), float(found.uncertainty_db[index]))

    def cut(self, part: Part, index: int) -> BoundedCut:
        """The corrected pattern at one frequency, or without one the central cut."""
        if (part, index) not in self._cuts:
            if self._cuts and next(iter(self._cuts))[1] != index:
                self._cuts.clear()  # one frequency at a time, so that memory stays flat
            self._cuts[part, index] = self.results[part].cut(index, self._holes(part))
        return self._cuts[part, index]

    def _holes(self, part: Part) -> tuple[tuple[float, float], ...]:
        """The spans that an imported cut lacks. A correction's even grid runs through them, so it hides them."""
        if part not in self._holes_deg:
            results, top = self.results[part], int(self.frequencies_ghz.argmax())
            grid_deg, cuts = results.pattern(top)[0], [results.central_cut]
            if (made := results.correction) is not None:
                cuts = [c for c in results.measured.cuts if np.isclose(made.positions_mm, c.position_mm).any()]
            width_deg = beam_figures(*results.plane.channels.co.pattern(top)).half_power_width_deg or 0.0
            step_deg = float(np.median(np.diff(grid_deg))) if len(grid_deg) > 1 else 0.0
            widest_deg = max(_WIDEST_GAP_STEPS * step_deg, _WIDEST_GAP_BEAMWIDTHS * width_deg)
            found = {hole for cut in cuts for hole in holes_deg(results.curve(cut, top)[0], widest_deg)}
            self._holes_deg[part] = tuple(found)
        return self._holes_deg[part]


def load_antenna_test(
    stored: StoredFile,
    method: str | None,
    effort: Effort = ALONE,
    plane_deg: float | None = None,
    choices: Choices | None = None,
) -> AntennaTest:
    """Load every plane, or one, by default with the newest correction that they all have.

    `choices` apply where a correction has to be made.
    """
    stored.first.require_pattern()
    method = method or (next(reversed(stored.methods), None) if plane_deg is None else None)
    found: dict[Part, Results] = {}
    for plane in stored.planes_matching(plane_deg):
        channels = [each for each in plane if each.points_done]
        # Leave out a part that is unfinished and uncorrected, unless there would be nothing else to show.
        while channels and not (channels[-1].is_complete or channels[-1].methods):
            if not found and (len(channels) == 1 or channels[-1].header.same_sweep):
                break
            channels.pop()
        if channels:
            results = load_results(stored, channels[-1], method, effort, choices)
            found.update({each.campaign.part: each for each in results.plane.channels})
    if not found:
        raise empty_error(stored.select(plane_deg))
    unfinished = [each.part for each in stored.matching(plane_deg) if each.part not in found]
    patterns = {each.campaign: each.correction for each in found.values()}
    return AntennaTest(stored, found, unfinished, *calibration_for(patterns))


def how_to_bound(campaign: StoredPart, *, is_standard: bool = False) -> str:
    """What would give this campaign's pattern an error bound. `--method` does not choose a standard's correction."""
    if not is_standard and "auto" in campaign.methods and campaign.correction("auto").error_bound is not None:
        return "The stored auto correction has one: use --method auto."
    if len(campaign.header.positions_mm) > 1:
        return f"The method auto gives one: run `catrlab correct {campaign.path} --method auto`."
    if len(campaign.header.frequencies_hz) >= FEWEST_FREQUENCIES:
        return f"A time gate gives a single cut one: run `catrlab correct {campaign.path} --method auto --gate auto`."
    return f"It takes several positions, or a sweep of {FEWEST_FREQUENCIES} frequencies or more for a time gate."
