"""What an antenna receives as it turns in the quiet-zone field. No noise, no time, no instruments.

The stage runs along x, y is up, and the wanted wave comes from +z. With exp(+jωt), a wave from the
direction θ has the field exp(+jk (x sin θ + z cos θ)). At the rotator angle α the antenna looks towards
θ = α. The received value is the integral of field times current over the antenna, as a quadrature sum:

    V = Σ_sources a Σ_points w · e · (R / r)^q exp(−jk (r − R)).

a is a source's complex level at the origin, w a point's current and e its element's response to the ray. R and r are
the exact distances from the source to the origin and to the point, in mm, and k is in rad/mm. q is 1 for a point
source, ½ for a strip and 0 for a plane wave. This is eq. (7) of [1].

Antenna and feed roll about the line between them, and at equal angles they are co-polar. The cross-polar channel
is what a feed 90° further on would give, which is Ludwig's third definition [2].

[1] V. Viikari, V.-M. Kolmonen, J. Salo and A. V. Räisänen, "Antenna pattern correction technique based on an
    adaptive array algorithm", IEEE Transactions on Antennas and Propagation.
[2] A. C. Ludwig, "The definition of cross polarization", IEEE Transactions on Antennas and Propagation, 21(1),
    116-119, 1973.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from catrlab.errors import ConfigError
from catrlab.parts import Channel
from catrlab.patterns import SPEED_OF_LIGHT_MM_PER_S, Complexes, Reals, wavelength_mm
from catrlab_sim.antennas import Antenna, Aperture, Pair, Ray, Wire, heading
from catrlab_sim.collimator import Beam, Collimator, Reception

__all__ = ["Aperture", "Collimator", "Path", "Scatterer", "Scene", "Wire"]

_BLOCK = 256  # samples integrated at once, to bound memory


@dataclass(frozen=True)
class Scatterer:
    """A stray source. Level and phase are those at the origin, relative to the wanted plane wave.

    A strip is a vertical line source, a point lies `height_mm` above the plane of the cut, and a plane
    wave comes from infinitely far away. The phase holds at every frequency, plus that of `delay_ns`.

    Level and phase are for a field along the scatterer's axis, which is `tilt_deg` from the vertical. A field across
    the axis is scattered `across_db` more and `across_phase_deg` ahead, so a tilted edge or wire depolarises.
    """

    kind: Literal["strip", "point", "plane-wave"]
    angle_deg: float
    level_db: float
    distance_mm: float = 1800.0
    height_mm: float = 0.0
    phase_deg: float = 0.0
    delay_ns: float = 0.0
    tilt_deg: float = 0.0
    across_db: float = 0.0
    across_phase_deg: float = 0.0

    def scattered(self, field: tuple[float, float]) -> Pair:
        """The horizontal and vertical components of the scattered field, for this incident one."""
        if not (self.across_db or self.across_phase_deg):
            return field
        across = np.array(heading(self.tilt_deg))
        change = 10 ** (self.across_db / 20) * np.exp(1j * np.radians(self.across_phase_deg)) - 1
        horizontal, vertical = field + change * (across @ field) * across
        return horizontal, vertical


@dataclass(frozen=True)
class Path:
    """A signal's level, phase and delay, relative to the wanted one at the pattern's peak."""

    level_db: float
    delay_ns: float = 0.0
    phase_deg: float = 0.0

    def factor(self, frequency_hz: Reals) -> Complexes:
        phase_rad = np.radians(self.phase_deg) - 2e-9 * np.pi * frequency_hz * self.delay_ns
        return np.asarray(10 ** (self.level_db / 20) * np.exp(1j * phase_rad))


@dataclass(frozen=True)
class Scene:
    """An antenna in a range. The true pattern has a magnitude near 1 at its peak.

    The wanted wave is plane, or comes from a point `source_distance_mm` or from a `collimator` straight ahead of the
    stage position `middle_mm`, where its field is 1. `leakage` bypasses the antenna, so it is the same at every angle.
    `standing_wave` is one round trip from the antenna to the feed and back: it passes through the antenna's pattern
    twice. With its factor g, the wanted signal V becomes V / (1 − g (V² + V_cross²)).
    """

    antenna: Antenna
    scatterers: tuple[Scatterer, ...] = ()
    source_distance_mm: float | None = None
    middle_mm: float = 0.0
    leakage: Path | None = None
    standing_wave: Path | None = None
    collimator: Collimator | None = None

    def __post_init__(self) -> None:
        if self.collimator is not None and self.source_distance_mm is not None:
            raise ConfigError("The wanted wave comes from a collimator or from source_distance_mm, not from both.")

    def true_pattern(
        self, frequency_hz: ArrayLike, angle_deg: ArrayLike, plane_deg: float = 0.0, channel: Channel = "co"
    ) -> Complexes:
        """What the middle position would measure with nothing but the wanted wave. The arguments broadcast.

        With a collimator it is the far-field pattern, which an ideal plane wave would give.
        """
        feed_deg = plane_deg + 90 * (channel == "cross")
        return self._sum((self._wanted,), plane_deg, feed_deg, frequency_hz, 0.0, angle_deg)

    def received(
        self,
        frequency_hz: ArrayLike,
        position_mm: ArrayLike,
        angle_deg: ArrayLike,
        plane_deg: float = 0.0,
        channel: Channel = "co",
        feed_deg: float | None = None,
    ) -> Complexes:
        """The wanted and the stray signals together. The first three arguments broadcast.

        The feed is rolled with the antenna, unless `feed_deg` says where it stands.
        """
        frequencies_hz = np.asarray(frequency_hz, dtype=float)
        feed_deg = (plane_deg if feed_deg is None else feed_deg) + 90 * (channel == "cross")
        from_middle = frequency_hz, np.subtract(position_mm, self.middle_mm), angle_deg
        wanted = self._direct(plane_deg, feed_deg, *from_middle)
        if self.standing_wave is not None:
            crossed = self._direct(plane_deg, feed_deg + 90, *from_middle)
            wanted = wanted / (1 - self.standing_wave.factor(frequencies_hz) * (wanted**2 + crossed**2))
        stray = self._sum(self.scatterers, plane_deg, feed_deg, frequency_hz, position_mm, angle_deg)
        return np.asarray(wanted + stray + self.leaked(frequencies_hz))

    def leaked(self, frequencies_hz: Reals) -> Complexes:
        """What is received with a load in the antenna's place."""
        return np.zeros_like(frequencies_hz, complex) if self.leakage is None else self.leakage.factor(frequencies_hz)

    def field(self, frequency_hz: float, x_mm: ArrayLike, y_mm: ArrayLike = 0.0) -> Complexes:
        """The wanted field at the stage position x and the height y, without the scatterers. x and y broadcast."""
        across_mm, up_mm = np.broadcast_arrays(np.subtract(x_mm, self.middle_mm), np.asarray(y_mm, dtype=float))
        if self.collimator is not None:
            self.collimator.check_holds(np.abs(across_mm).max(), 0.0)
            beam = Beam(self.collimator, frequency_hz, np.abs(up_mm).max())
            return beam.field(across_mm.ravel(), up_mm.ravel()).reshape(up_mm.shape)
        if self.source_distance_mm is None:
            return np.ones(up_mm.shape, dtype=complex)
        range_mm = np.sqrt(self.source_distance_mm**2 + across_mm**2 + up_mm**2)
        phase_rad = 2 * np.pi * (range_mm - self.source_distance_mm) / wavelength_mm(frequency_hz)
        return np.asarray(self.source_distance_mm / range_mm * np.exp(-1j * phase_rad))

    @cached_property
    def _receptions(self) -> dict[tuple[float, float, float], Reception]:
        """By frequency, roll and the feed's angle."""
        return {}

    def _direct(self, roll_deg: float, feed_deg: float, *coordinates: ArrayLike) -> Complexes:
        """The wanted signal, by frequency, position from the middle and angle."""
        if self.collimator is None:
            return self._sum((self._wanted,), roll_deg, feed_deg, *coordinates)
        shaped = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in coordinates))
        frequency_hz, position_mm, angle_deg = (each.ravel() for each in shaped)
        groups: dict[tuple[float, float], list[int]] = {}
        for row, place in enumerate(zip(frequency_hz.tolist(), position_mm.tolist(), strict=True)):
            groups.setdefault(place, []).append(row)
        total = np.zeros(len(angle_deg), dtype=complex)
        for (each_hz, each_mm), rows in groups.items():
            if (key := (each_hz, roll_deg, feed_deg)) not in self._receptions:
                sent = heading(self.antenna.polarisation_deg + feed_deg)
                self._receptions[key] = Reception(self.collimator, self.antenna, each_hz, roll_deg, sent)
            total[rows] = self._receptions[key].at(each_mm, angle_deg[rows])
        return total.reshape(shaped[0].shape)

    @property
    def _wanted(self) -> Scatterer:
        if self.source_distance_mm is None:
            return Scatterer("plane-wave", angle_deg=0.0, level_db=0.0)
        return Scatterer("point", angle_deg=0.0, level_db=0.0, distance_mm=self.source_distance_mm)

    def _sum(
        self, sources: tuple[Scatterer, ...], roll_deg: float, feed_deg: float, *coordinates: ArrayLike
    ) -> Complexes:
        sent = heading(self.antenna.polarisation_deg + feed_deg)
        shaped = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in coordinates))
        frequency_hz, position_mm, angle_deg = (each.reshape(-1, 1) for each in shaped)
        total = np.zeros(len(angle_deg), dtype=complex)
        for first in range(0, len(total), _BLOCK):
            rows = slice(first, first + _BLOCK)
            columns = frequency_hz[rows], position_mm[rows], np.radians(angle_deg[rows])
            for source in sources:
                total[rows] += _coupling(self.antenna, roll_deg, source, source.scattered(sent), *columns)
        return total.reshape(shaped[0].shape)


