"""What every step takes and returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from catrlab.correction.options import Recipe
from catrlab.correction.preparation.angles import common_grid
from catrlab.correction.preparation.gridded import Gridded, checked_and_sorted
from catrlab.correction.steps.history import CutHistory
from catrlab.messages import Message
from catrlab.parts import Plane
from catrlab.patterns import Complexes, Cut, CutSet, Flags, Reals


@dataclass(frozen=True, eq=False)
class Load:
    """The cuts of a measurement with a load, at the campaign's frequencies.

    `name` is its file as the user gave it, and `path` the same in full. `session_gains` are the receiver's gains in
    the campaign's sessions by frequency, relative to the first, as far as they are known.
    """

    name: str
    path: str
    measured: CutSet
    session_gains: Mapping[int, Complexes] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ChannelCuts:
    """One channel's complete cuts in measuring order, with all that the steps need to know about them.

    Attributes
    ----------
    planned_mm, indices
        Every position of the campaign, complete or not, and the index among them of each cut.
    histories
        One for each cut, or none.
    has_separate_channels
        Whether the campaign measures its two channels in cuts of their own.
    is_feed_turned_by_hand
        If so, the cross-polar channel's drift references were taken with the feed across.
    beam_slope
        The parallax that has been taken out of the angles, in radians for each mm of the stage.
    """

    measured: CutSet
    planned_mm: Reals
    indices: tuple[int, ...]
    histories: tuple[CutHistory, ...] = ()
    load: Load | None = None
    has_separate_channels: bool = False
    is_feed_turned_by_hand: bool = False
    beam_slope: float = 0.0

    @classmethod
    def of(cls, measured: CutSet) -> Self:
        """Cuts of which nothing else is known."""
        return cls(measured, measured.positions_mm, tuple(range(len(measured.cuts))))

    @cached_property
    def gridded(self) -> Gridded:
        """Shared by the last step and the method, so that cuts which that step leaves alone are resampled once."""
        return Gridded.of(self.measured, self.beam_slope)

    def with_cuts(self, cuts: Sequence[Cut]) -> Self:
        return replace(self, measured=CutSet(self.measured.frequencies_hz, tuple(cuts)))


@dataclass(frozen=True, eq=False)
class Applied:
    """What a step made of one channel.

    Attributes
    ----------
    record
        Its entries in `Correction.parameters`, which `Record` reads back.
    variance
        Of the error that the step adds to each cut's values, shaped like them.
    noise_variance
        Of the noise that it leaves in them, where it knows that. This is what gives a single cut a bound.
    doubtful
        The frequencies at which the step may have done more harm than good. No angle is correctable there.
    """

    cuts: ChannelCuts
    record: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[Message] = ()
    variance: Sequence[Reals] = ()
    noise_variance: Sequence[Reals] = ()
    doubtful: Flags | None = None


def on_one_grid(plane: Plane[ChannelCuts]) -> Plane[Gridded]:
    """Both channels on the angles that both cover."""
    co = plane.co.gridded
    if plane.cross is None:
        return Plane(co)
    cross = checked_and_sorted(plane.cross.measured, fewest=1)
    grid_deg = common_grid(co.measured.cuts + cross.cuts, co.layout.lowest_deg)
    if not np.array_equal(grid_deg, co.layout.grid_deg):
        co = Gridded(co.measured, replace(co.layout, grid_deg=grid_deg))
    return Plane(co, Gridded(cross, co.layout), plane.same_sweep)


Step = Callable[[Plane[ChannelCuts], Recipe], Plane[Applied]]
