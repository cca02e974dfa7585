"""A source at a finite distance R. From x along the stage it is seen atan(x / R) further round.

The cuts are then shifted copies of each other, which every method would take for stray signal. A stage that
yaws as it travels does the same, and has the same cure. The slope, ±1 / R, is in radians of the beam's direction
for each mm of the stage.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from catrlab.correction.preparation import angles
from catrlab.correction.preparation.main_beam import Beam, beam_shifts_deg, find_beam
from catrlab.correction.preparation.prepared import (
    Layout,
    checked_and_sorted,
    on_grid,
    one_frequency,
    prepare,
    sample_indices,
)
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, CutSet, Reals, middle_of

_LEAST_SHIFT = 0.005  # beamwidths from end to end of the stage
_BY_CHANCE = 0.005


def beam_slope(measured: CutSet, distance_mm: float | None) -> float:
    """The slope that the data shows, or 0. Where the distance is given, the data only decides the sign."""
    layout, positions_mm = Layout.of(measured), _from_middle_mm(measured)
    each = [on_grid(one_frequency(measured, index), layout)[0] for index in sample_indices(measured)]
    if distance_mm is None:
        return float(np.median([_shown_slope(layout.grid_deg, cuts, positions_mm) for cuts in each]))
    if distance_mm < np.ptp(positions_mm):
        raise CorrectionError(
            f"The source cannot be {distance_mm:g} mm away, as the stage travels {np.ptp(positions_mm):g} mm. "
            "Give its distance in mm."
        )

    def spread(slope: float) -> float:
        shifted = (_shifted(layout.grid_deg, cuts, _turns_deg(positions_mm, slope)) for cuts in each)
        return sum(_unlike_share(cuts) for cuts in shifted)

    return min(1 / distance_mm, -1 / distance_mm, key=spread)


def without_slope(measured: CutSet, slope: float) -> CutSet:
    """Every cut with the angles that it would have had from the middle of the stage's travel."""
    turns_deg = _turns_deg(_from_middle_mm(measured), slope)
    cuts = (replace(cut, angles_deg=cut.angles_deg - turn) for cut, turn in zip(measured.cuts, turns_deg, strict=True))
    return replace(measured, cuts=tuple(cuts))


def shifted_copies_deg(cuts: Complexes, step_deg: float, beam: Beam) -> float:
    """How far apart the cuts' beams point, if shifts in angle are what sets them apart; otherwise 0.

    A stray signal in a wide beam shifts it too, but changes its shape and its phase as much.
    """
    shifts_deg, power, rest = _complex_shifts_deg(cuts, step_deg, beam)
    freedom = len(cuts) - 1
    explained, left = power * np.sum(shifts_deg.real**2), power * np.sum(shifts_deg.imag**2) + rest
    return float(np.ptp(shifts_deg.real)) if explained > _beyond_chance(freedom, freedom) * left else 0.0


def _from_middle_mm(measured: CutSet) -> Reals:
    positions_mm = measured.positions_mm
    return np.asarray(positions_mm - middle_of(positions_mm))


def _turns_deg(positions_mm: Reals, slope: float) -> Reals:
    return np.asarray(np.degrees(np.arctan(positions_mm * slope)))


def _shifted(grid_deg: Reals, cuts: Complexes, turns_deg: Reals) -> Complexes:
    """The cuts with their turns taken out. Beyond its ends a cut keeps its last value."""
    return np.array(
        [
            angles.resample(grid_deg, cut, np.clip(grid_deg + turn, grid_deg[0], grid_deg[-1]))
            for cut, turn in zip(cuts, turns_deg, strict=True)
        ]
    )


def _unlike_share(cuts: Complexes) -> float:
    """The share of the cuts' power that no common shape explains."""
    powers = np.linalg.eigvalsh(cuts @ cuts.conj().T)
    return float(powers[:-1].sum() / powers.sum())


