"""A pattern at one frequency with its error bound, at any angle and not only at its samples."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from catrlab.analysis.beam import COARSE, BeamFigures, beam_figures
from catrlab.analysis.bounded import CommonError
from catrlab.analysis.curve import missed_at_tops, rises_past_its_end
from catrlab.correction.preparation.interpolation import Interpolated, finer
from catrlab.correction.preparation.main_beam import is_full_turn
from catrlab.patterns import Complexes, Correction, Flags, Reals, to_db, wrapped_deg

# All are chosen by judgement.
_OVERLAP = 6  # samples by which a full turn is extended at each end, so that the splines hold across its seam
_JUST_BESIDE_DEG = 1e-6  # the step outside the span at which a limit is found to be unmeasured


class Reading(NamedTuple):
    """Values at some angles. Where nothing was measured, they are NaN."""

    values: Complexes
    bound: Reals
    correctable: Flags


class Peak(NamedTuple):
    """The highest level, and the lowest and highest that the bound allows the true peak, wherever that lies.

    `common_db` is the uncertainty that all levels share. It cancels in levels from the peak, so only `bound_db` has it.
    """

    angle_deg: float
    level_db: float
    low_db: float
    high_db: float
    common_db: float = 0.0

    @property
    def bound_db(self) -> float:
        """The 95 % uncertainty of the level on the measured scale."""
        return float(np.hypot(max(self.level_db - self.low_db, self.high_db - self.level_db), self.common_db))


@dataclass(frozen=True, eq=False)
class BoundedCut:
    """Linear complex values at ascending angles, and the 95 % bound on the magnitude of their error.

    With no `bound`, every figure that needs it is NaN. `holes_deg` are spans with no measurement.
    `near_beam` flags the angles at which the bound holds whether or not they are correctable.
    """

    angles_deg: Reals
    values: Complexes
    bound: Reals | None = None
    correctable: Flags | None = None
    holes_deg: tuple[tuple[float, float], ...] = ()
    near_beam: Flags | None = None
    common: CommonError = field(default_factory=CommonError)

    @classmethod
    def of(cls, correction: Correction, index: int, holes_deg: tuple[tuple[float, float], ...] = ()) -> Self:
        """A correction at one frequency."""
        details, bound = correction.details, correction.error_bound
        return cls(
            correction.angles_deg,
            correction.pattern[:, index],
            None if bound is None else bound[:, index],
            correction.correctable[:, index],
            holes_deg,
            details["near_beam"].values[:, index].astype(bool) if "near_beam" in details else None,
            CommonError.of(correction, index),
        )

    @cached_property
    def blind(self) -> Flags:
        """The angles at which a stray signal may remain unseen. With a bound, these are the grating lobes.

        Where no angle is correctable, as at a frequency that a time gate may have harmed, the beam is no exception.
        """
        if self.correctable is None:
            return np.zeros(len(self.values), bool)
        if self.bound is None or self.near_beam is None or not self.correctable.any():
            return ~self.correctable
        return ~self.correctable & ~self.near_beam

    def is_blind_at(self, angle_deg: float) -> bool:
        return bool(self.blind[np.abs(wrapped_deg(self.angles_deg - angle_deg)).argmin()])

    @cached_property
    def beam(self) -> BeamFigures:
        return beam_figures(
            self.angles_deg, self.values, self.correctable, self.bound, keep_turn=True, blind=self.blind,
            common=self.common,
        )  # fmt: skip

    @cached_property
    def is_closed(self) -> bool:
        count = len(self.angles_deg)
        return count > _OVERLAP and is_full_turn(np.linspace(self.angles_deg[0], self.angles_deg[-1], count))

    @cached_property
    def _step_deg(self) -> float:
        return float(np.ptp(self.angles_deg)) / max(1, len(self.angles_deg) - 1)

    @cached_property
    def _samples(self) -> tuple[Reals, Any]:
        """The angles of the samples, extended past the seam of a full turn, and each one's index in `values`."""
        if not self.is_closed:
            return self.angles_deg, np.arange(len(self.angles_deg))
        count = int(np.sum(self.angles_deg < self.angles_deg[0] + 360 - self._step_deg / 2))
        turns, rows = np.divmod(np.arange(-_OVERLAP, count + _OVERLAP), count)
        return self.angles_deg[rows] + 360 * turns, rows

    @cached_property
    def _interpolated(self) -> Interpolated:
        angles_deg, rows = self._samples
        return Interpolated(angles_deg, self.values[rows])

    @cached_property
    def _span_deg(self) -> tuple[float, float]:
        """The measured span. It extends half a step past each end sample, since read-back angles scatter."""
        first, last = float(self.angles_deg[0]), float(self.angles_deg[-1])
        return (first, first + 360) if self.is_closed else (first - self._step_deg / 2, last + self._step_deg / 2)

    @cached_property
    def fine_deg(self) -> Reals:
        """A grid fine enough not to miss the top of a lobe."""
        coarse = self.angles_deg[self.angles_deg < self._span_deg[1]]
        return finer(np.append(coarse, self._span_deg[1]) if self.is_closed else coarse)

    def angles_between(self, first_deg: float, last_deg: float) -> Reals:
        """The fine angles on whichever turn lies between the two, and one just inside each unmeasured span."""
        beside = np.add(self._span_deg, [-_JUST_BESIDE_DEG, _JUST_BESIDE_DEG])
        turns = (np.append(self.fine_deg, beside) + 360 * np.arange(-2, 3)[:, None]).ravel()
        return np.sort(turns[(first_deg < turns) & (turns < last_deg)])

    def at(self, angles_deg: Reals) -> Reading:
        """The pattern at angles on any turn. Between samples, the interpolation's uncertainty adds to the bound."""
        (first_deg, last_deg), (known_deg, rows) = self._span_deg, self._samples
        own_deg = first_deg + (angles_deg - first_deg + 1e-9) % 360 - 1e-9
        is_missing = own_deg > last_deg + 1e-9
        for low_deg, high_deg in self.holes_deg:
            is_missing |= (low_deg < own_deg) & (own_deg < high_deg)
        own_deg = np.clip(own_deg, known_deg[0], known_deg[-1])
        values = np.where(is_missing, np.nan, self._interpolated(own_deg))
        between = np.where(is_missing, np.nan, self._interpolated.uncertainty(own_deg))
        bound = np.nan if self.bound is None else np.interp(own_deg, known_deg, self.bound[rows])
        flags = np.zeros(len(rows)) if self.correctable is None else self.correctable[rows]
        return Reading(values, bound + between, np.interp(own_deg, known_deg, flags) >= 0.5)

    @cached_property
    def fine(self) -> tuple[Reals, Reals, Reals]:
        """The fine angles that were measured, with the magnitude and the bound there."""
        values, bound, _ = self.at(self.fine_deg)
        is_known = np.isfinite(values)
        return self.fine_deg[is_known], np.abs(values[is_known]), bound[is_known]

    @cached_property
    def highest(self) -> tuple[float, float]:
        """The least and the most that the highest magnitude within the span may be."""
        _, sizes, bound = self.fine
        return float(np.maximum(sizes - bound, 0).max()), float((sizes + bound + missed_at_tops(sizes)).max())

    @cached_property
    def peak(self) -> Peak:
        angles_deg, sizes, _ = self.fine
        top, low, high = to_db([sizes.max(), *self.highest]).tolist()
        high = np.inf if self.is_cut_off else high
        return Peak(float(angles_deg[sizes.argmax()]), top, low, high, self.common.level_db)

    @property
    def is_peak_coarse(self) -> bool:
        """Whether the samples within a step of the peak are too far apart to fix its level."""
        angles_deg, sizes, _ = self.fine
        near_deg = angles_deg[np.abs(wrapped_deg(angles_deg - self.peak.angle_deg)) <= self._step_deg]
        return bool(self._interpolated.uncertainty(near_deg).max() > COARSE * sizes.max())

    @cached_property
    def is_cut_off(self) -> bool:
        """Whether the peak lies beyond the span."""
        return not self.is_closed and rises_past_its_end(self.values)


def holes_deg(angles_deg: Reals, widest_deg: float) -> list[tuple[float, float]]:
    """The gaps between ascending angles that are wider than `widest_deg`, and so cannot be interpolated."""
    wide = np.flatnonzero(np.diff(angles_deg) > widest_deg)
    return [(float(angles_deg[each]), float(angles_deg[each + 1])) for each in wide]
