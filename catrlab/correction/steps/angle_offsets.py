"""Backlash and parallax, which both shift a whole cut in angle and so are fitted together.

    shift_n = atan(m x_n) + b d_n

x_n is the stage position in mm from the middle of the travel, and the slope m is ±1 / R for a source at the distance
R. A stage that yaws as it travels does the same, and has the same cure. b is the backlash offset, latency included,
and d_n is +1/2 for a cut measured towards larger angles and −1/2 for the others. Left in, either shift would be taken
for stray signal by every method.
"""

from dataclasses import dataclass, replace

import numpy as np

from catrlab.correction.options import Recipe
from catrlab.correction.preparation.beam_shifts import BeamShifts
from catrlab.correction.preparation.interpolation import OffsetPhase, resample
from catrlab.correction.preparation.main_beam import find_beam
from catrlab.correction.steps.step import Applied, ChannelCuts
from catrlab.errors import CorrectionError
from catrlab.parts import Plane
from catrlab.patterns import Complexes, Reals, middle_of

_LEAST_SHIFT = 0.005  # beamwidths between cuts; by judgement, since the joint fit takes up smaller ones
_MOST_ROUNDS = 4  # of shifting and measuring again; each leaves about the square of the last one's error
_SEPARABLE = 0.01  # share of the positions' variance that the two directions must not explain; by judgement


def remove_angle_offsets(plane: Plane[ChannelCuts], recipe: Recipe) -> Plane[Applied]:
    """A cross-polar channel has no beam to go by, so it takes the co-polar channel's offsets."""
    if len(plane.co.measured.cuts) < 2:
        return plane.map(Applied)
    distance_mm = recipe.options.source_distance_mm
    slope, backlash_deg = _fitted(plane.co, distance_mm)
    record, notes = {}, []
    if backlash_deg is not None:
        record["direction_offset_deg"] = backlash_deg
        notes.append(f"An offset of {backlash_deg:z.4f}° between the two sweep directions was removed.")
    if slope:
        record["source_distance_mm"] = found_mm = round(1 / abs(slope), 1)
        notes.append(
            f"The angles were corrected for a source {found_mm:.0f} mm away, as given."
            if distance_mm
            else f"The beam's direction changes along the stage as if the source were {found_mm:.0f} mm away. "
            "A collimator's curvature or a yawing stage does the same. That was taken out of the angles."
        )
    if not record:
        return plane.map(Applied)
    return plane.map(lambda channel: Applied(_unshifted(channel, slope, backlash_deg or 0.0), record, notes))


@dataclass(frozen=True, eq=False)
class _Geometry:
    """x_n and d_n of the model above. `directions` are all equal where the cuts were measured one way."""

    positions_mm: Reals
    directions: Reals

    @classmethod
    def of(cls, channel: ChannelCuts) -> "_Geometry":
        positions_mm = channel.measured.positions_mm
        directions = np.array([0.5 if each.ascends else -0.5 for each in channel.histories] or 0 * positions_mm)
        return cls(positions_mm - middle_of(positions_mm), directions)

    @property
    def has_both_directions(self) -> bool:
        return bool(np.ptp(self.directions))

    @property
    def lever_mm(self) -> Reals:
        """Each position from the mean of its own direction: all that can tell parallax from backlash."""
        means_mm = [self.positions_mm[self.directions == each].mean() for each in self.directions]
        return np.asarray(self.positions_mm - means_mm)

    def shifts_deg(self, slope: float, backlash_deg: float) -> Reals:
        return np.asarray(np.degrees(np.arctan(self.positions_mm * slope)) + backlash_deg * self.directions)

    def slope_of(self, shifts_deg: Reals) -> float:
        """By least squares, whatever the backlash."""
        return float(np.radians(shifts_deg @ self.lever_mm) / (self.lever_mm @ self.lever_mm))

    def backlash_of(self, shifts_deg: Reals, slope: float) -> float:
        """By least squares, once the slope is known."""
        if not self.has_both_directions:
            return 0.0
        left_deg = shifts_deg - self.shifts_deg(slope, 0.0)
        return float(left_deg[self.directions > 0].mean() - left_deg[self.directions < 0].mean())


def _unshifted(channel: ChannelCuts, slope: float, backlash_deg: float) -> ChannelCuts:
    """Every cut with the angles that it would have had from the middle of the travel, midway between directions."""
    if not channel.measured.cuts:
        return channel
    shifts_deg = _Geometry.of(channel).shifts_deg(slope, backlash_deg)
    pairs = zip(channel.measured.cuts, shifts_deg, strict=True)
    return replace(channel.with_cuts([replace(c, angles_deg=c.angles_deg - by) for c, by in pairs]), beam_slope=slope)


def _fitted(co: ChannelCuts, distance_mm: float | None) -> tuple[float, float | None]:
    """The slope, or 0, and the backlash offset if there are two directions: medians over a few frequencies."""
    unsorted = _Geometry.of(co)
    order = np.argsort(unsorted.positions_mm)
    geometry = _Geometry(unsorted.positions_mm[order], unsorted.directions[order])
    if co.measured.has_moving_cut and not geometry.has_both_directions:
        return 0.0, None
    grid_deg, samples = co.gridded.layout.grid_deg, [each.turning_cuts for each in co.gridded.samples.values()]
    if co.measured.has_moving_cut:  # its phase changes with the stage across the beam, and it has no one position
        slope, samples = 0.0, [np.abs(cuts) + 0j for cuts in samples]
    elif distance_mm is not None:
        slope = _signed_slope(grid_deg, samples, geometry, distance_mm)
    elif geometry.lever_mm.var() > _SEPARABLE * geometry.positions_mm.var():
        slope = float(np.median([_shown_slope(grid_deg, cuts, geometry) for cuts in samples]))
    else:  # as with two cuts, where one offset takes out both
        slope = 0.0
    if not geometry.has_both_directions:
        return slope, None
    offsets_deg = [_refined(grid_deg, cuts, geometry, slope).backlash_deg for cuts in samples]
    return slope, round(float(np.median(offsets_deg)), 6)


