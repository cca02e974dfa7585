"""Removing the drift of the receiver's gain, from repeated measurements of one point.

Each value is divided by g(t) / g(t₀), where g is the drift reference, interpolated as ln |g| + j phase.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from catrlab.correction.options import Recipe
from catrlab.correction.steps.history import CutHistory, DriftRun, log_gain
from catrlab.correction.steps.step import Applied, ChannelCuts
from catrlab.messages import Message, Template
from catrlab.parts import Plane
from catrlab.patterns import Complexes, Cut, Reals, to_db

# All by judgement.
WEAKEST_REFERENCE_DB = -10.0  # from the peak; a weaker reference follows stray signal and noise more than drift
_ON_THE_FLANK_DB = -0.5  # from the peak; below it the beam's slope turns an angle error into a level error
_LARGEST_STEP_DEG = 60.0  # of phase between two references that a spline can be trusted to follow
_NOTABLE_ERROR_DB = -50.0  # from the peak, in one cut; a smaller one is only counted in the bound
_TRUSTED_STEP_DB = 3.0  # in level at a resume, which refuses a larger real one

WEAK_REFERENCE = Template(
    "drift-reference-weak",
    "Drift was not removed: a reference lies {below_db:.0f} dB below the peak. "
    "Set drift.reference_deg to an angle where the pattern peaks, and never to a null.",
)
REFERENCE_IN_NULL = Template(
    "drift-reference-in-null", "Drift was not removed: the references lie in a null of this channel."
)
REFERENCE_ON_FLANK = Template(
    "drift-reference-on-flank",
    "The drift references lie on the flank of the beam, where an error of angle looks like one of level. "
    "Set drift.reference_deg to the beam's peak, or correct with --keep-drift.",
)
AFTER_LAST_REFERENCE = Template(
    "drift-after-last-reference",
    "The run broke off in the cut at {position_mm:g} mm, and its drift since the last reference is not known. That "
    "may leave an error of {error_db:.0f} dB from the peak. `catrlab resume --redo {position_mm:g}` measures it again.",
)
FAST_DRIFT = Template(
    "drift-too-fast", "The phase drifts too fast for its references to follow. Shorten drift.interval_s."
)


@dataclass(frozen=True, eq=False)
class _Tracking:
    """How one channel's references are used. `level` is what those of all cuts are brought to, if to anything."""

    is_tracked: bool
    level: Complexes | None = None
    warnings: Sequence[Message] = ()


def remove_drift(plane: Plane[ChannelCuts], recipe: Recipe) -> Plane[Applied]:
    """A cut with no usable references still has its sessions tied together."""
    if not plane.co.histories:
        return plane.map(lambda channel: Applied(channel, {"remove_drift": not recipe.keep_drift}))
    tracking = _Tracking(False) if recipe.keep_drift else _co_tracking(plane.co)
    co = _applied(plane.co, plane.co, tracking, recipe)
    if plane.cross is None:
        return Plane(co)
    if plane.same_sweep:  # the channels share source and cables, and so their drift
        return Plane(co, _applied(plane.cross, plane.co, tracking, recipe), same_sweep=True)
    if not recipe.keep_drift:
        tracking = _cross_tracking(plane.cross, plane.co, tracking.level)
    return Plane(co, _applied(plane.cross, plane.cross, tracking, recipe))


def largest_drift(runs: Sequence[DriftRun]) -> dict[str, float]:
    """Within any cut, from lowest to highest; empty if drift was not tracked."""
    if not runs:
        return {}
    return {
        "drift_phase_deg": round(max(float(np.ptp(run.phase_deg, axis=0).max()) for run in runs), 3),
        "drift_amplitude_db": round(max(float(np.ptp(run.level_db, axis=0).max()) for run in runs), 4),
    }


def _runs(channel: ChannelCuts) -> list[DriftRun]:
    return [run for each in channel.histories for run in each.drift_runs.values()]


def _co_tracking(co: ChannelCuts) -> _Tracking:
    tracking = _judged(co, beam=co)
    # With one channel each cut keeps its own level: in a wide beam, how that varies tells the fit of the stray signal.
    return replace(tracking, level=_common_level(co)) if tracking.is_tracked and co.has_separate_channels else tracking


def _cross_tracking(cross: ChannelCuts, co: ChannelCuts, co_level: Complexes | None) -> _Tracking:
    """References taken with the feed co-polar also bring the cross-polar cuts to the co-polar level."""
    if not _runs(cross):
        return _Tracking(False)
    # References taken across may be strong too, as with circular polarisation, but they do not give that level.
    if not cross.is_feed_turned_by_hand and (tracking := _judged(cross, beam=co)).is_tracked:
        return replace(tracking, level=_common_level(cross) if co_level is None else co_level)
    return _Tracking(True) if _judged(cross, beam=cross).is_tracked else _Tracking(False, None, [REFERENCE_IN_NULL()])


def _judged(channel: ChannelCuts, beam: ChannelCuts) -> _Tracking:
    """Whether the channel's references lie on the peak of `beam`, and what is to be said of them."""
    if not (runs := _runs(channel)) or not beam.histories:
        return _Tracking(False)
    peaks = np.max([np.abs(each.raw).max(axis=0) for each in beam.histories], axis=0)
    levels_db = to_db(np.concatenate([run.values for run in runs]) / peaks)
    if levels_db.min() < WEAKEST_REFERENCE_DB:
        return _Tracking(False, None, [WEAK_REFERENCE(below_db=-float(levels_db.min()))])
    warnings = []
    if levels_db.max(axis=0).min() < _ON_THE_FLANK_DB:
        warnings.append(REFERENCE_ON_FLANK())
    if max(np.abs(np.diff(run.phase_deg, axis=0)).max(initial=0) for run in runs) > _LARGEST_STEP_DEG:
        warnings.append(FAST_DRIFT())
    return _Tracking(True, None, warnings)


