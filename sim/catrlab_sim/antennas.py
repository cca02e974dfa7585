"""Simulated antennas: currents at points in the antenna's own frame, for `physics` to sum the field over.

The frame is the rotator's: ahead along the boresight, aside in the plane of the cut, and up. A roll about the
boresight brings the antenna's own plane of that angle into the cut.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from catrlab.patterns import Complexes, Reals

_SPARE_NODES = 12  # quadrature nodes beyond those that the phase slope needs; leaves errors below -140 dB
# Nepers from the middle of the boom to either end. Chosen by judgement, to fill the nulls as in a real Yagi.
_END_FIRE_DECAY = 0.5


Pair = tuple[Reals | Complexes | complex, Reals | Complexes | complex]
"""The horizontal and the vertical component of a field or a current."""


class Ray(NamedTuple):
    """The unit vector towards a source. `level` is its length within the plane of the cut."""

    ahead: Reals
    aside: Reals
    up: Reals | float = 0.0
    level: Reals | float = 1.0


@dataclass(frozen=True, eq=False)
class Currents:
    """Quadrature points from the antenna's centre. The weights give a pattern whose peak is near 1."""

    weights: Pair
    ahead_mm: Reals | float = 0.0
    aside_mm: Reals | float = 0.0
    up_mm: Reals | float = 0.0


def heading(angle_deg: float) -> tuple[float, float]:
    """The horizontal and vertical components of a horizontal unit vector after a roll by this angle."""
    return float(np.cos(np.radians(angle_deg))), -float(np.sin(np.radians(angle_deg)))


@dataclass(frozen=True)
class Aperture:
    """A circular aperture of Huygens sources with Gaussian illumination, placed relative to the rotation axis.

    At (u, v) on the unit disc the illumination is 10^((T₀ u² + T₉₀ v²) / 20), for edge tapers T₀ and T₉₀ in dB.

    A difference aperture has an odd illumination, and so a null in place of the beam. Either lies at the
    rotator angle `steer_deg` of plane 0, at every frequency. Plane 0 is the E-plane, and plane 90 has the edge
    taper `edge_taper_90_db`, if that is given.

    The cross-polar field is odd, like that of an offset reflector: it has a null on boresight, and two lobes of
    about `cross_db` in the plane `cross_plane_deg`. `cross_on_axis` adds that share of the co-polar field, so 1j
    makes the antenna circularly polarised.
    """

    diameter_mm: float
    edge_taper_db: float = -12.0
    ahead_mm: float = 0.0
    aside_mm: float = 0.0
    steer_deg: float = 0.0
    is_difference: bool = False
    edge_taper_90_db: float | None = None
    cross_db: float | None = None
    cross_plane_deg: float = 45.0
    cross_on_axis: complex = 0.0

    @property
    def radius_mm(self) -> float:
        return self.diameter_mm / 2

    @property
    def polarisation_deg(self) -> float:
        """From the horizontal, in plane 0."""
        return 0.0

    def currents(self, k: Reals, sine: float, rise: float | None, roll_deg: float) -> Currents:
        """Quadrature currents, dense enough for a wave at most `sine` off the normal and `rise` off the cut's plane.

        Both are sines of angles. `rise` is `None` for a field that does not vary with height. `k` is in rad/mm.
        """
        steer_rad, (level, upward) = np.radians(self.steer_deg), heading(roll_deg)
        edge_rad, slope = k.max() * self.radius_mm, abs(np.sin(steer_rad))
        is_flat = rise is None and not slope * upward
        along, up, weights = _illuminated(
            self,
            _node_count(edge_rad * (sine + slope)),
            0 if is_flat else _node_count(edge_rad * ((rise or 0.0) + slope * abs(upward))),
            roll_deg,
        )
        aside_mm, up_mm = self.radius_mm * along, self.radius_mm * up
        if steer_rad:
            steering = np.exp(1j * k * (aside_mm * level + up_mm * upward) * np.sin(steer_rad))
            weights = weights[:, None] * steering * 2 / (1 + np.cos(steer_rad))
        return Currents((weights[0], weights[1]), aside_mm=aside_mm, up_mm=up_mm)

    def pick_up(self, ray: Ray, field: Pair) -> Pair:
        """The response of a horizontal and a vertical Huygens element; (1 + cos θ) / 2 in the plane of the cut."""
        straight, turned = (ray.ahead / ray.level + ray.level) / 2, ray.up * ray.aside / (2 * ray.level)
        return straight * field[0] - turned * field[1], turned * field[0] + straight * field[1]

    def unit_gain(self, k: Reals) -> Reals:
        """The linear gain where the pattern's magnitude is 1: G = η (ka)² cos(steer), for an aperture of radius a.

        η is the aperture efficiency. This is 4π/λ² times the effective area, and holds from a few wavelengths across.
        """
        area, weights = _disc(32, 24)[2].ravel(), _illuminated(self, 32, 24, 0.0)[2]
        efficiency = 1 / np.sum(np.abs(weights) ** 2 * area.sum() / area)
        return np.asarray((k * self.radius_mm) ** 2 * efficiency * np.cos(np.radians(self.steer_deg)))