def _complex_shifts_deg(cuts: Complexes, step_deg: float, beam: Beam) -> tuple[Complexes, float, float]:
    """Each cut's share of the pattern's derivative, the power of a degree of it, and the power left over."""
    shape = np.linalg.svd(cuts[:, beam.samples], full_matrices=False)[0][:, 0].conj() @ cuts
    design = np.stack([shape, -np.gradient(shape, step_deg)], axis=1)[beam.samples]
    gains, shifts = np.linalg.lstsq(design, cuts[:, beam.samples].T)[0]
    rest = np.sum(np.abs(cuts[:, beam.samples].T / gains - design @ [np.ones(len(cuts)), shifts / gains]) ** 2)
    shifts_deg = shifts / gains - np.mean(shifts / gains)
    return shifts_deg, float(np.abs(np.linalg.qr(design)[1][-1, -1]) ** 2) * (len(design) > 1), float(rest)


def _beyond_chance(explained_freedom: int, left_freedom: int) -> float:
    """The ratio of explained to remaining power that stray signals alone seldom reach."""
    from scipy.special import fdtri

    ratio = fdtri(explained_freedom, left_freedom, 1 - _BY_CHANCE) * explained_freedom / left_freedom
    return float(np.clip(ratio, 4, 200))


def _shown_slope(grid_deg: Reals, cuts: Complexes, positions_mm: Reals) -> float:
    step_deg, centred_mm = float(grid_deg[1] - grid_deg[0]), positions_mm - positions_mm.mean()
    # To the nearest sample first, since the derivative only finds a small part of a beamwidth.
    spectra = np.fft.fft(cuts, 2 * len(grid_deg))
    likeness = np.abs(np.fft.fftshift(np.fft.ifft(spectra * spectra[len(cuts) // 2].conj()), axes=1))
    slope = float(np.radians(step_deg) * (likeness.argmax(axis=1) @ centred_mm) / (centred_mm @ centred_mm))
    for _ in range(4):
        turns_deg = _turns_deg(positions_mm, slope)
        shifted = _shifted(grid_deg, cuts, turns_deg)
        beam = find_beam(grid_deg, shifted)
        shifts_deg, power, rest = _complex_shifts_deg(shifted, step_deg, beam)
        change_deg = (shifts_deg.real @ centred_mm) / (centred_mm @ centred_mm)
        slope += float(np.radians(change_deg))
        if abs(change_deg) * np.ptp(positions_mm) < _LEAST_SHIFT * beam.width_deg:
            break
    turns_deg = _turns_deg(positions_mm, slope)
    left = power * np.sum(np.abs(shifts_deg - change_deg * centred_mm) ** 2) + rest
    is_shown = power * len(cuts) * turns_deg.var() > _beyond_chance(1, 2 * len(cuts) - 3) * left
    return slope if is_shown and np.ptp(turns_deg) > _LEAST_SHIFT * beam.width_deg else 0.0


def is_ascending(angles_deg: Reals, times_s: Reals) -> bool:
    """Whether a cut was measured towards larger angles."""
    return len(angles_deg) > 1 and bool(np.median(np.diff(times_s) * np.diff(angles_deg)) > 0)


def direction_offset_deg(measured: CutSet, ascends: Sequence[bool]) -> float:
    """How much further on the ascending cuts saw the beam than the others."""
    directions = dict(zip(measured.positions_mm.tolist(), ascends, strict=True))
    middle = one_frequency(checked_and_sorted(measured), len(measured.frequencies_hz) // 2)
    ascends = [directions[cut.position_mm] for cut in middle.cuts]
    offset_deg, is_up = 0.0, np.array(ascends)
    # The slope of the beam only gives a small shift rightly, so it is repeated on what is left.
    for _ in range(3):
        shifts_deg = _beam_shifts_deg(without_offset(middle, ascends, offset_deg))
        offset_deg += float(shifts_deg[is_up].mean() - shifts_deg[~is_up].mean())
    return offset_deg


def without_offset(measured: CutSet, ascends: Sequence[bool], offset_deg: float) -> CutSet:
    """The cuts, each moved half-way."""
    moved = (
        replace(cut, angles_deg=cut.angles_deg - offset_deg * (0.5 if up else -0.5))
        for cut, up in zip(measured.cuts, ascends, strict=True)
    )
    return CutSet(measured.frequencies_hz, tuple(moved))


def _beam_shifts_deg(single: CutSet) -> Reals:
    data = prepare(single, Layout.of(single), 1, None)
    return beam_shifts_deg(data.cuts, data.step_deg, data.beam)
