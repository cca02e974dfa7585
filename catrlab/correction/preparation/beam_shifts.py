"""How far each cut's beam is shifted in angle against the others'.

For a small shift s_n, cut n is g_n (F − s_n dF/dα). Least squares on the main beam give a complex s_n. A true
shift is real. A stray signal in the beam gives as much imaginary part as real, and changes the beam's shape too, so
those two show how large a real part it could have made.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from catrlab.correction.preparation.interpolation import OffsetPhase
from catrlab.correction.preparation.main_beam import Beam
from catrlab.patterns import Complexes, Reals

_BY_CHANCE = 0.005  # the F test's level of significance; by judgement
_RATIO_LIMITS = 4.0, 200.0  # on its critical ratio, as stray signal is not the white noise that the test assumes


@dataclass(frozen=True, eq=False)
class BeamShifts:
    """Right only for a small part of a beamwidth.

    Attributes
    ----------
    shifts_deg
        By cut, from their mean. Positive where the beam lies at larger angles.
    power_per_deg2, shape_power
        The power of the change that a shift of 1° makes to a cut, and of what no gain or shift explains in all cuts.
    """

    shifts_deg: Complexes
    power_per_deg2: float
    shape_power: float

    @classmethod
    def of(cls, cuts: Complexes, grid_deg: Reals, beam: Beam) -> Self:
        """`cuts` are on an even grid, shape (position, angle)."""
        shape = np.linalg.svd(cuts[:, beam.samples], full_matrices=False)[0][:, 0].conj() @ cuts
        design = np.stack([shape, -_derivative(grid_deg, shape, beam)], axis=1)[beam.samples]
        gains, shifts = np.linalg.lstsq(design, cuts[:, beam.samples].T)[0]
        rest = np.sum(np.abs(cuts[:, beam.samples].T / gains - design @ [np.ones(len(cuts)), shifts / gains]) ** 2)
        power = float(np.abs(np.linalg.qr(design)[1][-1, -1]) ** 2) if len(design) > 1 else 0.0
        return cls(shifts / gains - np.mean(shifts / gains), power, float(rest))

    def is_significant(self, explained_deg2: float, left_deg2: float, freedoms: tuple[int, int]) -> bool:
        """An F test on two sums of squared shifts: whether stray signals alone would seldom give their ratio."""
        from scipy.special import fdtri

        ratio = np.clip(fdtri(*freedoms, 1 - _BY_CHANCE) * freedoms[0] / freedoms[1], *_RATIO_LIMITS)
        return bool(self.power_per_deg2 * explained_deg2 > ratio * (self.power_per_deg2 * left_deg2 + self.shape_power))

    @property
    def spread_deg(self) -> float:
        """How far apart the beams point, if shifts in angle are what sets the cuts apart; otherwise 0."""
        real_deg, imaginary_deg, freedom = self.shifts_deg.real, self.shifts_deg.imag, len(self.shifts_deg) - 1
        is_shifted = self.is_significant(np.sum(real_deg**2), np.sum(imaginary_deg**2), (freedom, freedom))
        return float(np.ptp(real_deg)) if is_shifted else 0.0


def _derivative(grid_deg: Reals, shape: Complexes, beam: Beam) -> Complexes:
    """dF/dα for each degree. The offset's phase is differentiated exactly, less its mean slope, which is a gain."""
    offset = OffsetPhase.of(grid_deg, shape)
    slope = np.gradient(offset.removed(grid_deg, shape), grid_deg[1] - grid_deg[0])
    if not offset:
        return np.asarray(slope)
    rates = offset.rate_per_deg(grid_deg)
    return np.asarray(slope * offset.at(grid_deg) + 1j * (rates - rates[beam.samples].mean()) * shape)
