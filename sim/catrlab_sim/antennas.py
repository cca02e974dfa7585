"""Simulated antennas: currents at points in the antenna's own frame, for `physics` to sum the field over."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from catrlab.patterns import Complexes, Reals

_SPARE_NODES = 12  # beyond the count that the phase slope demands; leaves errors below -140 dB
_END_FIRE_DECAY = 0.5  # nepers from the middle of the boom to either end; it fills the nulls, as in a real Yagi


@dataclass(frozen=True, eq=False)
class Currents:
    """Quadrature points from the antenna's centre. The weights give a pattern whose peak is near 1."""

    weights: Reals | Complexes
    ahead_mm: Reals | float = 0.0
    aside_mm: Reals | float = 0.0
    up_mm: Reals | float = 0.0


@dataclass(frozen=True)
class Aperture:
    """A circular aperture of Huygens sources with Gaussian illumination, placed relative to the rotation axis.

    A difference aperture has an odd illumination, and so a null in place of the beam. Either lies at the
    rotator angle `steer_deg`, at every frequency.
    """

    diameter_mm: float
    edge_taper_db: float = -12.0
    ahead_mm: float = 0.0
    aside_mm: float = 0.0
    steer_deg: float = 0.0
    is_difference: bool = False

    @property
    def radius_mm(self) -> float:
        return self.diameter_mm / 2

    def currents(self, k: Reals, sine: float, rise: float | None) -> Currents:
        """For a wave that comes at most `sine` off the normal and `rise` off the plane; None for a vertical one."""
        steer_rad = np.radians(self.steer_deg)
        edge_rad = k.max() * self.radius_mm
        along, up, weights = _disc(
            _node_count(edge_rad * (sine + abs(np.sin(steer_rad)))),
            0 if rise is None else _node_count(edge_rad * rise),
            self.edge_taper_db,
        )
        if self.is_difference:
            weights = weights * along / _difference_peak(self.edge_taper_db)
        aside_mm = self.radius_mm * along
        steering = np.exp(1j * k * aside_mm * np.sin(steer_rad)) * 2 / (1 + np.cos(steer_rad)) if steer_rad else 1.0
        return Currents(weights * steering, aside_mm=aside_mm, up_mm=self.radius_mm * up)

    def element_pattern(self, forward: Reals, level: Reals | float) -> Reals | float:
        """`forward` and `level` are the shares of a ray's unit vector along the boresight and in the cut's plane."""
        return (1 + forward) / 2


@dataclass(frozen=True)
class Wire:
    """A low-gain antenna, sound over a full turn.

    A dipole lies across the boresight in the plane of the cut, and has a figure of eight. An omni is a short
    vertical dipole. An end-fire antenna is a travelling wave on vertical elements along a boom, like a Yagi:
    at one wavelength long, it has a beam of 114° and a back lobe of -22 dB.
    """

    kind: Literal["dipole", "omni", "end-fire"]
    length_mm: float
    ahead_mm: float = 0.0
    aside_mm: float = 0.0

    @property
    def radius_mm(self) -> float:
        return self.length_mm / 2

    def currents(self, k: Reals, sine: float, rise: float | None) -> Currents:
        if self.kind == "omni":
            return Currents(np.ones(1))
        along, weights = _line(_node_count(2 * k.max() * self.radius_mm))
        along_mm = self.radius_mm * along
        if self.kind == "dipole":
            weights = weights * np.cos(np.pi / 2 * along)
            return Currents(weights / weights.sum(), aside_mm=along_mm)
        weights = weights * np.exp(-_END_FIRE_DECAY * along)
        return Currents(weights / weights.sum() * np.exp(-1j * k * along_mm), ahead_mm=along_mm)

    def element_pattern(self, forward: Reals, level: Reals | float) -> Reals | float:
        return forward if self.kind == "dipole" else level


Antenna = Aperture | Wire


def _node_count(edge_phase_rad: float) -> int:
    # Rounded up to eights, so that few rules are ever built.
    return 8 * int(np.ceil((0.56 * edge_phase_rad + _SPARE_NODES) / 8))


@lru_cache(maxsize=64)
def _line(count: int) -> tuple[Reals, Reals]:
    return np.polynomial.legendre.leggauss(count)


@lru_cache(maxsize=256)
def _disc(across: int, upward: int, edge_taper_db: float) -> tuple[Reals, Reals, Reals]:
    """Gaussian quadrature on the unit disc, with the illumination in the weights, which sum to 1.

    `upward` = 0 sums each vertical chord beforehand, for fields that do not depend on height.
    """
    turn = np.pi * np.arange(1, across + 1) / (across + 1)
    chord, chord_weights = _line(upward or 24)
    along, half_chord = np.cos(turn)[:, None], np.sin(turn)[:, None]
    up = half_chord * chord
    weights = half_chord**2 * chord_weights * 10 ** (edge_taper_db / 20 * (along**2 + up**2))
    weights /= weights.sum()
    if not upward:
        return along[:, 0], np.zeros(across), weights.sum(axis=1)
    return np.broadcast_to(along, up.shape).ravel(), up.ravel(), weights.ravel()


@lru_cache(maxsize=16)
def _difference_peak(edge_taper_db: float) -> float:
    along, _, weights = _disc(32, 0, edge_taper_db)
    return float((np.sin(np.outer(np.linspace(0, 8, 801), along)) @ (weights * along)).max())
