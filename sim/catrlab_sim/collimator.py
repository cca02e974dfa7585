"""A compact range's collimator: its aperture field, carried to the quiet zone and received by a turned antenna.

The frame is that of `physics`, with x from the collimator's axis. Lengths are in mm and k is in rad/mm. The aperture is
a rectangle in the plane z = D, and its field is the feed's illumination, the edge treatment and the surface error δ:

    A(x', y') = f(x') g(y') exp(−2jk δ(x', y')).

In height, A is carried to the antenna by the Rayleigh-Sommerfeld integral of a line. With the distance d to the
antenna's centre at boresight, and r² = d² + (y − y')²,

    B(x', y) = ∫ A(x', y') √(jk / 2πr) (d / r) exp(−jk (r − d)) dy' = Σ_m b_m(x') h_m(y).

The last step is a singular-value decomposition. Across, each b_m is carried by its plane-wave spectrum

    S_m(θ) = (k / 2π) cos θ exp(−jkD (cos θ − 1)) ∫ b_m(x') exp(−jkx' sin θ) dx',

and the antenna at the stage position x and the rotator angle α receives

    V(x, α) = Σ_m ∫ S_m(θ) exp(jkx sin θ) F_m(α − θ) dθ,

where F_m is the pattern of the antenna with its currents weighted by h_m(y).

Carrying the two dimensions one after the other is exact for waves in the horizontal or the vertical plane, and errs in
the phase of the weak waves from the corners. Waves from above and below are received as if they had no elevation,
apart from their variation with height, which does not change with depth as the antenna turns. The collimator keeps the
feed's polarisation.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import erfc, factorial
from typing import Literal

import numpy as np
from numpy.polynomial import chebyshev, legendre

from catrlab.errors import ConfigError
from catrlab.patterns import Complexes, Reals, wavelength_mm
from catrlab_sim.antennas import Antenna, Pair, Ray, reach_of

# Numerical settings, which together leave errors below -90 dB.
_FRESNEL_MARGIN = 6.0  # Fresnel lengths √(λD) over which the spectrum fades, beyond the last ray that meets the zone
_PANEL = legendre.leggauss(24)  # the quadrature rule of one panel of the aperture
_PANEL_RAD = 56.0  # phase that such a panel integrates
_SPARE_TERMS = 16  # of a Chebyshev or Fourier series, beyond those that the phase slope needs
_WEAKEST_TERM = 1e-5  # singular value kept, relative to the largest
_OVERSAMPLING = 4  # of the antenna's pattern, before it is interpolated in angle
_TAPS = np.arange(-5, 7)  # grid angles around an angle that enter its Lagrange interpolation
_TAP_WEIGHTS = np.array([(-1) ** i / (factorial(i) * factorial(len(_TAPS) - 1 - i)) for i in range(len(_TAPS))])
_BUMPS_PER_LENGTH = 2.5  # Gaussian bumps in a correlation length, at which the surface's variance is even to 0.1 %

# Chosen by judgement.
_USUAL_EDGE = 0.2  # of a side; it leaves 60 % flat, a little more than the usual quiet zone of half the width
_USUAL_CORRELATION = 0.1  # of the width
_SIDES = 5, 5000  # in wavelengths: the integrals leave out the reactive field, and their size grows as the square
_ROUGHEST = 0.05  # rms, in wavelengths; a third of the power is then scattered


@dataclass(frozen=True)
class Collimator:
    """A reflector, lens or hologram `distance_mm` ahead of the rotator's axis. It is square unless given a height.

    The feed's illumination is Gaussian: `feed_taper_db` at half the width from its peak, which lies `feed_aim_mm` from
    the axis. A feed out of focus makes the phase lag by `curvature_deg` at the rim. Both grow as the square of the
    distance, and hold at every frequency. At the top and bottom they are the same, unless the `vertical_` ones are
    given.

    A treated edge takes up the outer `edge_mm` of each side. Serrations are triangular teeth, whose mean field falls
    linearly to the tips. That of a rolled edge falls as a squared cosine.

    The surface error is Gaussian, with the correlation exp(−r² / `correlation_mm`²). It counts twice in the path.
    """

    width_mm: float
    distance_mm: float
    height_mm: float | None = None
    feed_taper_db: float = -3.0
    curvature_deg: float = 30.0
    vertical_taper_db: float | None = None
    vertical_curvature_deg: float | None = None
    feed_aim_mm: float = 0.0
    edges: Literal["plain", "serrated", "rolled"] = "serrated"
    edge_mm: float | None = None
    surface_rms_mm: float = 0.0
    correlation_mm: float | None = None
    seed: int = 0

    @property
    def sides_mm(self) -> tuple[float, float]:
        """The width and the height."""
        return self.width_mm, self.height_mm or self.width_mm

    @property
    def _edge_mm(self) -> float:
        return 0.0 if self.edges == "plain" else self.edge_mm or _USUAL_EDGE * min(self.sides_mm)

    @property
    def _correlation_mm(self) -> float:
        return self.correlation_mm or _USUAL_CORRELATION * self.width_mm

    def aperture_field(self, frequency_hz: float, x_mm: Reals, y_mm: Reals) -> Complexes:
        """A(x', y') within the rim, with a row for each x' and a column for each y'."""
        taper_db = self.feed_taper_db if self.vertical_taper_db is None else self.vertical_taper_db
        curvature_deg = self.curvature_deg if self.vertical_curvature_deg is None else self.vertical_curvature_deg
        field = np.outer(
            self._lit(x_mm, self.width_mm, self.feed_taper_db, self.curvature_deg, self.feed_aim_mm),
            self._lit(y_mm, self.sides_mm[1], taper_db, curvature_deg, 0.0),
        )
        if self.surface_rms_mm:
            field *= np.exp(-4j * np.pi / wavelength_mm(frequency_hz) * self.surface_error_mm(x_mm, y_mm))
        return field

    def surface_error_mm(self, x_mm: Reals, y_mm: Reals) -> Reals:
        """δ(x', y'): a grid of Gaussian bumps of random height."""
        length_mm, bumps = self._correlation_mm, []
        for at_mm, side_mm in zip((x_mm, y_mm), self.sides_mm, strict=True):
            count = int(np.ceil(_BUMPS_PER_LENGTH * (side_mm / 2 / length_mm + 2)))
            offsets = at_mm[:, None] / length_mm - np.arange(-count, count + 1) / _BUMPS_PER_LENGTH
            bumps.append(np.exp(-2 * offsets**2) / np.sqrt(_BUMPS_PER_LENGTH * np.sqrt(np.pi) / 2))
        heights = np.random.default_rng(self.seed).normal(0, self.surface_rms_mm, [each.shape[1] for each in bumps])
        return np.asarray(bumps[0] @ heights @ bumps[1].T)

    def _lit(self, at_mm: Reals, side_mm: float, taper_db: float, curvature_deg: float, aim_mm: float) -> Complexes:
        level = 10 ** (taper_db / 20 * (2 * (at_mm - aim_mm) / side_mm) ** 2)
        if self._edge_mm:
            inward = np.clip((side_mm / 2 - np.abs(at_mm)) / self._edge_mm, 0, 1)
            level = level * (inward if self.edges == "serrated" else np.sin(np.pi / 2 * inward) ** 2)
        return np.asarray(level * np.exp(-1j * np.radians(curvature_deg) * (2 * at_mm / side_mm) ** 2))

    def nodes(self, frequency_hz: float, side_mm: float, sine: float) -> tuple[Reals, Reals]:
        """Quadrature points and weights along one side, for waves up to this sine from the axis."""
        k = 2 * np.pi / wavelength_mm(frequency_hz)
        curvature_rad = np.radians(max(abs(self.curvature_deg), abs(self.vertical_curvature_deg or 0.0)))
        # In rad/mm. The surface's spectrum is below -90 dB beyond 10 / length, and widens with its rms phase.
        slope = k * sine + 4 * curvature_rad / side_mm
        if self.surface_rms_mm:
            slope += 10 * (1 + 2 * k * self.surface_rms_mm) / self._correlation_mm
        kinks = np.unique(np.outer([-1, 1], [side_mm / 2, side_mm / 2 - self._edge_mm]))
        parts = [np.linspace(a, b, 2 + int((b - a) * slope / _PANEL_RAD)) for a, b in pairwise(kinks)]
        ends = np.unique(np.concatenate(parts))
        halves = np.diff(ends)[:, None] / 2
        return (ends[:-1, None] + halves * (1 + _PANEL[0])).ravel(), (halves * _PANEL[1]).ravel()

    def check_suits(self, frequency_hz: float) -> None:
        """Refuse a frequency at which this is no collimator, or too large a one to simulate."""
        wavelength, at = wavelength_mm(frequency_hz), f"at {frequency_hz / 1e9:g} GHz"
        for side_mm in self.sides_mm:
            if not _SIDES[0] <= side_mm / wavelength <= _SIDES[1]:
                raise ConfigError(
                    f"The collimator's side of {side_mm:g} mm is {side_mm / wavelength:.4g} wavelengths {at}, but only "
                    f"{_SIDES[0]} to {_SIDES[1]} can be simulated."
                )
        if self.surface_rms_mm > _ROUGHEST * wavelength:
            raise ConfigError(
                f"The collimator's surface_rms_mm of {self.surface_rms_mm:g} leaves no plane wave {at}. It can be "
                f"{_ROUGHEST * wavelength:.3g} at most."
            )

    def check_holds(self, x_mm: float, y_mm: float, z_mm: float = 0.0) -> None:
        """Refuse a point beyond the collimator's outline, or more than half way to it."""
        for name, at_mm, side_mm in zip(("width_mm", "height_mm"), (x_mm, y_mm), self.sides_mm, strict=True):
            if at_mm > side_mm / 2:
                raise ConfigError(
                    f"The collimator's {name} is {side_mm:g}, but its field is needed {at_mm:.1f} mm from its axis, "
                    "which is beyond its rim."
                )
        if z_mm > self.distance_mm / 2:
            raise ConfigError(
                f"The collimator's distance_mm is {self.distance_mm:g}, but the antenna reaches {z_mm:.1f} mm from the "
                "rotator's axis, which is more than half of that."
            )


