"""When and how a run measured each cut. Imported cuts and arrays have no history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from catrlab.patterns import Complexes, Reals, to_db


def log_gain(references: Complexes) -> Complexes:
    """ln |g| + j phase along the first axis, with the phase unwrapped."""
    return np.asarray(np.log(np.abs(references)) + 1j * np.unwrap(np.angle(references), axis=0))


@dataclass(frozen=True, eq=False)
class DriftRun:
    """The drift references of one cut in one session, shape (time, frequency).

    Stage moves and resumes change the gain too, so level and phase count from the run's own first reference.
    """

    position_mm: float
    times_s: Reals
    values: Complexes

    @property
    def level_db(self) -> Reals:
        return to_db(self.values / self.values[0])

    @property
    def phase_deg(self) -> Reals:
        return np.degrees(log_gain(self.values / self.values[0]).imag)


@dataclass(frozen=True, eq=False)
class CutHistory:
    """One complete cut.

    Attributes
    ----------
    ascends
        Whether it was measured towards larger angles.
    raw, times_s, sessions
        Each point's values as measured, its range time and its session.
    drift_runs, tie_points
        By session. A tie point is the row of a stored point, and the values of its repeat.
    """

    ascends: bool
    raw: Complexes
    times_s: Reals
    sessions: NDArray[np.int_]
    drift_runs: Mapping[int, DriftRun]
    tie_points: Mapping[int, Sequence[tuple[int, Complexes]]]
