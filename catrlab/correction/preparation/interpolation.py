"""Interpolating a cut between its samples, wherever the antenna is mounted.

An antenna whose centre lies at (a, b) from the rotation axis multiplies its pattern by

    exp(jψ),  ψ(α) = k (a cos α + b sin α)

That phase can turn by a radian or more from one sample to the next while the pattern itself is well sampled, and a
spline through such values dips between them. So ψ is taken out first, and put back afterwards. It is found from the
values alone, so neither the offset nor the frequency need be known.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from catrlab.patterns import Complexes, Reals

FINER = 8  # a lobe's top is then missed by under 0.02 dB, at any step that samples the pattern
_DEGREE = 5  # of the spline
# Chosen by judgement, and checked on random off-axis antennas in tests/correction/test_interpolation.py.
_SMOOTH = 0.03  # sixth difference, from the peak, under which the spline is right to about -80 dB as it is
_WORTHWHILE = 0.7  # of the roughness with no offset; noise alone does not get below it
_WIDEST_SEARCH_RAD = 3 * np.pi  # of ψ from sample to sample
_SEARCH_STEP_RAD = 0.4
_POWERS = (0.0, 0.5, 0.75)
_ABOVE_NOISE = 12.0  # over the lower quartile; the largest of 10,000 Rayleigh values is about 6 times that
_MOST_SEARCHED = 400  # pairs of samples; the strongest are taken


@dataclass(frozen=True)
class OffsetPhase:
    """k a and k b, in radians. It serves to interpolate; with a coarse step it may be an alias of the true offset."""

    cosine_rad: float = 0.0
    sine_rad: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.cosine_rad or self.sine_rad)

    def at(self, angles_deg: Reals) -> Complexes:
        """exp(jψ)."""
        angles = np.radians(angles_deg)
        return np.asarray(np.exp(1j * (self.cosine_rad * np.cos(angles) + self.sine_rad * np.sin(angles))))

    def rate_per_deg(self, angles_deg: Reals) -> Reals:
        """dψ/dα, in radians a degree."""
        angles = np.radians(angles_deg)
        return np.asarray(np.radians(self.sine_rad * np.cos(angles) - self.cosine_rad * np.sin(angles)))

    def removed(self, angles_deg: Reals, values: Complexes) -> Complexes:
        return values * self.at(angles_deg).conj() if self else values

    @classmethod
    def of(cls, angles_deg: Reals, values: Complexes) -> Self:
        """The one that leaves an ascending cut smoothest, or none if that gains little."""
        if len(values) < 8 or _is_smooth(values):
            return cls()
        search = _Search(np.radians(angles_deg), values)

        def roughness(offset: Reals) -> float:
            return _roughness(cls(*search.as_cosine_and_sine(offset)).removed(angles_deg, values))

        least, best = min(((roughness(each), each) for each in search.maxima()), key=lambda pair: pair[0])
        if least >= _WORTHWHILE * _roughness(values):
            return cls()
        other, alias = min(((roughness(each), each) for each in search.aliases(best)), key=lambda pair: pair[0])
        return cls(*search.as_cosine_and_sine(alias if other < _WORTHWHILE * least else best))


def _is_smooth(values: Complexes) -> bool:
    return bool(np.abs(np.diff(values, _DEGREE + 1)).max(initial=0) <= _SMOOTH * np.abs(values).max())


def _roughness(values: Complexes) -> float:
    """A spline's error goes with the sixth difference. Its square root lets the side lobes count beside the beam."""
    return float(np.mean(np.sqrt(np.abs(np.diff(values, _DEGREE + 1)))) ** 2)


