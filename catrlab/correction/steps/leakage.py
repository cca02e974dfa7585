"""Subtracting leakage, as measured with the antenna replaced by a load.

Leakage passes through the same receiver as the signal, so it has the receiver's gain of the moment. The load is taken
to have that of the campaign's first session. A step at a resume is known from the tie points, and is applied to it.
Drift between the load and a cut is not known, and is counted in the variance.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from catrlab.correction.options import Recipe
from catrlab.correction.preparation import angles
from catrlab.correction.steps.history import CutHistory, log_gain
from catrlab.correction.steps.step import Applied, ChannelCuts, Load
from catrlab.errors import CorrectionError
from catrlab.messages import Message, Template
from catrlab.parts import Plane
from catrlab.patterns import Complexes, Cut, CutSet, Reals, to_db
from catrlab.tolerances import SAME_LOAD_FREQUENCY, SAME_LOAD_POSITION_MM

# Chosen by judgement.
_ANGLE_DEPENDENT = 3.0  # the load's variance over angle, in noise variances, above which it depends on the angle
_LIKE_AN_ANTENNA = 0.25  # the same variance over the campaign's, above which an antenna was still connected
_LEAST_STEP = 0.02  # |gain − 1| at a resume, about 1°; a smaller one may be the tie point's own error
_NOTABLE_ERROR_DB = -55.0  # from the peak: what is left of the leakage before it earns a warning

DRIFTED = Template(
    "leakage-drifted",
    "The receiver drifts, and a load has no drift references, so leakage of about {left_db:.0f} dB from the peak may "
    "remain. The error bound includes that. A time gate removes leakage whatever its phase.",
)
SESSION_STEP = Template(
    "leakage-session",
    "The receiver's phase changed by up to {step_deg:.0f}° when the run was resumed. The load is taken to have been "
    "measured with the phase of the first session. If it was not, the leakage is not removed.",
)
SESSION_UNKNOWN = Template(
    "leakage-session-unknown",
    "Some cuts were measured after a resume that has no tie point. If the analyser was restarted or a cable was moved "
    "then, the load does not remove their leakage.",
)


def subtract_leakage(plane: Plane[ChannelCuts], recipe: Recipe) -> Plane[Applied]:
    co = _subtracted(plane.co, plane.co.histories, None)
    if plane.cross is None:
        return Plane(co)
    histories = plane.co.histories if plane.same_sweep else plane.cross.histories
    return Plane(co, _subtracted(plane.cross, histories, _peak(co.cuts.measured.cuts)), plane.same_sweep)


def at_frequencies_of(frequencies_hz: Reals, load: CutSet) -> CutSet:
    """The load's cuts at these frequencies, which is all that the subtraction needs."""
    columns = _matching_frequencies(frequencies_hz, load.frequencies_hz)
    cuts = (Cut(c.position_mm, c.angles_at(columns[len(columns) // 2]), c.values[:, columns]) for c in load.cuts)
    return CutSet(frequencies_hz, tuple(cuts))


def _subtracted(channel: ChannelCuts, histories: Sequence[CutHistory], co_peak: float | None) -> Applied:
    """A cut takes the load's cut at its own position if there is one, and otherwise the mean of them all.

    `histories` are those that have the channel's drift references, and `co_peak` is given for a cross-polar channel.
    """
    measured, load = channel.measured, channel.load
    if load is None or not measured.cuts:
        return Applied(channel)
    loads = list(load.measured.cuts)
    if not all(np.isfinite(each.values).all() and np.isfinite(each.angles_deg).all() for each in loads):
        raise CorrectionError("The load measurement holds NaN or an infinite value. Measure it again.")
    of_load, of_antenna = _variance_over_angle(loads[0]), _variance_over_angle(measured.cuts[0])
    if of_load > _LIKE_AN_ANTENNA * of_antenna > 0 and _follows_angle(loads[0]):
        raise CorrectionError(
            "The load measurement changes with angle much as the campaign does, so an antenna was still connected. "
            "Check the file, or measure again with a matched load in the antenna's place."
        )
    cuts, powers, variances, drift_variance = [], [], [], _drift_variance(histories)
    for row, cut in enumerate(measured.cuts):
        own = [each for each in loads if abs(each.position_mm - cut.position_mm) < SAME_LOAD_POSITION_MM]
        each = [_leakage_along(cut, one) for one in (own if own and cut.track_mm is None else loads)]
        leakage = np.mean([values for values, _ in each], axis=0)
        between_positions = np.mean([np.abs(values - leakage) ** 2 for values, _ in each], axis=(0, 1))
        noise = np.mean([variance for _, variance in each], axis=0) / len(each)
        gains = _session_gains(histories[row], load) if histories else 1.0
        cuts.append(replace(cut, values=cut.values - gains * leakage))
        powers.append(np.mean(np.abs(leakage) ** 2))
        variances.append(noise + between_positions + np.abs(leakage) ** 2 * drift_variance)
    level = float(np.sqrt(np.mean(powers))) / (co_peak or _peak(cuts))
    peak_name = "the peak" if co_peak is None else "the co-polar peak"
    note = f"The leakage in {load.name}, {to_db(level):+.0f} dB from {peak_name}, was subtracted."
    warnings = _warnings(level, drift_variance, histories, load)
    return Applied(channel.with_cuts(cuts), {"leakage": load.path}, [note], warnings, variances)


def _peak(cuts: Sequence[Cut]) -> float:
    return max((float(np.abs(cut.values).max()) for cut in cuts), default=0.0) or 1e-300


def _session_gains(cut: CutHistory, load: Load) -> Complexes:
    """The receiver's gain at each point, relative to the first session's; 1 where that is not known."""
    gains = np.ones_like(cut.raw)
    for session, gain in load.session_gains.items():
        if np.median(np.abs(gain - 1)) > _LEAST_STEP:
            gains[cut.sessions == session] = gain
    return gains


def _drift_variance(histories: Sequence[CutHistory]) -> Reals:
    """Of the gain between the load and a cut, by frequency.

    The references show only the drift within each cut. Those add as a random walk, up to a phase that is anything.
    """
    runs = [log_gain(run.values) for each in histories for run in each.drift_runs.values()]
    squares = [np.ptp(each.real, axis=0) ** 2 + np.ptp(each.imag, axis=0) ** 2 for each in runs]
    return np.asarray(np.minimum(np.sum(squares, axis=0), 2.0))


def _warnings(level: float, drift_variance: Reals, histories: Sequence[CutHistory], load: Load) -> list[Message]:
    """`level` is the leakage's, from the peak."""
    warnings, later = [], {int(each) for cut in histories for each in np.unique(cut.sessions)} - {0}
    if (left_db := float(to_db(level * np.sqrt(drift_variance.max())))) > _NOTABLE_ERROR_DB:
        warnings.append(DRIFTED(left_db=left_db))
    steps = [np.median(np.abs(np.angle(load.session_gains[each]))) for each in later & set(load.session_gains)]
    if to_db(level * max(steps, default=0.0)) > _NOTABLE_ERROR_DB:
        warnings.append(SESSION_STEP(step_deg=float(np.degrees(max(steps)))))
    if later - set(load.session_gains) and to_db(level) > _NOTABLE_ERROR_DB:
        warnings.append(SESSION_UNKNOWN())
    return warnings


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
