"""The variance of the error that the gate leaves, which enters the error bound."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from catrlab.correction.steps.time_gate.limits import density
from catrlab.correction.steps.time_gate.profile import PATHS_PER_CELL, Profile
from catrlab.patterns import Flags, Reals

# Chosen by judgement.
_AROUND_CELLS = 32  # on each side of the gate, over which the level of dense echoes is taken
_DENSE_ECHO_QUANTILE = 0.4  # of the profile there, taken as that level
_PULSE_END = 0.02  # power, relative to the peak of the profile, at which the main pulse ends
_SMOOTHING_SWEEPS = 5  # neighbouring sweeps over which an error's power is averaged

# Set for the bound's coverage at the resonances of random rooms of `tests/support/rooms.py`.
_ECHOED_RING = 0.25  # share of the power of the rings that echoes strike, which may be taken for the antenna's


def variances(profile: Profile, whole: Profile, kept: Flags) -> tuple[Reals, Reals]:
    """The variances of the noise that passes the gate and of all other error, each of shape (sweep, frequency).

    Each term is a function of frequency, from the model, times a function of the sweep, from the data. `whole`
    is the `profile` with the onsets of the poles as further paths, and `kept` flags those of its paths that are kept.
    """
    amplitudes, inside = whole.amplitudes_from(np.ones_like(kept)), kept[: len(profile.power)]
    estimator = whole.paths[:, kept] @ amplitudes[kept]
    passed = estimator @ whole.reduced_paths
    path_error = np.abs(passed - whole.paths * kept) ** 2
    found = np.abs(whole.reduced_sweeps @ amplitudes.T) ** 2
    whitened_power = np.sum(np.abs(profile.reduced_sweeps @ profile.inverse.T) ** 2, axis=1)

    # Ringing or dense echoes at the gate's edges are assumed to continue across them, where they cannot be separated.
    first, last = np.flatnonzero(inside)[[0, -1]]
    index = np.arange(len(inside))
    at_ends = ~inside & (index >= first - PATHS_PER_CELL) & (index <= last + PATHS_PER_CELL)
    beyond = [profile.power[at_ends & side].sum() for side in (index < first, index > last)]
    edge_power = np.minimum(density(profile)[[first, last]], beyond).mean() / PATHS_PER_CELL
    around = (
        ~inside & (index > first - _AROUND_CELLS * PATHS_PER_CELL) & (index < last + _AROUND_CELLS * PATHS_PER_CELL)
    )
    edge_power = max(
        edge_power, np.quantile(uniform_filter1d(profile.power, PATHS_PER_CELL)[around], _DENSE_ECHO_QUANTILE)
    )
    passed_power = np.abs(passed[:, np.flatnonzero(inside)]) ** 2
    if len(kept) > len(inside):  # poles magnify only such paths as the profile shows not to be there
        passed_power = passed_power.clip(max=1)
    edge_error = edge_power * passed_power.sum(axis=1)

    def shape(power: Reals) -> Reals:
        return np.asarray(uniform_filter1d(power, _SMOOTHING_SWEEPS) / max(float(power.mean()), 1e-300)).clip(0)

    noise = profile.noise_power * np.sum(np.abs(estimator) ** 2, axis=1)
    # Each path adds to the error in proportion to its power in that sweep.
    error_per_power = path_error.mean(axis=0) * whole.power / np.maximum(found.mean(axis=0), 1e-300)
    at_edges = found[:, np.flatnonzero(at_ends)].sum(axis=1)
    over_sweeps = np.stack([shape(found @ error_per_power), shape(at_edges), np.ones(len(found))], axis=1)
    across_band = np.stack([path_error @ whole.power, edge_error, _echoed_rings(profile, whole, kept)])
    return np.outer((1 + shape(whitened_power)) / 2, noise), over_sweeps @ across_band


def _echoed_rings(profile: Profile, whole: Profile, kept: Flags) -> Reals:
    """By frequency, an allowance for the rings that echoes strike, which only their onsets tell from the kept ones.

    They are weaker than those by as much as the paths after the gate are weaker than the paths within it.
    """
    count = len(profile.power)
    rings, inside = kept & (np.arange(len(kept)) >= count), np.flatnonzero(kept[:count])
    if not rings.any():
        return np.zeros(len(profile.paths))
    later = (np.arange(len(kept)) > inside[-1]) & (np.arange(len(kept)) < count)
    echo_power = float(whole.rebuild(later).var(axis=0).mean())  # leakage does not change with angle
    ratio = min(1.0, echo_power / float(np.mean(np.abs(whole.rebuild(kept)) ** 2)))
    return np.asarray(_ECHOED_RING * ratio * np.mean(np.abs(whole.rebuild(rings)) ** 2, axis=0))


def late_arrivals(arrivals: Profile, whole: Profile, kept: Flags) -> Reals:
    """For an antenna with resonances, the power that is kept from after the main pulse, shape (sweep, frequency).

    Rings fill the dip that would part an early echo from the antenna's response, so all of this may be echoes.
    """
    level = density(arrivals) * kept[: len(arrivals.power)]
    peak = int(level.argmax())
    ends = np.flatnonzero(level[peak:] < _PULSE_END * level[peak])
    late = kept & (whole.delays_ns >= arrivals.delays_ns[peak + ends[0] if len(ends) else -1])
    return np.asarray(uniform_filter1d(np.abs(whole.rebuild(late)) ** 2, _SMOOTHING_SWEEPS, axis=0).clip(0))