class _Search:
    """Maximises Re Σ w p exp(−jΔψ) over the products p of neighbouring samples, with weights w = |p|^−power.

    An offset here is in radians along the beam and across it. The beam shows the second, and only the side lobes
    show the first, so several weightings are tried.
    """

    def __init__(self, angles: Reals, values: Complexes) -> None:
        products, self._beam = values[1:] * values[:-1].conj(), angles[np.abs(values).argmax()]
        rows = np.argsort(np.abs(products))[-_MOST_SEARCHED:]
        # Δψ for a unit of each offset.
        self._changes = np.diff([np.cos(angles - self._beam), np.sin(angles - self._beam)])[:, rows]
        self._steps = _SEARCH_STEP_RAD / np.maximum(np.abs(self._changes).max(axis=1), 1e-12)
        self._weighted = [products[rows] / np.maximum(np.abs(products[rows]), 1e-300) ** each for each in _POWERS]

    def maxima(self) -> list[Reals]:
        """One for each weighting."""
        half = round(_WIDEST_SEARCH_RAD / _SEARCH_STEP_RAD)
        counts = np.arange(-half, half + 1)
        along, across = np.exp(-1j * counts[:, None] * (self._steps[:, None] * self._changes)[:, None])
        nearness = 1 - 1e-3 * np.hypot(counts[:, None], counts)  # of aliases that fit alike, the smallest
        found = []
        for weighted in self._weighted:
            score = ((along * weighted) @ across.T).real * nearness
            start = self._steps * counts[list(np.unravel_index(score.argmax(), score.shape))]
            found.append(self._refined(start, weighted))
        return found

    def aliases(self, offset: Reals) -> list[Reals]:
        """With a whole turn more or less between the samples on the beam."""
        turn = np.array([0, 2 * np.pi / max(abs(self._changes[1, -1]), 1e-12)])
        return [self._refined(offset + sign * turn, self._weighted[1]) for sign in (-1, 1)]

    def as_cosine_and_sine(self, offset: Reals) -> tuple[float, float]:
        turned = complex(*offset) * np.exp(1j * self._beam)
        return float(turned.real), float(turned.imag)

    def _refined(self, offset: Reals, weighted: Complexes) -> Reals:
        """By Newton's method."""
        inverse = np.linalg.pinv((self._changes * np.abs(weighted)) @ self._changes.T)
        for _ in range(2):
            slope = self._changes @ (weighted * np.exp(-1j * (offset @ self._changes))).imag
            offset = offset + np.clip(inverse @ slope, -self._steps, self._steps)
        return offset


class Interpolated:
    """An ascending cut at any angle within it. `offset` is found from the cut itself unless it is given."""

    def __init__(self, angles_deg: Reals, values: Complexes, offset: OffsetPhase | None = None) -> None:
        self._angles_deg = angles_deg
        self._offset = OffsetPhase.of(angles_deg, values) if offset is None else offset
        self._centred = self._offset.removed(angles_deg, values)

    def _spline(self, degree: int) -> Any:
        from scipy.interpolate import make_interp_spline

        return make_interp_spline(self._angles_deg, self._centred, k=min(degree, len(self._centred) - 1))

    @cached_property
    def _quintic(self) -> Any:
        return self._spline(_DEGREE)

    @cached_property
    def _cubic(self) -> Any:
        return self._spline(3)

    def __call__(self, angles_deg: Reals) -> Complexes:
        values = self._quintic(angles_deg)
        return np.asarray(values * self._offset.at(angles_deg) if self._offset else values)

    def uncertainty(self, angles_deg: Reals) -> Reals:
        """Twice what a cubic spline differs by. It is zero on the samples, and grows with the step."""
        return np.asarray(2 * np.abs(self._quintic(angles_deg) - self._cubic(angles_deg)))

    def coarseness(self, angles_deg: Reals | None = None) -> float:
        """The largest uncertainty from the peak, by default midway between samples; 0 if noise could have made it.

        Noise is as strong at every angle, while a lobe that is sampled too coarsely stands out.
        """
        if _is_smooth(self._centred):
            return 0.0
        midway = self.uncertainty((self._angles_deg[1:] + self._angles_deg[:-1]) / 2)
        if midway.max() <= _ABOVE_NOISE * np.quantile(midway, 0.25):
            return 0.0
        found = midway if angles_deg is None else self.uncertainty(angles_deg)
        return float(found.max() / np.abs(self._centred).max())


def resample(angles_deg: Reals, values: Complexes, grid_deg: Reals, offset: OffsetPhase | None = None) -> Complexes:
    """Ascending complex samples on the grid. Those that are on it already are returned as they are."""
    return values if is_on_grid(angles_deg, grid_deg) else Interpolated(angles_deg, values, offset)(grid_deg)


def is_on_grid(angles_deg: Reals, grid_deg: Reals) -> bool:
    return len(angles_deg) == len(grid_deg) and bool(np.abs(angles_deg - grid_deg).max() < 1e-9)


def finer(angles_deg: Reals) -> Reals:
    """Ascending angles with so many more between them that no lobe's top is missed."""
    rows = np.arange(FINER * (len(angles_deg) - 1) + 1) / FINER
    return np.asarray(np.interp(rows, np.arange(len(angles_deg)), angles_deg))
