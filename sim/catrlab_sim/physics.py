"""What an aperture receives as it turns in the quiet-zone field. No noise, no time, no instruments.

The stage runs along x, y is up, and the plane wave comes from +z. With exp(+jωt), a wave from the
direction θ has the field exp(+jk (x sin θ + z cos θ)). At the rotator angle α the antenna looks towards
θ = α. The received value is the integral of field times illumination over the aperture (eq. (7) of
Viikari et al.), with exact path lengths and the obliquity factor of a Huygens source for each wave.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from catrlab.patterns import SPEED_OF_LIGHT_MM_PER_S, Complexes, Reals

_SPARE_NODES = 12  # beyond the count that the phase slope demands; leaves errors below -140 dB
_BLOCK = 256  # samples integrated at once, to bound memory


@dataclass(frozen=True)
class Aperture:
    """A circular aperture with Gaussian illumination, placed relative to the rotation axis."""

    diameter_mm: float
    edge_taper_db: float = -12.0
    ahead_mm: float = 0.0
    aside_mm: float = 0.0


@dataclass(frozen=True)
class Scatterer:
    """A stray source. Level and phase are those at the origin, relative to the wanted plane wave.

    A strip is a vertical line source, a point lies `height_mm` above the plane of the cut, and a plane
    wave comes from infinitely far away. The phase holds at every frequency, plus that of `delay_ns`.
    """

    kind: Literal["strip", "point", "plane-wave"]
    angle_deg: float
    level_db: float
    distance_mm: float = 1800.0
    height_mm: float = 0.0
    phase_deg: float = 0.0
    delay_ns: float = 0.0


_WANTED = Scatterer("plane-wave", angle_deg=0.0, level_db=0.0)


@dataclass(frozen=True)
class Scene:
    """An antenna in a range. The true pattern has magnitude 1 at its peak."""

    aperture: Aperture
    scatterers: tuple[Scatterer, ...] = ()

    def true_pattern(self, frequency_hz: ArrayLike, angle_deg: ArrayLike) -> Complexes:
        """The pattern in a perfect range. The arguments broadcast."""
        return self._sum((_WANTED,), frequency_hz, 0.0, angle_deg)

    def received(self, frequency_hz: ArrayLike, position_mm: ArrayLike, angle_deg: ArrayLike) -> Complexes:
        """The wanted and the stray signals together. The arguments broadcast."""
        return self._sum((_WANTED, *self.scatterers), frequency_hz, position_mm, angle_deg)

    def _sum(self, sources: tuple[Scatterer, ...], *coordinates: ArrayLike) -> Complexes:
        shaped = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in coordinates))
        frequency_hz, position_mm, angle_deg = (each.reshape(-1, 1) for each in shaped)
        total = np.zeros(len(angle_deg), dtype=complex)
        for first in range(0, len(total), _BLOCK):
            rows = slice(first, first + _BLOCK)
            for source in sources:
                total[rows] += _coupling(
                    self.aperture, source, frequency_hz[rows], position_mm[rows], np.radians(angle_deg[rows])
                )
        return total.reshape(shaped[0].shape)


def _coupling(
    aperture: Aperture, source: Scatterer, frequency_hz: Reals, position_mm: Reals, angle_rad: Reals
) -> Complexes:
    """One source's share of the received value. The arguments are columns."""
    k = 2 * np.pi * frequency_hz / SPEED_OF_LIGHT_MM_PER_S
    radius_mm = aperture.diameter_mm / 2
    direction_rad = np.radians(source.angle_deg)
    height_mm = source.height_mm if source.kind == "point" else 0.0

    # The widest angle between the source and the aperture's normal sets how fast the phase turns.
    reach_mm = radius_mm + np.abs(position_mm).max() + np.hypot(aperture.ahead_mm, aperture.aside_mm)
    spread = 0.0 if source.kind == "plane-wave" else reach_mm / source.distance_mm
    sine = min(1.0, np.abs(np.sin(angle_rad - direction_rad)).max() + spread)
    rise = min(1.0, (abs(height_mm) + radius_mm) / source.distance_mm) if source.kind == "point" else None
    along, up, weights = _nodes(
        _node_count(k.max() * radius_mm * sine),
        0 if rise is None else _node_count(k.max() * radius_mm * rise),
        aperture.edge_taper_db,
    )

    sideways_mm = aperture.aside_mm + radius_mm * along
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    x_mm = position_mm + aperture.ahead_mm * sin + sideways_mm * cos
    z_mm = aperture.ahead_mm * cos - sideways_mm * sin
    if source.kind == "plane-wave":
        path_mm = -(x_mm * np.sin(direction_rad) + z_mm * np.cos(direction_rad))
        amplitude = (1 + np.cos(angle_rad - direction_rad)) / 2
    else:
        to_x_mm = source.distance_mm * np.sin(direction_rad) - x_mm
        to_z_mm = source.distance_mm * np.cos(direction_rad) - z_mm
        range_mm = np.sqrt(to_x_mm**2 + to_z_mm**2 + (height_mm - radius_mm * up) ** 2)
        origin_range_mm = np.hypot(source.distance_mm, height_mm)
        path_mm = range_mm - origin_range_mm
        falloff = (origin_range_mm / range_mm) ** (0.5 if source.kind == "strip" else 1.0)
        amplitude = falloff * (1 + (to_x_mm * sin + to_z_mm * cos) / range_mm) / 2
    phase_rad = np.radians(source.phase_deg) - 2e-9 * np.pi * frequency_hz * source.delay_ns - k * path_mm
    field = amplitude * np.exp(1j * phase_rad)
    return np.asarray(10 ** (source.level_db / 20) * (field * weights).sum(axis=1))


def _node_count(edge_phase_rad: float) -> int:
    # Rounded up to eights, so that few rules are ever built.
    return 8 * int(np.ceil((0.56 * edge_phase_rad + _SPARE_NODES) / 8))


@lru_cache(maxsize=256)
def _nodes(across: int, upward: int, edge_taper_db: float) -> tuple[Reals, Reals, Reals]:
    """Gaussian quadrature on the unit disc, with the illumination in the weights, which sum to 1.

    `upward` = 0 sums each vertical chord beforehand, for fields that do not depend on height.
    """
    turn = np.pi * np.arange(1, across + 1) / (across + 1)
    chord, chord_weights = np.polynomial.legendre.leggauss(upward or 24)
    along, half_chord = np.cos(turn)[:, None], np.sin(turn)[:, None]
    up = half_chord * chord
    weights = half_chord**2 * chord_weights * 10 ** (edge_taper_db / 20 * (along**2 + up**2))
    weights /= weights.sum()
    if not upward:
        return along[:, 0], np.zeros(across), weights.sum(axis=1)
    return np.broadcast_to(along, up.shape).ravel(), up.ravel(), weights.ravel()
