"""Stray signals as plane waves from above and below the plane of the cut.

    H_n(ω) = 1 + Σ_θ Σ_p S_p(θ) T_p(u) exp(j k x_n sin θ) exp(−jωθ)

Such a wave is received through another cut of the pattern, which is the same aperture under another taper. The taper is
a series of Chebyshev polynomials T_p in u, which is ω scaled to ±1 across the aperture. The prior variance of S_p(θ) is
a strength for the direction times a factor for the order, and both are estimated from the data.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from catrlab.correction.fit.plane_waves import CHOICE_COST, PlaneWaveGrid
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_ORDERS = 13  # polynomials in a taper, the constant included
_POWER_BEYOND_EDGE = 0.002  # share of the modes' power that lies beyond each edge of the aperture
_APERTURE_MARGIN = 1.1  # width that the polynomials span, over the width between those edges
_MAX_UNKNOWNS = 560  # taper coefficients over all directions; bounds the time of a fit
_WEAKEST_TAPERED = 1e-4  # prior variance, relative to the strongest direction's, below which one gets no taper
_FIRST_FACTOR = 0.1  # initial prior variance of each higher order, relative to order 0
_FACTOR_LIMITS = 1e-8, 10  # of that ratio when it is re-estimated


def tapers(rates: Reals, carrier: Complexes, count: int) -> Reals:
    """Chebyshev polynomials across the illuminated aperture, and constant beyond it; shape (mode, order)."""
    power = np.cumsum(np.abs(carrier) ** 2)
    low, high = np.interp([_POWER_BEYOND_EDGE, 1 - _POWER_BEYOND_EDGE], power / power[-1], rates)
    spacing = rates[1] - rates[0]
    across = (rates - (low + high + spacing) / 2) / (_APERTURE_MARGIN * max(high - low, 2 * spacing) / 2)
    inside = np.clip(across, -1, 1)
    return np.asarray(np.polynomial.chebyshev.chebvander(inside, min(count, len(np.unique(inside))) - 1))


@dataclass(frozen=True, eq=False)
class OffPlaneWaves(PlaneWaveGrid):
    """Amplitude i belongs to direction `members[i]` and order `orders[i]`. Those of order 0 come first."""

    members: NDArray[np.intp]
    orders: NDArray[np.intp]
    factors: Reals

    name = "plane waves on and off the plane of the cut"

    @classmethod
    def around(cls, flat: PlaneWaveGrid, carrier: Complexes) -> "OffPlaneWaves":
        """Extend an in-plane grid with taper coefficients for its strongest directions."""
        count, shapes = len(flat.directions), tapers(flat.problem.modes.rates, carrier, _ORDERS)
        extra = shapes.shape[1] - 1
        tapered = np.argsort(-flat.variances)[: _MAX_UNKNOWNS // extra]
        tapered = tapered[flat.variances[tapered] > _WEAKEST_TAPERED * flat.variances.max()]
        members = np.append(np.arange(count), np.repeat(tapered, extra))
        orders = np.append(np.zeros(count, dtype=int), np.tile(1 + np.arange(extra), len(tapered)))
        factors = np.append(1.0, np.full(extra, _FIRST_FACTOR))
        return cls(
            flat.problem, flat.directions[members], flat.shifts[:, members] * shapes[:, orders],
            np.append(flat.amplitudes, np.zeros(len(members) - count)), flat.variances[members] * factors[orders],
            flat.ceilings, members, orders, factors,
        )  # fmt: skip

    def relearnt(self, determined: Reals) -> Self:
        power = np.abs(self.amplitudes) ** 2
        strengths = self.pooled(
            *(np.bincount(self.members, each).astype(float) for each in (power / self.factors[self.orders], determined))
        )[self.members]
        factors = np.bincount(self.orders, power / strengths) / np.bincount(self.orders, determined)
        factors = np.clip(factors / factors[0], *_FACTOR_LIMITS)
        return replace(self, variances=strengths * factors[self.orders], factors=factors)

    def learning_cost(self, determined: Reals) -> float:
        by_direction, by_order = (np.bincount(each, determined) for each in (self.members, self.orders))
        return float(CHOICE_COST * sum(np.minimum(each, 1).sum() for each in (by_direction, by_order)))

    def waves(self, stage_phases: Reals) -> tuple[Reals, Complexes]:
        directions, fields = super().waves(stage_phases)
        return directions[self.orders == 0], fields[:, self.orders == 0]
