"""What a method returns for one frequency."""

from dataclasses import dataclass, field

import numpy as np

from catrlab.correction.preparation.prepared import Prepared
from catrlab.messages import Message
from catrlab.patterns import Complexes, Flags, Reals


@dataclass(frozen=True, eq=False)
class Estimate:
    """A pattern on the common grid. An estimator gives it on the scale of the prepared data.

    Attributes
    ----------
    weights
        Shape (angle, position), for methods that average.
    correctable
        Where the method can remove stray signals, if that differs from where weights can.
    doubtful
        Angles at which the method failed, and gives the plain mean instead.
    curves
        Further results against angle, by name, with a description.
    figures
        Numbers taken from the data, by name.
    note
        What was chosen and why. It holds no numbers, so that frequencies can be grouped by it.
    warnings
        Reasons to doubt the result, likewise without numbers.
    fit
        The fitted `Wavefront` behind the pattern, for a cross-polar channel to use.
    gains
        What each cut was divided by to align it.
    """

    pattern: Complexes
    weights: Complexes | None = None
    error_bound: Reals | None = None
    doubtful: Flags | None = None
    curves: dict[str, tuple[Reals, str]] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    note: str = ""
    warnings: list[Message] = field(default_factory=list)
    correctable: Flags | None = None
    fit: object = None
    gains: Complexes | None = None


def weighted(cuts: Complexes, weights: Complexes) -> Complexes:
    """Σ w P at each angle."""
    return np.asarray((weights * cuts.T).sum(axis=1))


def uniform_weights(data: Prepared) -> Complexes:
    """1/N, shape (angle, position)."""
    return np.full(data.cuts.T.shape, 1 / len(data.cuts), dtype=complex)
