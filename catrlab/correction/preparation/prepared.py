"""The steps that all methods share: checks, a common grid, alignment, noise and handedness."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from catrlab.correction.preparation import angles
from catrlab.correction.preparation.alignment import cut_gains, require_turning_signal
from catrlab.correction.preparation.main_beam import Beam, find_beam
from catrlab.correction.preparation.noise import cut_to_cut_noise, sample_to_sample_noise
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Cut, CutSet, Reals, middle_of, wavelength_mm
from catrlab.tolerances import REPEATED_POSITION_MM

_QUIETEST = 1e-13  # noise power from the peak; noise-free data would make every matrix singular
_SAMPLES = 7
_WIDEST_BEAM_DEG = 60.0  # a wider one may still have detail this fine


@dataclass(frozen=True, eq=False)
class Prepared:
    """Aligned cuts at one frequency, shape (position, angle), scaled by `peak` to a maximum near 1.

    `beam_slope` is what has been taken out of their angles for a source at a finite distance, in radians a mm.
    """

    frequency_hz: float
    positions_mm: Reals
    angles_deg: Reals
    cuts: Complexes
    gains: Complexes
    peak: float
    beam: Beam
    noise_power: float
    handedness: int
    beam_slope: float = 0.0

    @property
    def wavelength_mm(self) -> float:
        return wavelength_mm(self.frequency_hz)

    @property
    def step_deg(self) -> float:
        return float(self.angles_deg[1] - self.angles_deg[0])

    @property
    def beam_samples(self) -> float:
        """Samples in a beamwidth: the unit of every smoothing length."""
        return self.beam.width_deg / self.step_deg

    @cached_property
    def directions_deg(self) -> Reals:
        """Where the main beam looks at each angle, from the direction of the wanted wave."""
        return self.angles_deg - self.beam.centre_deg

    @cached_property
    def average(self) -> Complexes:
        return np.asarray(self.cuts.mean(axis=0))

    @cached_property
    def stage_phases(self) -> Reals:
        """k x for each position, from the middle of the travel, with the sign of the handedness."""
        centred_mm = self.positions_mm - middle_of(self.positions_mm)
        return np.asarray(self.handedness * 2 * np.pi / self.wavelength_mm * centred_mm)

    def steering(self, directions_deg: Reals) -> Complexes:
        """How a wave from each direction turns in phase along the stage, shape (position, direction)."""
        return np.asarray(np.exp(1j * np.outer(self.stage_phases, np.sin(np.radians(directions_deg)))))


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
    """The angle grid that all frequencies of a campaign share, and the slope that was taken out of its angles."""

    lowest_deg: float
    grid_deg: Reals
    beam_slope: float = 0.0

    @classmethod
    def of(cls, measured: CutSet, beam_slope: float = 0.0, *others: CutSet) -> "Layout":
        """`others` are further channels, which must cover the grid too."""
        cut = measured.cuts[len(measured.cuts) // 2]
        middle = len(measured.frequencies_hz) // 2
        lowest_deg = angles.lowest_angle_deg(cut.angles_at(middle), cut.values[:, middle])
        cuts = tuple(cut for each in (measured, *others) for cut in each.cuts)
        return cls(lowest_deg, angles.common_grid(cuts, lowest_deg), beam_slope)


def one_frequency(measured: CutSet, index: int) -> CutSet:
    """The same cuts, at one frequency alone."""
    cuts = tuple(Cut(c.position_mm, c.angles_at(index), c.values[:, [index]]) for c in measured.cuts)
    return CutSet(measured.frequencies_hz[[index]], cuts)


def sample_indices(measured: CutSet) -> list[int]:
    """A few frequencies across the band, for what all of them have in common."""
    return sorted({round(index) for index in np.linspace(0, len(measured.frequencies_hz) - 1, _SAMPLES).tolist()})


@contextmanager
def naming_frequency(single: CutSet) -> Iterator[None]:
    """Say in a refusal which frequency it is about."""
    try:
        yield
    except CorrectionError as error:
        raise CorrectionError(f"At {single.frequencies_hz[0] / 1e9:.9g} GHz: {error}") from None


def resampled(single: CutSet, layout: Layout) -> tuple[Complexes, Reals]:
    """Checked cuts of one frequency on the common grid, and an upper limit of each one's noise power."""
    ordered = [angles.in_order(c.angles_at(0), c.values[:, 0], layout.lowest_deg) for c in single.cuts]
    cuts = np.array([angles.resample(*each, layout.grid_deg) for each in ordered])
    return cuts, np.array([sample_to_sample_noise(*each) for each in ordered])


def on_grid(single: CutSet, layout: Layout) -> tuple[Complexes, Reals]:
    """The same, once it is clear that they hold the pattern of a turning antenna."""
    cuts, noise_powers = resampled(single, layout)
    with naming_frequency(single):
        require_turning_signal(cuts, single.positions_mm, noise_powers)
    return cuts, noise_powers


def prepare(single: CutSet, layout: Layout, handedness: int, noise_db: float | None) -> Prepared:
    """Resample and align checked cuts of one frequency."""
    frequency_hz, grid_deg = float(single.frequencies_hz[0]), layout.grid_deg
    cuts, noise_powers = on_grid(single, layout)
    beam = find_beam(grid_deg, cuts)
    with naming_frequency(single):
        gains = cut_gains(cuts, single.positions_mm, beam)
    refuse_holes(single, layout, beam)
    cuts = cuts / gains[:, None]
    peak = float(np.abs(cuts.mean(axis=0)).max())
    cuts /= peak
    noise_power = _noise_power(min(float(noise_powers.mean()) / peak**2, 1.5 * cut_to_cut_noise(cuts)), noise_db)
    return Prepared(
        frequency_hz, single.positions_mm, grid_deg, cuts, gains, peak, beam, noise_power, handedness, layout.beam_slope
    )


def prepare_cross(single: CutSet, layout: Layout, co: Prepared, noise_db: float | None) -> Prepared:
    """Cross-polar cuts on the scale of the co-polar ones, and not yet aligned. They may rightly hold only noise."""
    cuts, noise_powers = resampled(single, layout)
    refuse_holes(single, layout, co.beam)
    return replace(
        co,
        positions_mm=single.positions_mm,
        cuts=cuts / co.peak,
        gains=np.ones(len(cuts), dtype=complex),
        noise_power=_noise_power(float(noise_powers.mean()) / co.peak**2, noise_db),
    )


def _noise_power(found: float, given_db: float | None) -> float:
    return max(found if given_db is None else 10 ** (given_db / 10), _QUIETEST)


def refuse_holes(single: CutSet, layout: Layout, beam: Beam) -> None:
    """A spline would bridge a hole with values that look measured."""
    grid_deg = layout.grid_deg
    widest_deg = max(0.6 * min(beam.width_deg, _WIDEST_BEAM_DEG), 1.6 * (grid_deg[1] - grid_deg[0]))
    for cut in single.cuts:
        angles_deg = np.sort(angles.unwrapped(cut.angles_at(0), layout.lowest_deg))
        holes = (np.diff(angles_deg) > widest_deg) & (angles_deg[1:] > grid_deg[0]) & (angles_deg[:-1] < grid_deg[-1])
        if holes.any():
            at = holes.argmax()
            raise CorrectionError(
                f"The cut at {cut.position_mm:g} mm has no samples between {angles_deg[at]:g}° and "
                f"{angles_deg[at + 1]:g}°, too wide a gap for a beam of {beam.width_deg:.3g}°. "
                "Measure the missing angles, or end all cuts before the gap."
            )