def _common_level(channel: ChannelCuts) -> Complexes:
    """The first reference's phase, at the magnitude that leaves the cuts' mean gain at 1.

    A wide beam takes in stray signal on its peak, so no one position has the antenna's absolute level.
    """
    firsts = np.array(
        [each.drift_runs[min(each.drift_runs)].values[0] for each in channel.histories if each.drift_runs]
    )
    return np.asarray(np.exp(1j * np.angle(firsts[0])) / np.mean(1 / np.abs(firsts), axis=0))


def _applied(channel: ChannelCuts, source: ChannelCuts, tracking: _Tracking, recipe: Recipe) -> Applied:
    """`source` is the channel whose references and tie points apply."""
    cuts = [
        replace(cut, values=cut.values / _gains(history, tracking))
        for cut, history in zip(channel.measured.cuts, source.histories, strict=True)
    ]
    figures, notes = largest_drift(_runs(source) if tracking.is_tracked else []), []
    if figures:
        notes.append(
            f"Drift of up to {figures['drift_phase_deg']:.1f}° and {figures['drift_amplitude_db']:.2f} dB "
            "within a cut was removed."
        )
    record = {**figures, "remove_drift": not recipe.keep_drift}
    variance = _variances(cuts, source.histories) if tracking.is_tracked else []
    warnings, peak = list(tracking.warnings), max((np.abs(cut.values).max() for cut in cuts), default=1.0)
    for index, each in zip(channel.indices, variance, strict=False):
        if channel is source and (error_db := float(to_db(np.sqrt(each.max()) / peak))) > _NOTABLE_ERROR_DB:
            warnings.append(AFTER_LAST_REFERENCE(position_mm=float(channel.planned_mm[index]), error_db=error_db))
    return Applied(channel.with_cuts(cuts), record, notes, warnings, variance)


def _variances(cuts: Sequence[Cut], histories: Sequence[CutHistory]) -> list[Reals]:
    """Of points after the last reference of a session that broke off: |value × rms drift rate × time since then|²."""
    runs = [run for each in histories for run in each.drift_runs.values() if len(run.times_s) > 1]
    since_s = [np.zeros(len(each.times_s)) for each in histories]
    for history, seconds in zip(histories, since_s, strict=True):
        for session, run in history.drift_runs.items():
            rows = history.sessions == session
            seconds[rows] = np.maximum(history.times_s[rows] - run.times_s[-1], 0)
    if not runs or not any(each.any() for each in since_s):
        return []
    rates = np.concatenate([np.diff(log_gain(run.values), axis=0) / np.diff(run.times_s)[:, None] for run in runs])
    rate_power = np.mean(np.abs(rates) ** 2, axis=0)
    return [np.abs(cut.values * each[:, None]) ** 2 * rate_power for cut, each in zip(cuts, since_s, strict=True)]


def _gains(cut: CutHistory, tracking: _Tracking) -> Complexes:
    """What to divide each value of a cut by."""
    present = np.unique(cut.sessions).tolist()
    if not (tracking.is_tracked and set(present) <= set(cut.drift_runs)):
        return tied_gains(cut.raw, cut.sessions, cut.tie_points)
    gains = np.ones_like(cut.raw)
    for session in present:
        run, rows = cut.drift_runs[session], cut.sessions == session
        gains[rows] = gain_between(run.times_s, run.values, cut.times_s[rows])
    # Stray signals rule a cross-polar reference, so it says nothing of another cut.
    return np.asarray(gains / (cut.drift_runs[present[0]].values[0] if tracking.level is None else tracking.level))


def gain_between(reference_times_s: Reals, references: Complexes, times_s: Reals) -> Complexes:
    """The references, shape (time, frequency), at other times: a cubic spline, straight beyond its ends."""
    if len(references) == 1:
        return np.repeat(references, len(times_s), axis=0)
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(reference_times_s, log_gain(references))
    inside_s = np.clip(times_s, reference_times_s[0], reference_times_s[-1])
    return np.asarray(np.exp(spline(inside_s) + spline(inside_s, 1) * (times_s - inside_s)[:, None]))


def probe_gains(sessions: NDArray[np.int_], times_s: Reals, runs: Mapping[int, DriftRun]) -> Complexes:
    """The gain at each point of a probe scan, from its first reference. `runs` are by session, and not empty.

    It runs straight between the references.
    """
    first = runs[min(runs)].values[0]
    gains = np.ones((len(times_s), len(first)), dtype=complex)
    for session, run in runs.items():
        rows, logarithms = sessions == session, log_gain(run.values / first)
        gains[rows] = np.exp([np.interp(times_s[rows], run.times_s, each) for each in logarithms.T]).T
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


def gain_step(stored: Complexes, repeated: Complexes) -> Complexes:
    """The gain from `stored` points to their repeats, shape (point, frequency), by least squares.

    A large step in level can only be noise, as a resume refuses a real one; then the phase alone is taken.
    """
    step = (repeated * stored.conj()).sum(axis=0) / (np.abs(stored) ** 2).sum(axis=0)
    is_trusted = np.abs(20 * np.log10(np.abs(step))) < _TRUSTED_STEP_DB
    return np.asarray(np.where(is_trusted, step, np.exp(1j * np.angle(step))))
