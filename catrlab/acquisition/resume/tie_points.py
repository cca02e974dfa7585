"""Tie points: stored points that a resume measures again.

They show whether level and pointing are as before, and let the correction carry the phase over to the new session.
"""

from dataclasses import dataclass

import numpy as np

from catrlab.acquisition.hardware.sweeper import Sample
from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.monitoring.level_drop import CHANGED, LevelTracker, level_of
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.recorder import Place, Recorder
from catrlab.acquisition.scanning.repeat_points import PointRepeater
from catrlab.errors import AcquisitionError
from catrlab.patterns import Reals, to_db

# Chosen by judgement.
_MAX_TIES = 5  # tie points in each unfinished cut
_CLEAR_OF_NOISE = 30.0  # amplitude over the sweeps' scatter; a weaker cross-polar pattern gets no check of its pointing
_SHIFTED_BEAMWIDTHS = 0.03  # the shift in pointing that is allowed
_UNKNOWN_LATENCY_S = 0.05  # trigger latency, by which all angles of a continuous cut may be off
_LOWEST_FLANK = 0.3  # of the cut's peak amplitude; lower down, a null or a stray signal bends the slope


def tie_to_earlier_data(plan: Plan, recorder: Recorder, repeater: PointRepeater, stop: StopRequest) -> None:
    """Check level and pointing, and store that tie point and some for each unfinished cut, if the part has points."""
    tracker = recorder.tracker
    strongest = tracker.strongest()
    if strongest is None:
        return
    sample = require_same_range(plan, tracker, repeater, strongest)
    recorder.add_reference(*strongest, sample)
    for cut in np.flatnonzero(recorder.done.any(axis=1) & ~recorder.done.all(axis=1)).tolist():
        levels = np.where(recorder.done[cut, :, None], np.abs(recorder.earlier.raw[cut]), 0)
        # Each frequency has its own strongest point; take those that serve the most.
        indices, votes = np.unique(levels.argmax(axis=0), return_counts=True)
        for index in indices[np.argsort(-votes)][:_MAX_TIES].tolist():
            if (cut, index) != strongest:
                stop.check()
                recorder.add_reference(cut, index, repeater.repeat(cut, tracker.angles_deg[cut, index])[0])


def require_same_range(plan: Plan, tracker: LevelTracker, repeater: PointRepeater, strongest: Place) -> Sample:
    """Raise if the strongest point's level or the pattern's pointing has changed. Returns that point's repeat."""
    sample, scatter = repeater.repeat(strongest[0], tracker.angles_deg[strongest])
    level, before = level_of(sample.values), tracker.levels[strongest]
    if abs(level - before) > max(CHANGED * max(level, before), 10 * scatter):
        raise AcquisitionError(
            f"The strongest stored point now reads {to_db(level / before):+.1f} dB from what it did, so new "
            "points would not match the old. Check the signal, the antenna's mounting and the axes' zeros."
        )
    if plan.part.channel == "co" or before > _CLEAR_OF_NOISE * scatter:
        _require_same_pointing(plan, tracker, repeater, strongest[0])
    return sample


def usual_shift_deg(plan: Plan) -> float:
    """The apparent shift between a stored cut and its repeat that is allowed when nothing has moved."""
    return _SHIFTED_BEAMWIDTHS * plan.beamwidth_deg + _UNKNOWN_LATENCY_S * (plan.scan_speed_deg_per_s or 0)


def _require_same_pointing(plan: Plan, tracker: LevelTracker, repeater: PointRepeater, cut: int) -> None:
    flanks = find_flanks(tracker.angles_deg[cut], tracker.levels[cut])
    if flanks is None:
        return
    # From further back and in the cut's own order, so that the backlash is taken up as it was then.
    order = flanks.indices[:: -1 if plan.is_reversed(cut) else 1]
    repeater.sample(cut, plan.within_span(plan.angles_deg[order[0]] - plan.direction(cut) * plan.beamwidth_deg))
    repeats = {index: repeater.repeat(cut, tracker.angles_deg[cut, index]) for index in order}
    levels = np.array([level_of(repeats[index][0].values) for index in flanks.indices])
    shift_deg, uncertainty_deg = flanks.shift_deg(levels, min(scatter for _, scatter in repeats.values()))
    if abs(shift_deg) > usual_shift_deg(plan) + 8 * uncertainty_deg:
        raise AcquisitionError(
            f"The pattern has moved by about {shift_deg:+.2g}° since it was stored, so new points would not match "
            "the old. Home the rotator, and check the antenna's mounting."
        )


@dataclass(frozen=True, eq=False)
class Flanks:
    """The steepest rising, the highest and the steepest falling point of a stored cut, in order of their index."""

    indices: list[int]
    levels: Reals
    slopes_per_deg: Reals

    def shift_deg(self, levels: Reals, noise: float) -> tuple[float, float]:
        """The pattern's shift and its standard uncertainty from the noise, given these points' new amplitudes.

        A least-squares fit of new = gain · (stored − shift · slope).
        """
        inverse = np.linalg.pinv(np.stack([self.levels, -self.slopes_per_deg], axis=1))
        gain, shift = inverse @ levels
        return float(shift / gain), float(noise * np.linalg.norm(inverse[1]) / gain)


def find_flanks(angles_deg: Reals, levels: Reals) -> Flanks | None:
    """From a cut with NaN where it is not measured; `None` if it has too few points."""
    slopes = np.full(len(levels), np.nan)
    slopes[1:-1] = (levels[2:] - levels[:-2]) / (angles_deg[2:] - angles_deg[:-2])
    usable = np.flatnonzero(np.isfinite(slopes) & (levels > _LOWEST_FLANK * np.nanmax(levels)))
    if len(usable) < 3:
        return None
    indices = sorted({int(usable[each[usable].argmax()]) for each in (slopes, levels, -slopes)})
    return Flanks(indices, levels[indices], slopes[indices]) if len(indices) > 1 else None
