"""Plane waves from above and below the plane of the cut.

Such a wave comes in through another cut of the antenna, which is the same aperture under another taper. So each
direction may multiply the modes by a polynomial of its own. The prior variance of a coefficient is the strength
of its direction times a factor for its order, and both are learnt.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from catrlab.correction.fit.plane_waves import CHOICE_COST, PlaneWaveGrid
from catrlab.patterns import Complexes, Reals

_ORDERS = 13
_UNLIT = 0.002  # of the power, beyond each edge
_MAX_UNKNOWNS = 560
_FIRST_FACTOR = 0.1


def tapers(rates: Reals, carrier: Complexes, count: int) -> Reals:
    """Chebyshev polynomials across the lit part of the aperture, and level beyond it; shape (mode, order)."""
    power = np.cumsum(np.abs(carrier) ** 2)
    low, high = np.interp([_UNLIT, 1 - _UNLIT], power / power[-1], rates)
    spacing = rates[1] - rates[0]
    across = (rates - (low + high + spacing) / 2) / (1.1 * max(high - low, 2 * spacing) / 2)
    inside = np.clip(across, -1, 1)
    return np.asarray(np.polynomial.chebyshev.chebvander(inside, min(count, len(np.unique(inside))) - 1))


@dataclass(frozen=True, eq=False)
class OffPlaneWaves(PlaneWaveGrid):
    """One unknown for each pair of a direction, `members`, and an order. Those of order 0 come first."""

    members: NDArray[np.intp]
    orders: NDArray[np.intp]
    factors: Reals

    name = "plane waves on and off the plane of the cut"

    @classmethod
    def around(cls, flat: PlaneWaveGrid, carrier: Complexes) -> "OffPlaneWaves":
        """Freedom for the strongest directions of a fit in the plane."""
        count, shapes = len(flat.directions), tapers(flat.problem.modes.rates, carrier, _ORDERS)
        extra = shapes.shape[1] - 1
        freed = np.argsort(-flat.variances)[: _MAX_UNKNOWNS // extra]
        freed = freed[flat.variances[freed] > 1e-4 * flat.variances.max()]
        members = np.append(np.arange(count), np.repeat(freed, extra))
        orders = np.append(np.zeros(count, dtype=int), np.tile(1 + np.arange(extra), len(freed)))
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
        factors = np.clip(factors / factors[0], 1e-8, 10)
        return replace(self, variances=strengths * factors[self.orders], factors=factors)

    def learning_cost(self, determined: Reals) -> float:
        by_direction, by_order = (np.bincount(each, determined) for each in (self.members, self.orders))
        return float(CHOICE_COST * sum(np.minimum(each, 1).sum() for each in (by_direction, by_order)))

    def waves(self, stage_phases: Reals) -> tuple[Reals, Complexes]:
        directions, fields = super().waves(stage_phases)
        return directions[self.orders == 0], fields[:, self.orders == 0]