class Beam:
    """A collimator's field at one frequency, within `half_height_mm` of the plane of the cut. It is 1 in the middle.

    `spectra` is S_m(θ) dθ, with a column for each m, at the `directions_rad`, of which `turn_count` make a full turn.
    They are dense enough for an antenna that reaches `reach_mm` from the rotator's axis, and whose centre is
    `ahead_mm` before it.
    """

    def __init__(
        self,
        collimator: Collimator,
        frequency_hz: float,
        half_height_mm: float,
        reach_mm: float = 0.0,
        ahead_mm: float = 0.0,
    ) -> None:
        collimator.check_suits(frequency_hz)
        collimator.check_holds(0.0, half_height_mm, reach_mm)
        wavelength, distance_mm = wavelength_mm(frequency_hz), collimator.distance_mm
        (width_mm, height_mm), k = collimator.sides_mm, 2 * np.pi / wavelength
        self.k, self._half_height_mm = k, max(half_height_mm, 1e-3 * wavelength)

        # A ray from one rim to below the other is the steepest that is needed. Sampling θ repeats the aperture, and
        # the period keeps the rays of those copies out of the zone.
        fade_mm = _FRESNEL_MARGIN * np.sqrt(wavelength * distance_mm)
        aside_mm = width_mm * distance_mm / (distance_mm - reach_mm)
        period_mm = max(width_mm + aside_mm + fade_mm + 2 * reach_mm, 2 * _OVERSAMPLING * (reach_mm + wavelength))
        self.turn_count = 256 * int(np.ceil(k * period_mm / 256))  # a round number, for the FFT's sake
        step_rad, widest_rad = 2 * np.pi / self.turn_count, np.arctan((aside_mm + fade_mm) / distance_mm)
        self.directions_rad = step_rad * np.arange(-int(widest_rad / step_rad), int(widest_rad / step_rad) + 1)
        sin, cos = np.sin(self.directions_rad), np.cos(self.directions_rad)
        faded = (distance_mm * np.abs(sin / cos) - aside_mm) / fade_mm
        window = np.array([erfc(6 * (each - 0.5)) / 2 for each in faded])  # within 1e-5 of 1 and 0 at its ends

        self.rise = float(np.sin(np.arctan((height_mm / 2 + half_height_mm) / (distance_mm - ahead_mm))))
        x_mm, x_weights = collimator.nodes(frequency_hz, width_mm, sin[-1])
        y_mm, y_weights = collimator.nodes(frequency_hz, height_mm, self.rise)
        heights = chebyshev.chebpts1(int(1.1 * k * self.rise * half_height_mm) + _SPARE_TERMS)
        aperture = collimator.aperture_field(frequency_hz, x_mm, y_mm) * y_weights

        def carried(at_mm: Reals, depth_mm: float) -> Complexes:
            """B(x', y) at these heights, but for a constant factor."""
            range_mm = np.hypot(depth_mm, y_mm[:, None] - at_mm)
            kernel = np.exp(-1j * k * (range_mm - depth_mm)) * depth_mm / range_mm**1.5
            return np.asarray(aperture @ kernel)

        across, strengths, upward = np.linalg.svd(
            carried(self._half_height_mm * heights, distance_mm - ahead_mm), full_matrices=False
        )
        kept = strengths > _WEAKEST_TERM * strengths[0]
        self._series = np.linalg.solve(chebyshev.chebvander(heights, len(heights) - 1), upward[kept].T)

        lines = x_weights[:, None] * np.hstack([across[:, kept] * strengths[kept], carried(np.zeros(1), distance_mm)])
        rightward = np.exp(-1j * k * np.outer(sin[len(sin) // 2 :], x_mm))
        spectra = np.concatenate([(rightward[:0:-1] @ lines.conj()).conj(), rightward @ lines])
        spectra *= (window * cos * np.exp(-1j * k * distance_mm * (cos - 1)))[:, None]
        # The last column gives the field in the middle, by which the constant factors of both integrals cancel.
        self.spectra: Complexes = spectra[:, :-1] / spectra[:, -1].sum()

    def profiles(self, y_mm: Reals) -> Complexes:
        """h_m(y), with a row for each height."""
        terms = chebyshev.chebvander(y_mm / self._half_height_mm, len(self._series) - 1)
        return np.asarray(terms @ self._series.real + 1j * (terms @ self._series.imag))

    def field(self, x_mm: Reals, y_mm: Reals) -> Complexes:
        """At these points of the plane z = 0."""
        (each_x_mm, x_index), (each_y_mm, y_index) = (np.unique(each, return_inverse=True) for each in (x_mm, y_mm))
        across = np.exp(1j * self.k * np.outer(each_x_mm, np.sin(self.directions_rad))) @ self.spectra
        return np.asarray(np.einsum("pm,pm->p", across[x_index], self.profiles(each_y_mm)[y_index]))


class Reception:
    """V(x, α) of one antenna at one frequency, roll and polarisation `sent`.

    The directions θ and the table of F_m share one grid, so that V at a grid angle is a scalar product.
    """

    def __init__(
        self, collimator: Collimator, antenna: Antenna, frequency_hz: float, roll_deg: float, sent: Pair
    ) -> None:
        reach_mm = reach_of(antenna)
        beam = Beam(collimator, frequency_hz, antenna.radius_mm, reach_mm, antenna.ahead_mm)
        self._collimator, self._turn_count = collimator, beam.turn_count
        self._slopes = beam.k * np.sin(beam.directions_rad)
        self._spectra = beam.spectra.astype(np.complex64)
        # Row i holds F_m(α − θ) for the first direction at α = −i steps, and the next rows the other directions.
        rows = len(self._slopes) // 2 - np.arange(beam.turn_count + len(self._slopes))
        patterns = _patterns(beam, antenna, reach_mm, roll_deg, sent)
        self._patterns = patterns.astype(np.complex64)[rows % beam.turn_count]
        self._position_mm, self._waves = np.nan, self._spectra.ravel()
        self._known: dict[int, complex] = {}

    def at(self, position_mm: float, angles_deg: Reals) -> Complexes:
        """The stage position is from the collimator's axis."""
        if position_mm != self._position_mm:
            self._collimator.check_holds(abs(position_mm), 0.0)
            shift = np.exp(1j * self._slopes * position_mm).astype(np.complex64)
            self._position_mm, self._waves, self._known = position_mm, (self._spectra * shift[:, None]).ravel(), {}
        steps = -angles_deg[:, None] * (self._turn_count / 360)
        below = np.floor(steps)
        rows = (below.astype(int) + _TAPS) % self._turn_count
        values = np.array([self._on_grid(row) for row in rows.ravel().tolist()]).reshape(rows.shape)
        # The barycentric formula. An angle on the grid is moved off it by a negligible amount.
        weights = _TAP_WEIGHTS / (np.clip(steps - below, 1e-12, 1 - 1e-12) - _TAPS)
        return np.asarray((weights * values).sum(axis=1) / weights.sum(axis=1))

    def _on_grid(self, row: int) -> complex:
        if row not in self._known:
            self._known[row] = complex(self._patterns[row : row + len(self._slopes)].ravel() @ self._waves)
        return self._known[row]


def _patterns(beam: Beam, antenna: Antenna, reach_mm: float, roll_deg: float, sent: Pair) -> Complexes:
    """F_m over a full turn, with a column for each m. Within a radius r a pattern has about 2kr Fourier modes."""
    currents = antenna.currents(np.full((1, 1), beam.k), 1.0, beam.rise, roll_deg)
    ahead_mm, aside_mm, up_mm, *weights = (
        each.ravel()
        for each in np.broadcast_arrays(currents.ahead_mm, currents.aside_mm, currents.up_mm, *currents.weights)
    )
    # The points of a vertical chord follow each other, and are summed first.
    firsts = np.flatnonzero(np.r_[True, (np.diff(ahead_mm) != 0) | (np.diff(aside_mm) != 0)])
    profiles = beam.profiles(up_mm)
    half = int(1.1 * beam.k * reach_mm) + _SPARE_TERMS
    angles_rad = 2 * np.pi * np.arange(2 * half + 1)[:, None] / (2 * half + 1)
    sin, cos = np.sin(angles_rad), np.cos(angles_rad)
    z_mm = (antenna.ahead_mm + ahead_mm[firsts]) * cos - (antenna.aside_mm + aside_mm[firsts]) * sin
    phases = np.exp(1j * beam.k * z_mm)
    sparse = sum(
        taken * (phases @ np.add.reduceat(each[:, None] * profiles, firsts))
        for taken, each in zip(antenna.pick_up(Ray(cos, -sin), sent), weights, strict=True)
    )
    modes = np.zeros((beam.turn_count, profiles.shape[1]), dtype=complex)
    modes[np.r_[: half + 1, -half:0]] = np.fft.fft(sparse, axis=0, norm="forward")
    return np.fft.ifft(modes, axis=0, norm="forward")
