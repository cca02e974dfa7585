"""One frequency's cuts as the methods take them: on the common grid, aligned, and with their beam and noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from catrlab.correction.preparation.alignment import cut_gains
from catrlab.correction.preparation.gridded import OneFrequency
from catrlab.correction.preparation.main_beam import Beam, find_beam
from catrlab.correction.preparation.noise import cut_to_cut_noise
from catrlab.patterns import Complexes, Reals, middle_of, wavelength_mm, wrapped_deg

# Chosen by judgement.
_MIN_NOISE_POWER = 1e-13  # relative to the peak; noise-free data would make every matrix singular
_CUT_NOISE_MARGIN = 1.5  # power factor on the noise between cuts, before the lower of two estimates is taken


@dataclass(frozen=True, eq=False)
class Prepared:
    """Aligned cuts at one frequency, shape (position, angle), scaled by `peak` to a maximum near 1.

    `beam_slope` is the parallax that has been removed from their angles, in radians per mm of stage position.
    `fitted` holds the models that were fitted to decide the handedness, so that the method need not fit them again.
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
    fitted: object = None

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

    @property
    def off_beam_deg(self) -> Reals:
        """How far each angle lies from the nearest of the antenna's beams."""
        return np.asarray(np.abs(wrapped_deg(self.angles_deg[:, None] - np.array(self.beam.lobes_deg))).min(axis=1))

    @cached_property
    def average(self) -> Complexes:
        return np.asarray(self.cuts.mean(axis=0))

    @cached_property
    def stage_phases(self) -> Reals:
        """k x for each position, from the middle of the travel, with the sign of the handedness."""
        centred_mm = self.positions_mm - middle_of(self.positions_mm)
        return np.asarray(self.handedness * 2 * np.pi / self.wavelength_mm * centred_mm)

    def steering(self, directions_deg: Reals) -> Complexes:
        """The steering vectors exp(j k x_n sin θ), shape (position, direction)."""
        return np.asarray(np.exp(1j * np.outer(self.stage_phases, np.sin(np.radians(directions_deg)))))


def prepare(single: OneFrequency, handedness: int, noise_db: float | None) -> Prepared:
    """Align the cuts on their beam, and scale them to a peak of 1."""
    layout, positions_mm, cuts = single.layout, single.measured.positions_mm, single.turning_cuts
    beam = find_beam(layout.grid_deg, cuts)
    with single.named_in_errors():
        gains = cut_gains(cuts, positions_mm, beam)
    single.refuse_holes(beam)
    cuts = cuts / gains[:, None]
    peak = float(np.abs(cuts.mean(axis=0)).max())
    cuts /= peak
    found = min(float(single.noise_powers.mean()) / peak**2, _CUT_NOISE_MARGIN * cut_to_cut_noise(cuts))
    return Prepared(
        single.frequency_hz, positions_mm, layout.grid_deg, cuts, gains, peak, beam, _noise_power(found, noise_db),
        handedness, layout.beam_slope,
    )  # fmt: skip


def prepare_cross(single: OneFrequency, co: Prepared, noise_db: float | None) -> Prepared:
    """Cross-polar cuts on the scale of the co-polar ones, and not yet aligned. They may rightly hold only noise."""
    single.refuse_holes(co.beam)
    return replace(
        co,
        positions_mm=single.measured.positions_mm,
        cuts=single.cuts / co.peak,
        gains=np.ones(len(single.cuts), dtype=complex),
        noise_power=_noise_power(float(single.noise_powers.mean()) / co.peak**2, noise_db),
        fitted=None,
    )


def _noise_power(found: float, given_db: float | None) -> float:
    return max(found if given_db is None else 10 ** (given_db / 10), _MIN_NOISE_POWER)
