"""The two-cut array: one cut in place, and one with the stage following the angle (see `two_cut_track.py`).

    F = (t P₁ − P₂ / g) / (t − 1),    t = exp(±j k d sin α)

t is the stray wave's phasor in the second cut relative to the first, at the displacement d. g is the second cut's
complex gain at that displacement.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.polynomial import Chebyshev

from catrlab.correction.engine import Task
from catrlab.correction.estimate import Estimate
from catrlab.correction.methods.two_cut_track import can_null, stray_turns
from catrlab.correction.options import Options
from catrlab.correction.preparation import angles
from catrlab.correction.preparation.gridded import Gridded, Layout, OneFrequency
from catrlab.correction.preparation.main_beam import Beam, find_beam
from catrlab.correction.record import Record
from catrlab.correction.steps.step import ChannelCuts, on_one_grid
from catrlab.errors import CorrectionError
from catrlab.messages import Message, Template
from catrlab.parts import Plane
from catrlab.patterns import Complexes, Correction, Cut, CutSet, Flags, Reals, to_db, wavelength_mm

# Chosen by judgement.
_CALIBRATION_LEVEL = 0.3  # amplitude relative to the peak, above which samples measure the gain g
_HIGHEST_DEGREE = 8  # of the polynomial in displacement that is fitted to g's phase
_MIN_DISPLACEMENTS = 5  # distinct ones within the main beam, for that fit to be trusted
_MAX_EXTRAPOLATION = 0.1  # share of the displacements' range that may lie outside those measured in the beam
_LEVEL_CHANGE_DB = 0.5  # rms change of g's level across the beam, above which the user is warned
_WIDE_BEAM_DEG = 15.0  # half-power width above which the user is warned

UNSIGNED = Template(
    "two-cut-unsigned",
    "The displacements suit the middle of the band. Away from it the null needs the handedness, which two "
    "cuts cannot show, so fewer angles are correctable. Give --handedness 1 or -1 if you know it.",
)
UNCALIBRATED = Template(
    "two-cut-uncalibrated",
    "The main beam was not measured over all the stage's displacements, so a phase that changes along "
    "the stage stays in the result. Use a finer angle step, and keep the beam at 0°.",
)
BEAM_MOVES = Template(
    "two-cut-beam-moves",
    "The main beam changes as the stage moves, as with a source at a finite distance or a stage that yaws. "
    "The virtual array does not allow for that; measure at fixed positions instead.",
)
WIDE_BEAM = Template(
    "two-cut-wide-beam",
    "The beam is wide, and the virtual array's null is narrow, so much of the stray signal stays. "
    "Measure at fixed positions instead.",
)


@dataclass(frozen=True, eq=False)
class TwoCutArray:
    """`moved_mm` is the stage's displacement in the second cut, at each angle of the grid."""

    plane: Plane[Gridded]
    moved_mm: Reals
    handedness: int | None

    @classmethod
    def set_up(cls, cuts: Plane[ChannelCuts], options: Options, steps: Record) -> Self:
        follows = "In the second cut the stage followed the angle"
        if options.source_distance_mm is not None:
            raise CorrectionError(
                f"{follows}, and the virtual array needs a plane wave. Leave out the source's distance."
            )
        if any(sorted(map(_moves, each.measured.cuts)) != [False, True] for each in cuts):
            raise CorrectionError(f"{follows}, so it can only be corrected together with the whole of the first.")
        by_position = on_one_grid(cuts)
        plane = by_position.map(_fixed_cut_first)
        return cls(plane, _displacements_on_grid(plane.co.measured, plane.co.layout), options.handedness)

    def tasks(self) -> Iterator[Task]:
        for index in range(len(self.plane.co.measured.frequencies_hz)):
            yield partial(_estimates, self.plane.map(partial(Gridded.at, index=index)), self.moved_mm, self.handedness)

    def described(self, correction: Correction, cuts: Gridded) -> Correction:
        note = f"In the second cut the stage followed the angle, by up to {np.abs(self.moved_mm).max():.3g} mm."
        return replace(correction, parameters={"moving_stage": True}, notes=(note,))


def _moves(cut: Cut) -> bool:
    return cut.track_mm is not None


def _fixed_cut_first(cuts: Gridded) -> Gridded:
    return Gridded(replace(cuts.measured, cuts=tuple(sorted(cuts.measured.cuts, key=_moves))), cuts.layout)


def _displacements_on_grid(measured: CutSet, layout: Layout) -> Reals:
    fixed, moving = measured.cuts
    assert moving.track_mm is not None
    angles_deg = angles.unwrapped(moving.angles_at(len(measured.frequencies_hz) // 2), layout.lowest_deg)
    order = np.argsort(angles_deg)
    return np.asarray(np.interp(layout.grid_deg, angles_deg[order], moving.track_mm[order]) - fixed.position_mm)


def _estimates(cuts: Plane[OneFrequency], moved_mm: Reals, handedness: int | None) -> Plane[Estimate]:
    """One frequency. The cross-polar channel takes the co-polar one's gains and nulls."""
    grid_deg, co = cuts.co.layout.grid_deg, cuts.co.turning_cuts
    beam = find_beam(grid_deg, co[:1])
    cuts.co.refuse_holes(beam)
    wavelength = wavelength_mm(cuts.co.frequency_hz)
    turns = stray_turns((handedness or 1) * moved_mm, grid_deg - beam.centre_deg, wavelength, beam.width_deg)
    correctable = can_null(turns, knows_handedness=handedness is not None)
    gains, warnings = _gains(co, moved_mm, beam, correctable)
    if handedness is None and correctable.sum() < 0.5 * can_null(turns, knows_handedness=True).sum():
        warnings.append(UNSIGNED())
    turns = np.where(correctable & (handedness is not None), turns, -1)

    def estimate(single: OneFrequency) -> Estimate:
        first, second = single.cuts
        return Estimate((turns * first - second / gains) / (turns - 1), correctable=correctable, warnings=warnings)

    return cuts.map(estimate)


def _gains(cuts: Complexes, moved_mm: Reals, beam: Beam, used: Flags) -> tuple[Complexes, list[Message]]:
    """The second cut's gain over the first's at each angle, from the main beam; and warnings about it."""
    levels = np.abs(cuts[0])
    rows = np.flatnonzero(levels > _CALIBRATION_LEVEL * levels.max())
    rows = rows[np.argsort(moved_mm[rows])]
    ratios, at_mm, weights = cuts[1, rows] / cuts[0, rows], moved_mm[rows], levels[rows]
    places = len(np.unique(at_mm.round(2)))
    degree = min(2 * (places - 1) // 3, _HIGHEST_DEGREE)
    phase = Chebyshev.fit(at_mm, np.unwrap(np.angle(ratios)), degree, domain=(at_mm[0] - 0.01, at_mm[-1]), w=weights)
    within_mm = np.clip(moved_mm, at_mm[0], at_mm[-1])
    size = np.average(np.abs(ratios), weights=weights**2)
    beyond_mm = np.abs(moved_mm - within_mm)[used].max(initial=0)
    conditions = {
        UNCALIBRATED: places < _MIN_DISPLACEMENTS or beyond_mm > _MAX_EXTRAPOLATION * np.ptp(moved_mm),
        BEAM_MOVES: np.sqrt(np.average(to_db(ratios / size) ** 2, weights=weights**2)) > _LEVEL_CHANGE_DB,
        WIDE_BEAM: beam.width_deg > _WIDE_BEAM_DEG,
    }
    return size * np.exp(1j * phase(within_mm)), [warning() for warning, holds in conditions.items() if holds]
