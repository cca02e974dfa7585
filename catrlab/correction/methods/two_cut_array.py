"""Correcting a virtual array of two cuts: one in place, and one with the stage following the angle."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev

from catrlab.correction import messages
from catrlab.correction.methods.two_cut_track import can_null, stray_turns
from catrlab.correction.options import Options
from catrlab.correction.preparation import angles
from catrlab.correction.preparation.main_beam import Beam, find_beam
from catrlab.correction.preparation.prepared import (
    Layout,
    checked_and_sorted,
    on_grid,
    one_frequency,
    refuse_holes,
    resampled,
)
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Correction, Cut, CutSet, Flags, Reals, to_db, wavelength_mm

METHOD = "virtual-array"
_STRONG = 0.3  # of the peak: the samples that measure the phase
_HIGHEST_DEGREE = 8
_LEVEL_CHANGE_DB = 0.5
_WIDE_BEAM_DEG = 15.0
_WARNINGS = {
    "unsigned": "The displacements suit the middle of the band. Away from it the null needs the handedness, which two "
    "cuts cannot show, so fewer angles are correctable. Give --handedness 1 or -1 if you know it.",
    "uncalibrated": "The main beam was not measured over all the stage's displacements, so a phase that changes along "
    "the stage stays in the result. Use a finer angle step, and keep the beam at 0°.",
    "moves": "The main beam changes as the stage moves, as with a source at a finite distance or a stage that yaws. "
    "The virtual array does not allow for that; measure at fixed positions instead.",
    "wide": "The beam is wide, and the virtual array's null is narrow, so much of the stray signal stays. "
    "Measure at fixed positions instead.",
}


def has_moving_cut(measured: CutSet) -> bool:
    return any(map(_moves, measured.cuts))


def correct_with_moving_stage(
    channels: Sequence[CutSet], method: str, options: Options, progress: Callable[[int, int], None]
) -> list[Correction]:
    """One channel, or a co- and a cross-polar one."""
    _refuse_what_needs_fixed_positions(channels, method, options)
    for each in channels:
        checked_and_sorted(each)
    channels = [CutSet(each.frequencies_hz, tuple(sorted(each.cuts, key=_moves))) for each in channels]
    layout, frequencies_hz = Layout.of(channels[0], 0.0, *channels[1:]), channels[0].frequencies_hz
    moved_mm = _displacements_on_grid(channels[0], layout)
    columns = []
    for index in range(len(frequencies_hz)):
        columns.append(_column([one_frequency(each, index) for each in channels], layout, moved_mm, options))
        progress(index + 1, len(frequencies_hz))
    given = {} if options.handedness is None else {"handedness": options.handedness}
    note = f"In the second cut the stage followed the angle, by up to {np.abs(moved_mm).max():.3g} mm."
    return [
        Correction(
            METHOD,
            frequencies_hz,
            layout.grid_deg,
            measured.positions_mm,
            pattern=np.stack([each.patterns[channel] for each in columns], axis=-1),
            correctable=np.stack([each.correctable for each in columns], axis=-1),
            parameters={"options": given, "moving_stage": True},
            notes=(note,),
            warnings=tuple(messages.grouped([each.warnings for each in columns])),
        )
        for channel, measured in enumerate(channels)
    ]


def _moves(cut: Cut) -> bool:
    return cut.track_mm is not None


def _refuse_what_needs_fixed_positions(channels: Sequence[CutSet], method: str, options: Options) -> None:
    follows = "In the second cut the stage followed the angle"
    if method not in ("auto", METHOD):
        raise CorrectionError(f"{follows}, and {method} needs cuts at fixed positions. Use --method {METHOD}.")
    if options.source_distance_mm is not None:
        raise CorrectionError(f"{follows}, and the virtual array needs a plane wave. Leave out the source's distance.")
    if any(sorted(map(_moves, each.cuts)) != [False, True] for each in channels):
        raise CorrectionError(f"{follows}, so it can only be corrected together with the whole of the first.")


def _displacements_on_grid(measured: CutSet, layout: Layout) -> Reals:
    fixed, moving = measured.cuts
    assert moving.track_mm is not None
    angles_deg = angles.unwrapped(moving.angles_at(len(measured.frequencies_hz) // 2), layout.lowest_deg)
    order = np.argsort(angles_deg)
    return np.asarray(np.interp(layout.grid_deg, angles_deg[order], moving.track_mm[order]) - fixed.position_mm)


@dataclass(frozen=True, eq=False)
class _Column:
    """One frequency, with a pattern for each channel."""

    patterns: list[Complexes]
    correctable: Flags
    warnings: list[str]


def _column(singles: list[CutSet], layout: Layout, moved_mm: Reals, options: Options) -> _Column:
    co = on_grid(singles[0], layout)[0]
    beam = find_beam(layout.grid_deg, co[:1])
    refuse_holes(singles[0], layout, beam)
    wavelength = wavelength_mm(singles[0].frequencies_hz[0])
    turns = stray_turns(
        (options.handedness or 1) * moved_mm, layout.grid_deg - beam.centre_deg, wavelength, beam.width_deg
    )
    correctable = can_null(turns, knows_handedness=options.handedness is not None)
    gains, doubts = _gains(co, moved_mm, beam, correctable)
    if options.handedness is None:
        is_poor = correctable.sum() < 0.5 * can_null(turns, knows_handedness=True).sum()
        doubts += ["unsigned"] * bool(is_poor)
    turns = np.where(correctable & (options.handedness is not None), turns, -1)
    pairs = [co, *(resampled(each, layout)[0] for each in singles[1:])]
    patterns = [(turns * first - second / gains) / (turns - 1) for first, second in pairs]
    return _Column(patterns, correctable, [_WARNINGS[each] for each in doubts])


def _gains(cuts: Complexes, moved_mm: Reals, beam: Beam, used: Flags) -> tuple[Complexes, list[str]]:
    """The second cut's gain over the first's at each angle, from the main beam; and the doubts about it."""
    levels = np.abs(cuts[0])
    rows = np.flatnonzero(levels > _STRONG * levels.max())
    rows = rows[np.argsort(moved_mm[rows])]
    ratios, at_mm, weights = cuts[1, rows] / cuts[0, rows], moved_mm[rows], levels[rows]
    places = len(np.unique(at_mm.round(2)))
    degree = min(2 * (places - 1) // 3, _HIGHEST_DEGREE)
    phase = Chebyshev.fit(at_mm, np.unwrap(np.angle(ratios)), degree, domain=(at_mm[0] - 0.01, at_mm[-1]), w=weights)
    within_mm = np.clip(moved_mm, at_mm[0], at_mm[-1])
    size = np.average(np.abs(ratios), weights=weights**2)
    beyond_mm = np.abs(moved_mm - within_mm)[used].max(initial=0)
    doubts = {
        "uncalibrated": places < 5 or beyond_mm > 0.1 * np.ptp(moved_mm),
        "moves": np.sqrt(np.average(to_db(ratios / size) ** 2, weights=weights**2)) > _LEVEL_CHANGE_DB,
        "wide": beam.width_deg > _WIDE_BEAM_DEG,
    }
    return size * np.exp(1j * phase(within_mm)), [name for name, holds in doubts.items() if holds]