def _coupling(
    antenna: Antenna,
    roll_deg: float,
    source: Scatterer,
    field: Pair,
    frequency_hz: Reals,
    position_mm: Reals,
    angle_rad: Reals,
) -> Complexes:
    """One source's term of the coupling sum. The last three arguments are columns."""
    k = 2 * np.pi * frequency_hz / SPEED_OF_LIGHT_MM_PER_S
    direction_rad = np.radians(source.angle_deg)
    height_mm = source.height_mm if source.kind == "point" else 0.0

    # The widest angle between the source and the antenna's boresight sets how fast the phase turns.
    reach_mm = antenna.radius_mm + np.abs(position_mm).max() + np.hypot(antenna.ahead_mm, antenna.aside_mm)
    spread = 0.0 if source.kind == "plane-wave" else reach_mm / source.distance_mm
    sine = min(1.0, np.abs(np.sin(angle_rad - direction_rad)).max() + spread)
    rise = min(1.0, (abs(height_mm) + antenna.radius_mm) / source.distance_mm) if source.kind == "point" else None
    currents = antenna.currents(k, sine, rise, roll_deg)

    ahead_mm, aside_mm = antenna.ahead_mm + currents.ahead_mm, antenna.aside_mm + currents.aside_mm
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    x_mm = position_mm + ahead_mm * sin + aside_mm * cos
    z_mm = ahead_mm * cos - aside_mm * sin
    if source.kind == "plane-wave":
        path_mm = -(x_mm * np.sin(direction_rad) + z_mm * np.cos(direction_rad))
        falloff, ray = 1.0, Ray(np.cos(angle_rad - direction_rad), np.sin(direction_rad - angle_rad))
    else:
        to_x_mm = source.distance_mm * np.sin(direction_rad) - x_mm
        to_z_mm = source.distance_mm * np.cos(direction_rad) - z_mm
        level_squared = to_x_mm**2 + to_z_mm**2
        to_y_mm = height_mm - currents.up_mm if source.kind == "point" else 0.0
        range_mm = np.sqrt(level_squared + to_y_mm**2)
        origin_range_mm = np.hypot(source.distance_mm, height_mm)
        path_mm = range_mm - origin_range_mm
        falloff = (origin_range_mm / range_mm) ** (0.5 if source.kind == "strip" else 1.0)
        towards = to_x_mm * sin + to_z_mm * cos, to_x_mm * cos - to_z_mm * sin, to_y_mm, np.sqrt(level_squared)
        ray = Ray(*(each / range_mm for each in towards))
    horizontal, vertical = antenna.pick_up(ray, field)
    taken = horizontal * currents.weights[0] + vertical * currents.weights[1]
    at_origin = Path(source.level_db, source.delay_ns, source.phase_deg).factor(frequency_hz[:, 0])
    return np.asarray(at_origin * (falloff * np.exp(-1j * k * path_mm) * taken).sum(axis=1))