@dataclass(frozen=True, eq=False)
class _Fit:
    """One frequency's offsets. `left_deg` is what they leave of the measured shifts."""

    slope: float
    backlash_deg: float
    shifts: BeamShifts
    left_deg: Complexes
    beamwidth_deg: float


def _refined(grid_deg: Reals, cuts: Complexes, geometry: _Geometry, known_slope: float | None) -> _Fit:
    """Shift the cuts back, measure what is left, and repeat."""
    step_deg = float(grid_deg[1] - grid_deg[0])
    # To the nearest sample first, since the derivative only finds a small part of a beamwidth.
    spectra = np.fft.fft(cuts, 2 * len(grid_deg))
    likeness = np.abs(np.fft.fftshift(np.fft.ifft(spectra * spectra[len(cuts) // 2].conj()), axes=1))
    rough_deg = step_deg * (likeness.argmax(axis=1) - len(grid_deg))
    slope = geometry.slope_of(rough_deg) if known_slope is None else known_slope
    backlash_deg = geometry.backlash_of(rough_deg, slope)
    for _ in range(_MOST_ROUNDS):
        before_deg = geometry.shifts_deg(slope, backlash_deg)
        shifted = _shifted(grid_deg, cuts, before_deg)
        beam = find_beam(grid_deg, shifted)
        shifts = BeamShifts.of(shifted, grid_deg, beam)
        if known_slope is None:
            slope += geometry.slope_of(shifts.shifts_deg.real)
        backlash_deg = geometry.backlash_of(before_deg + shifts.shifts_deg.real, slope)
        change_deg = geometry.shifts_deg(slope, backlash_deg) - before_deg
        if np.ptp(change_deg) < _LEAST_SHIFT * beam.width_deg:
            break
    return _Fit(slope, backlash_deg, shifts, shifts.shifts_deg - change_deg + change_deg.mean(), beam.width_deg)


def _shown_slope(grid_deg: Reals, cuts: Complexes, geometry: _Geometry) -> float:
    """The slope, if neither backlash nor stray signals could have made it; otherwise 0."""
    fit = _refined(grid_deg, cuts, geometry, None)
    explained_deg2, left_deg2 = (
        np.sum(np.degrees(fit.slope * geometry.lever_mm) ** 2),
        np.sum(np.abs(fit.left_deg) ** 2),
    )
    freedom = 2 * (len(cuts) - 1) - (2 if geometry.has_both_directions else 1)
    is_large = np.ptp(geometry.shifts_deg(fit.slope, 0.0)) > _LEAST_SHIFT * fit.beamwidth_deg
    return fit.slope if is_large and fit.shifts.is_significant(explained_deg2, left_deg2, (1, freedom)) else 0.0


def _signed_slope(grid_deg: Reals, samples: list[Complexes], geometry: _Geometry, distance_mm: float) -> float:
    """±1 / R. The sign follows from the way that the axes count, so the data must decide it."""
    if distance_mm < np.ptp(geometry.positions_mm):
        raise CorrectionError(
            f"The source cannot be {distance_mm:g} mm away, as the stage travels {np.ptp(geometry.positions_mm):g} mm. "
            "Give its distance in mm."
        )

    def misfit(slope: float) -> float:
        if not geometry.has_both_directions:
            return sum(_unlike_share(_shifted(grid_deg, cuts, geometry.shifts_deg(slope, 0.0))) for cuts in samples)
        offsets_deg = [_refined(grid_deg, cuts, geometry, slope).backlash_deg for cuts in samples]
        if (
            geometry.lever_mm.var() <= _SEPARABLE * geometry.positions_mm.var()
        ):  # either fits; less backlash is likelier
            return float(np.abs(offsets_deg).sum())
        shifted = (
            _shifted(grid_deg, c, geometry.shifts_deg(slope, b)) for c, b in zip(samples, offsets_deg, strict=True)
        )
        return sum(map(_unlike_share, shifted))

    return min(1 / distance_mm, -1 / distance_mm, key=misfit)


def _shifted(grid_deg: Reals, cuts: Complexes, shifts_deg: Reals) -> Complexes:
    """The cuts with their shifts taken out. Beyond its ends a cut keeps its last value."""
    offset = OffsetPhase.of(grid_deg, cuts[len(cuts) // 2])
    return np.array(
        [
            resample(grid_deg, cut, np.clip(grid_deg + shift_deg, grid_deg[0], grid_deg[-1]), offset)
            for cut, shift_deg in zip(cuts, shifts_deg, strict=True)
        ]
    )


def _unlike_share(cuts: Complexes) -> float:
    """The share of the cuts' power that no common shape explains."""
    powers = np.linalg.eigvalsh(cuts @ cuts.conj().T)
    return float(powers[:-1].sum() / powers.sum())
