"""Checking a channel's cuts, and bringing each frequency of them onto one grid of angles."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from catrlab.correction.preparation import angles
from catrlab.correction.preparation.alignment import require_turning_signal
from catrlab.correction.preparation.interpolation import Interpolated, OffsetPhase, is_on_grid
from catrlab.correction.preparation.main_beam import Beam
from catrlab.correction.preparation.noise import sample_to_sample_noise
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Cut, CutSet, Reals
from catrlab.tolerances import REPEATED_POSITION_MM

# All by judgement.
_SAMPLES = 7  # frequencies from which the angle offsets and the handedness are found
_WIDEST_BEAM_DEG = 60.0  # a wider one may still have detail this fine
_WIDEST_HOLE_BEAMWIDTHS, _WIDEST_HOLE_STEPS = 0.6, 1.6  # a gap beyond both is not bridged


def checked_and_sorted(measured: CutSet, fewest: int = 2) -> CutSet:
    """The cuts in order of position, or an error that says why they cannot be corrected."""
    frequencies_hz = measured.frequencies_hz
    if len(measured.cuts) < fewest:
        raise CorrectionError(
            "There is only one position, and this needs two or more." if measured.cuts else "There is no complete cut."
        )
    if not len(frequencies_hz) or not (np.isfinite(frequencies_hz) & (frequencies_hz > 0)).all():
        raise CorrectionError("Every frequency must be a positive number.")
    if not np.isfinite(measured.positions_mm).all():
        raise CorrectionError("A stage position is NaN or infinite.")
    cuts = tuple(sorted(measured.cuts, key=lambda cut: cut.position_mm))
    for cut in cuts:
        if not np.isfinite(cut.angles_deg).all():
            raise CorrectionError(f"An angle of the cut at {cut.position_mm:g} mm is NaN or infinite.")
        bad = np.argwhere(~np.isfinite(cut.values))
        if len(bad):
            raise CorrectionError(
                f"The cut at {cut.position_mm:g} mm holds NaN or an infinite value at "
                f"{cut.angles_at(bad[0][1])[bad[0][0]]:g}°. Remove that point or measure it again."
            )
    for cut, following in pairwise(cuts):
        if following.position_mm - cut.position_mm < REPEATED_POSITION_MM:
            raise CorrectionError(f"The position {cut.position_mm:g} mm is repeated. Keep one cut for it.")
    return CutSet(frequencies_hz, cuts)


@dataclass(frozen=True, eq=False)
class Layout:
    """The angle grid that all frequencies of a campaign share.

    `lowest_deg` is where its turn begins, and `beam_slope` the parallax that was taken out, in radians a mm.
    """

    lowest_deg: float
    grid_deg: Reals
    beam_slope: float = 0.0

    @property
    def step_deg(self) -> float:
        return float(self.grid_deg[1] - self.grid_deg[0])


@dataclass(frozen=True, eq=False)
class OneFrequency:
    """A channel's cuts at one frequency. They are resampled when first asked for, in whichever process that is."""

    measured: CutSet
    layout: Layout

    @property
    def frequency_hz(self) -> float:
        return float(self.measured.frequencies_hz[0])

    @cached_property
    def _ascending(self) -> list[tuple[Reals, Complexes]]:
        return [angles.in_order(c.angles_deg, c.values[:, 0], self.layout.lowest_deg) for c in self.measured.cuts]

    @cached_property
    def _offset(self) -> OffsetPhase:
        """One for all cuts, so that all are interpolated alike."""
        return OffsetPhase.of(*self._ascending[len(self._ascending) // 2])

    @cached_property
    def cuts(self) -> Complexes:
        """On the grid, shape (position, angle)."""
        grid_deg = self.layout.grid_deg
        return np.array(
            [v if is_on_grid(a, grid_deg) else Interpolated(a, v, self._offset)(grid_deg) for a, v in self._ascending]
        )

    @cached_property
    def noise_powers(self) -> Reals:
        """An upper limit for each cut."""
        return np.array([sample_to_sample_noise(a, self._offset.removed(a, v)) for a, v in self._ascending])

    def interpolation_error(self) -> float:
        """The largest that resampling may have made in any cut, beyond that of noise, from the peak."""
        grid_deg = self.layout.grid_deg
        moved = (Interpolated(a, v, self._offset) for a, v in self._ascending if not is_on_grid(a, grid_deg))
        return max((each.coarseness(grid_deg) for each in moved), default=0.0)

    @cached_property
    def turning_cuts(self) -> Complexes:
        """`cuts`, once it is clear that they hold the pattern of a turning antenna."""
        with self.named_in_errors():
            require_turning_signal(self.cuts, self.measured.positions_mm, self.noise_powers)
        return self.cuts

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except CorrectionError as error:
            raise CorrectionError(f"At {self.frequency_hz / 1e9:.9g} GHz: {error}") from None

    def refuse_holes(self, beam: Beam) -> None:
        """A spline would bridge a hole with values that look measured."""
        first_deg, last_deg = self.layout.grid_deg[[0, -1]]
        widest_deg = max(
            _WIDEST_HOLE_BEAMWIDTHS * min(beam.width_deg, _WIDEST_BEAM_DEG), _WIDEST_HOLE_STEPS * self.layout.step_deg
        )
        for cut in self.measured.cuts:
            angles_deg = np.sort(angles.unwrapped(cut.angles_deg, self.layout.lowest_deg))
            holes = (np.diff(angles_deg) > widest_deg) & (angles_deg[1:] > first_deg) & (angles_deg[:-1] < last_deg)
            if holes.any():
                at = holes.argmax()
                raise CorrectionError(
                    f"The cut at {cut.position_mm:g} mm has no samples between {angles_deg[at]:g}° and "
                    f"{angles_deg[at + 1]:g}°, too wide a gap for a beam of {beam.width_deg:.3g}°. "
                    "Measure the missing angles, or end all cuts before the gap."
                )


@dataclass(frozen=True, eq=False)
class Gridded:
    """A channel's checked cuts in order of position, with their grid."""

    measured: CutSet
    layout: Layout

    @classmethod
    def of(cls, measured: CutSet, beam_slope: float = 0.0) -> Self:
        measured = checked_and_sorted(measured, fewest=1)
        cut, middle = measured.cuts[len(measured.cuts) // 2], len(measured.frequencies_hz) // 2
        lowest_deg = angles.lowest_angle_deg(cut.angles_at(middle), cut.values[:, middle])
        return cls(measured, Layout(lowest_deg, angles.common_grid(measured.cuts, lowest_deg), beam_slope))

    @cached_property
    def samples(self) -> dict[int, OneFrequency]:
        """A few frequencies across the band, by index, for what all of them have in common. These are kept."""
        indices = np.linspace(0, len(self.measured.frequencies_hz) - 1, _SAMPLES).tolist()
        return {index: self._alone(index) for index in sorted(set(map(round, indices)))}

    def at(self, index: int) -> OneFrequency:
        return self.samples.get(index) or self._alone(index)

    def _alone(self, index: int) -> OneFrequency:
        cuts = tuple(Cut(c.position_mm, c.angles_at(index), c.values[:, [index]]) for c in self.measured.cuts)
        return OneFrequency(CutSet(self.measured.frequencies_hz[[index]], cuts), self.layout)