@dataclass(frozen=True)
class Wire:
    """A low-gain antenna, whose model is valid over a full turn.

    In plane 0, a dipole lies across the boresight in the plane of the cut, and has a figure of eight. An omni is
    a short vertical dipole. An end-fire antenna is a travelling wave on vertical elements along a boom, like a
    Yagi: at one wavelength long, it has a beam of 114° and a back lobe of -22 dB.
    """

    kind: Literal["dipole", "omni", "end-fire"]
    length_mm: float
    ahead_mm: float = 0.0
    aside_mm: float = 0.0

    @property
    def radius_mm(self) -> float:
        return self.length_mm / 2

    @property
    def polarisation_deg(self) -> float:
        return 0.0 if self.kind == "dipole" else 90.0

    def currents(self, k: Reals, sine: float, rise: float | None, roll_deg: float) -> Currents:
        level, upward = heading(self.polarisation_deg + roll_deg)
        if self.kind == "omni":
            return Currents((np.full(1, level), np.full(1, upward)))
        along, weights = _line(_node_count(2 * k.max() * self.radius_mm))
        along_mm = self.radius_mm * along
        if self.kind == "dipole":
            weights = weights * np.cos(np.pi / 2 * along)
            weights = weights / weights.sum()
            return Currents((level * weights, upward * weights), aside_mm=level * along_mm, up_mm=upward * along_mm)
        weights = weights * np.exp(-_END_FIRE_DECAY * along)
        travelling = weights / weights.sum() * np.exp(-1j * k * along_mm)
        return Currents((level * travelling, upward * travelling), ahead_mm=along_mm)

    def pick_up(self, ray: Ray, field: Pair) -> Pair:
        horizontal = (ray.ahead * field[0] - ray.up * ray.aside * field[1]) / ray.level
        return np.asarray(horizontal), np.asarray(ray.level * field[1])

    def unit_gain(self, k: Reals) -> Reals:
        """The linear gain where the pattern's magnitude is 1: G = 4π / ∮ |F|² dΩ."""
        cosines, weights = _line(_node_count(4 * k.max() * self.radius_mm))  # of the angle from the wire or boom
        # A boom's elements stand across it, so their pattern is averaged around it.
        element = (1 + cosines**2) / 2 if self.kind == "end-fire" else 1 - cosines**2
        gains = []
        for each in k.reshape(-1, 1):
            currents = self.currents(each, 1.0, None, 0.0)
            along_mm = np.atleast_1d(currents.ahead_mm + currents.aside_mm)
            factor = np.exp(1j * each * np.outer(cosines, along_mm)) @ np.add(*currents.weights)
            gains.append(2 / (weights @ (element * np.abs(factor) ** 2)))
        return np.reshape(gains, k.shape)


Antenna = Aperture | Wire


def reach_of(antenna: Antenna) -> float:
    """The radius about the rotator's axis that holds the antenna, in mm."""
    return antenna.radius_mm + float(np.hypot(antenna.ahead_mm, antenna.aside_mm))


def _node_count(edge_phase_rad: float) -> int:
    """Nodes for this phase at the antenna's edge, rounded up to a multiple of 8 so that few rules are cached."""
    return 8 * int(np.ceil((0.56 * edge_phase_rad + _SPARE_NODES) / 8))


@lru_cache(maxsize=64)
def _line(count: int) -> tuple[Reals, Reals]:
    return np.polynomial.legendre.leggauss(count)


def _disc(across: int, upward: int) -> tuple[Reals, Reals, Reals]:
    """Gaussian quadrature on the unit disc. Each row is a vertical chord."""
    turn = np.pi * np.arange(1, across + 1) / (across + 1)
    chord, chord_weights = _line(upward)
    half_chord = np.sin(turn)[:, None]
    up = half_chord * chord
    return np.broadcast_to(np.cos(turn)[:, None], up.shape), up, half_chord**2 * chord_weights


@lru_cache(maxsize=256)
def _illuminated(aperture: Aperture, across: int, upward: int, roll_deg: float) -> tuple[Reals, Reals, Complexes]:
    """Points of the unit disc, and two rows of weights: the horizontal and the vertical current.

    `upward` = 0 sums each vertical chord beforehand, for fields that do not depend on height.
    """
    along, up, area = _disc(across, upward or 24)

    def towards(plane_deg: float) -> Reals:
        level, rising = heading(roll_deg - plane_deg)
        return np.asarray(along * level + up * rising)

    taper_db = aperture.edge_taper_db
    taper_90_db = taper_db if aperture.edge_taper_90_db is None else aperture.edge_taper_90_db
    even = area * 10 ** ((taper_db * towards(0) ** 2 + taper_90_db * towards(90) ** 2) / 20)
    even /= even.sum()
    co = even * towards(0) / _difference_peak(taper_db) if aperture.is_difference else even
    cross = aperture.cross_on_axis * co
    if aperture.cross_db is not None:
        lobes = even * towards(aperture.cross_plane_deg) / _difference_peak((taper_db + taper_90_db) / 2)
        cross = cross + 10 ** (aperture.cross_db / 20) * lobes
    weights = np.multiply.outer(heading(roll_deg), co) + np.multiply.outer(heading(roll_deg + 90), cross)
    if not upward:
        return along[:, 0], np.zeros(across), weights.sum(axis=2)
    return along.ravel(), up.ravel(), weights.reshape(2, -1)


@lru_cache(maxsize=16)
def _difference_peak(edge_taper_db: float) -> float:
    along, up, area = _disc(32, 24)
    weights = (area * 10 ** (edge_taper_db / 20 * (along**2 + up**2))).sum(axis=1)
    pattern = np.sin(np.outer(np.linspace(0, 8, 801), along[:, 0])) @ (weights * along[:, 0])
    return float(pattern.max() / weights.sum())
