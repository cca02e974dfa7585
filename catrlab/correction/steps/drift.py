"""The receiver's gain against time, from repeated measurements of one point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from catrlab.patterns import Complexes, Reals, to_db

_TRUSTED_STEP_DB = 3.0
WEAKEST_REFERENCE_DB = -10.0
_ON_THE_FLANK_DB = -0.5
_LARGEST_STEP_DEG = 60.0


@dataclass(frozen=True, eq=False)
class DriftRun:
    """The references of one cut in one session, shape (time, frequency).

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


def largest_drift(runs: Sequence[DriftRun]) -> dict[str, float]:
    """Within any cut, from lowest to highest; empty if drift was not tracked."""
    if not runs:
        return {}
    return {
        "drift_phase_deg": round(max(float(np.ptp(run.phase_deg, axis=0).max()) for run in runs), 3),
        "drift_amplitude_db": round(max(float(np.ptp(run.level_db, axis=0).max()) for run in runs), 4),
    }


def judge_references(runs: Sequence[DriftRun], peaks: Reals) -> tuple[bool, list[str]]:
    """Whether the references can be used, and warnings about them. `peaks` is the pattern's, by frequency."""
    levels_db = to_db(np.concatenate([run.values for run in runs]) / peaks)
    if levels_db.min() < WEAKEST_REFERENCE_DB:
        return False, [
            f"Drift was not removed: a reference lies {-levels_db.min():.0f} dB below the peak. "
            "Set drift.reference_deg to an angle where the pattern peaks, and never to a null."
        ]
    warnings = []
    if levels_db.max(axis=0).min() < _ON_THE_FLANK_DB:
        warnings.append(
            "The drift references lie on the flank of the beam, where an error of angle looks like one of level. "
            "Set drift.reference_deg to the beam's peak, or correct with --keep-drift."
        )
    if max(np.abs(np.diff(run.phase_deg, axis=0)).max(initial=0) for run in runs) > _LARGEST_STEP_DEG:
        warnings.append("The phase drifts too fast for its references to follow. Shorten drift.interval_s.")
    return True, warnings


def tracked_gains(sessions: NDArray[np.int_], times_s: Reals, runs: Mapping[int, DriftRun]) -> Complexes:
    """The gain at each point of a cut, from the references of the session that measured it."""
    gains = np.ones((len(times_s), next(iter(runs.values())).values.shape[1]), dtype=complex)
    for session, run in runs.items():
        gains[sessions == session] = gain_between(run.times_s, run.values, times_s[sessions == session])
    return gains


def tied_gains(
    raw: Complexes, sessions: NDArray[np.int_], ties: Mapping[int, Sequence[tuple[int, Complexes]]]
) -> Complexes:
    """The gain at each point of a cut with no references. `ties` has the rows that each session repeated."""
    gains: Complexes = np.ones_like(raw)
    for session in np.unique(sessions)[1:].tolist():
        if earlier := [(row, values) for row, values in ties.get(session, ()) if sessions[row] < session]:
            rows, repeated = zip(*earlier, strict=True)
            gains[sessions == session] = gain_step((raw / gains)[list(rows)], np.array(repeated))
    # The session that saw the peak keeps its level.
    return np.asarray(gains / gains[np.abs(raw).sum(axis=1).argmax()])


def log_gain(references: Complexes) -> Complexes:
    """ln |g| + j phase along the first axis, with the phase unwrapped."""
    return np.asarray(np.log(np.abs(references)) + 1j * np.unwrap(np.angle(references), axis=0))


def gain_between(reference_times_s: Reals, references: Complexes, times_s: Reals) -> Complexes:
    """The references, shape (time, frequency), at other times: a cubic spline, straight beyond its ends."""
    if len(references) == 1:
        return np.repeat(references, len(times_s), axis=0)
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(reference_times_s, log_gain(references))
    inside_s = np.clip(times_s, reference_times_s[0], reference_times_s[-1])
    return np.asarray(np.exp(spline(inside_s) + spline(inside_s, 1) * (times_s - inside_s)[:, None]))


def gain_step(stored: Complexes, repeated: Complexes) -> Complexes:
    """The gain from `stored` points to their repeats, shape (point, frequency), by least squares.

    A large step in level can only be noise, as a resume refuses a real one; then the phase alone is taken.
    """
    step = (repeated * stored.conj()).sum(axis=0) / (np.abs(stored) ** 2).sum(axis=0)
    is_trusted = np.abs(20 * np.log10(np.abs(step))) < _TRUSTED_STEP_DB
    return np.asarray(np.where(is_trusted, step, np.exp(1j * np.angle(step))))
