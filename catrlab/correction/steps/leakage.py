"""Subtracting leakage, as measured with the antenna replaced by a load."""

from dataclasses import replace

import numpy as np

from catrlab.correction.options import Recipe
from catrlab.correction.preparation import angles
from catrlab.correction.steps.step import Applied, ChannelCuts
from catrlab.errors import CorrectionError
from catrlab.parts import Plane
from catrlab.patterns import Complexes, Cut, CutSet, Reals, to_db
from catrlab.tolerances import SAME_LOAD_FREQUENCY, SAME_LOAD_POSITION_MM

# Chosen by judgement.
_ANGLE_DEPENDENT = 3.0  # the load's variance over angle, in noise variances, above which it depends on the angle
_LIKE_AN_ANTENNA = 0.25  # the same variance over the campaign's, above which an antenna was still connected


def subtract_leakage(plane: Plane[ChannelCuts], recipe: Recipe) -> Plane[Applied]:
    cross = None if plane.cross is None else _subtracted(plane.cross, "this channel's own peak")
    return Plane(_subtracted(plane.co, "the peak"), cross, plane.same_sweep)


def at_frequencies_of(frequencies_hz: Reals, load: CutSet) -> CutSet:
    """The load's cuts at these frequencies, which is all that the subtraction needs."""
    columns = _matching_frequencies(frequencies_hz, load.frequencies_hz)
    cuts = (Cut(c.position_mm, c.angles_at(columns[len(columns) // 2]), c.values[:, columns]) for c in load.cuts)
    return CutSet(frequencies_hz, tuple(cuts))


def _subtracted(channel: ChannelCuts, peak_name: str) -> Applied:
    """A cut takes the load's cut at its own position if there is one, and otherwise the mean of them all."""
    measured, load = channel.measured, channel.load
    if load is None or not measured.cuts:
        return Applied(channel)
    loads = list(load.measured.cuts)
    if not all(np.isfinite(each.values).all() and np.isfinite(each.angles_deg).all() for each in loads):
        raise CorrectionError("The load measurement holds NaN or an infinite value. Measure it again.")
    if _variance_over_angle(loads[0]) > _LIKE_AN_ANTENNA * _variance_over_angle(
        measured.cuts[0]
    ) > 0 and _follows_angle(loads[0]):
        raise CorrectionError(
            "The load measurement changes with angle much as the campaign does, so an antenna was still connected. "
            "Check the file, or measure again with a matched load in the antenna's place."
        )
    cuts, powers, variances = [], [], []
    for cut in measured.cuts:
        own = [each for each in loads if abs(each.position_mm - cut.position_mm) < SAME_LOAD_POSITION_MM]
        each = [_leakage_along(cut, one) for one in (own if own and cut.track_mm is None else loads)]
        leakage = np.mean([values for values, _ in each], axis=0)
        between_positions = np.mean([np.abs(values - leakage) ** 2 for values, _ in each], axis=(0, 1))
        cuts.append(replace(cut, values=cut.values - leakage))
        powers.append(np.mean(np.abs(leakage) ** 2))
        variances.append(np.mean([variance for _, variance in each], axis=0) / len(each) + between_positions)
    peak = max(float(np.abs(cut.values).max()) for cut in cuts)
    level_db = float(to_db(np.sqrt(np.mean(powers))) - to_db(peak))
    note = f"The leakage in {load.name}, {level_db:+.0f} dB from {peak_name}, was subtracted."
    variance = [np.broadcast_to(each, cut.values.shape) for each, cut in zip(variances, cuts, strict=True)]
    return Applied(channel.with_cuts(cuts), {"leakage": load.path}, [note], variance=variance)


def _matching_frequencies(wanted_hz: Reals, load_hz: Reals) -> list[int]:
    """The load's column for each frequency. Leakage changes phase too fast with frequency to be interpolated."""
    columns = [int(np.abs(load_hz - each).argmin()) for each in wanted_hz]
    is_missing = np.abs(load_hz[columns] / wanted_hz - 1) > SAME_LOAD_FREQUENCY
    if is_missing.any():
        raise CorrectionError(
            f"The load measurement lacks {is_missing.sum()} of the campaign's frequencies, the first of them "
            f"{wanted_hz[is_missing][0] / 1e9:.9g} GHz. Measure the load with the campaign's own config."
        )
    return columns


def _variance_over_angle(cut: Cut) -> float:
    return float(cut.values.var(axis=0).mean())


def _noise_variance(cut: Cut) -> Reals:
    """By frequency, from second differences along the angle, which have 6 times the variance of white noise."""
    return np.asarray(np.mean(np.abs(np.diff(cut.values[np.argsort(cut.angles_at(0))], 2, axis=0)) ** 2, axis=0) / 6)


def _follows_angle(cut: Cut) -> bool:
    return (
        len(cut.values) >= angles.MIN_ANGLES
        and _variance_over_angle(cut) > _ANGLE_DEPENDENT * _noise_variance(cut).mean()
    )


def _leakage_along(cut: Cut, load: Cut) -> tuple[Complexes, Reals]:
    """The leakage at each of the cut's angles, and its variance by frequency.

    It is the load's mean, unless it clearly changes with angle, as from a leaking rotary joint.
    """
    count, variance = len(load.values), load.values.var(axis=0)
    mean = np.broadcast_to(load.values.mean(axis=0), cut.values.shape)
    if not _follows_angle(load):
        return mean, variance / max(count - 1, 1)
    from scipy.interpolate import CubicSpline

    lowest_deg = angles.lowest_angle_deg(load.angles_deg, load.values[:, 0])
    load_deg, rows = np.unique(angles.unwrapped(load.angles_deg, lowest_deg), return_index=True)
    wanted_deg = angles.unwrapped(cut.angles_at(cut.values.shape[1] // 2), lowest_deg)
    if np.abs(wanted_deg - np.clip(wanted_deg, load_deg[0], load_deg[-1])).max() > np.diff(load_deg).max():
        return mean, variance
    return CubicSpline(load_deg, load.values[rows])(wanted_deg), _noise_variance(load)
