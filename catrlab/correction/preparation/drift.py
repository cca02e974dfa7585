"""The receiver's gain against time, from repeated measurements of one point."""

import numpy as np

from catrlab.patterns import Complexes, Reals

_TRUSTED_STEP_DB = 3.0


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
