"""Greedy search for point sources: add the one that best explains the residual, refit all, and repeat.

The search ends when the evidence stops rising or its budget is spent. Refits use Levenberg-Marquardt damping.

K. Levenberg, "A method for the solution of certain non-linear problems in least squares", Quart. Appl. Math. 2(2),
164-168, 1944.
D. W. Marquardt, "An algorithm for least-squares estimation of nonlinear parameters", J. Soc. Indust. Appl. Math. 11(2),
431-441, 1963.
"""

from dataclasses import replace

import numpy as np

from catrlab.correction.fit.field_model import Columns
from catrlab.correction.fit.point_sources import PointSources
from catrlab.correction.fit.solver import Linearised, State
from catrlab.patterns import Reals

# Chosen by judgement.
FEW_MODES = 64  # up to this many, an antenna is so small that quite different sources can explain the same cuts
_MAX_SOURCES = 14  # in one model
_MIN_EVIDENCE_GAIN = 3.0  # rise in log evidence for which a source is added or exchanged
_SHORTLIST_WORK = 1e7  # multiplications for rating the shortlisted candidates, which sets their number
_MIN_SHORTLIST = 30  # candidates
_STEP_WORK = 3e6  # fixed cost of a step, in multiplications
_SAMPLE_WORK = 10  # its cost for each position, mode and angle, likewise
_TRIES_TO_ADD = 2  # candidates refined when a source is added
_TRIES_TO_EXCHANGE = 3  # and when one is exchanged
_RIVAL_GAIN_RATIO = 2  # a candidate is refined only if its fall in cost is within this factor of the best
_SAME_DIRECTION_RAD = 3  # phase at the edge of `PointSources.reach` within which two candidates count as one
_START_DAMPING = 1e-3  # relative increase of the normal matrix's diagonal
_DAMPING_RISE = 12  # factor after a rejected trial
_DAMPING_FALL = 6  # divisor after each step
_TRIALS_PER_STEP = 4  # at most
_COST_TOLERANCE = 1  # rise in the negative log posterior with which a trial is still accepted
_DIVERGED = 2  # ratio of the costs after and before a step, at which a refit is given up
_CONVERGED = 1  # change in log evidence at which a refit ends
_TRIAL_STEPS = 3  # most steps of the refit with a candidate source
_SHORT_STEPS = 4  # likewise at the start, and after removing a source
_ADDED_STEPS = 10  # likewise with the best candidate
_IN_PLANE_STEPS = 15  # likewise after the elevations are set to zero
_TAPERED_STEPS = 20  # likewise after tapers are added


class SourceSearch:
    """One search. Its budget `work` is in multiplications, not in seconds, so that results are reproducible."""

    def __init__(self, field: PointSources, places: Reals, work: float) -> None:
        self._work_left, self._places = work, places
        blocks = np.array_split(self._places, 8, axis=1)
        self._transfers = np.concatenate([field.unit_transfers(each).astype(np.complex64) for each in blocks], axis=2)

    def found(self, state: State) -> Linearised:
        """The set of sources with the highest evidence that the search reaches from `state`."""
        best = self._grown(self._refined(state, _SHORT_STEPS))
        if len(state.coefficients) > FEW_MODES:
            return best if best.state.explains_cuts else self._exchanged(best)
        best = self._exchanged(best)
        # A small antenna hardly resolves elevation, so elevations are kept only if they raise the evidence.
        in_plane = self._refined(replace(best.state, field=_field(best).in_plane()), _IN_PLANE_STEPS)
        return max(best, self._grown(in_plane), key=Linearised.score)

    def freed(self, best: Linearised, taper_factors: Reals, work: float) -> Linearised:
        """Continue the search with tapered sources, of which fewer may suffice."""
        self._work_left = work
        state = replace(best.state, field=_field(best).freed(best.state.carrier, taper_factors))
        return max(best, self._grown(self._pruned(self._refined(state, _TAPERED_STEPS))), key=Linearised.score)

    def _linearised(self, state: State) -> Linearised:
        (count, modes), unknowns = state.transfer.shape, len(state.field.amplitudes) + len(state.field.geometry)
        self._work_left -= _STEP_WORK + count * modes * (
            unknowns * (modes + unknowns) + _SAMPLE_WORK * len(state.error_power)
        )
        self._work_left -= modes**3 / 3
        return Linearised(state)

    def _refined(self, state: State, steps: int) -> Linearised:
        """Up to `steps` Levenberg-Marquardt steps, until the evidence settles."""
        equations, damping = self._linearised(state.reweighted()), _START_DAMPING
        for step in range(steps):
            state = equations.state
            before = state.cost(state.error_power)
            for _ in range(_TRIALS_PER_STEP):
                trial = equations.stepped(damping)
                if (after := trial.cost(state.error_power)) < before + _COST_TOLERANCE:
                    break
                damping *= _DAMPING_RISE
            damping /= _DAMPING_FALL
            if after > _DIVERGED * before:
                break
            last, equations = equations, self._linearised(equations.relearnt(trial.reweighted()))
            if step and abs(equations.log_evidence() - last.log_evidence()) < _CONVERGED:
                break
        return equations

    def _with_best(self, equations: Linearised, tries: int) -> Linearised:
        """With one more source: the best of the few likeliest, after a short refinement of each."""
        field, state = _field(equations), equations.state
        count, modes = state.transfer.shape
        listed = np.argsort(-state.matches(self._transfers))[
            : max(_MIN_SHORTLIST, int(_SHORTLIST_WORK / (count * modes**2)))
        ]
        places = self._places[:, listed]
        candidates = Columns(np.ones((count, len(listed)), complex), self._transfers[..., listed].astype(complex))
        gains, amplitudes = equations.gains_of(candidates, field.strength)
        self._work_left -= 2 * _SHORTLIST_WORK
        trials, least = list[Linearised](), gains.max() / _RIVAL_GAIN_RATIO
        while len(trials) < tries and (not trials or gains.max() > least):
            at = int(gains.argmax())
            grown = field.with_source(places[:, at], amplitudes[at])
            trials.append(self._refined(replace(state, field=grown), _TRIAL_STEPS))
            gains[np.abs(np.angle(np.exp(1j * (places[0] - places[0, at])))) < _SAME_DIRECTION_RAD / field.reach] = -1
        return self._refined(max(trials, key=Linearised.score).state, _ADDED_STEPS)

    def _grown(self, best: Linearised) -> Linearised:
        """Add sources one at a time while the evidence rises."""
        latest, failures = best, 0
        # One source alone may gain little where two together would.
        while self._work_left > 0 and failures < 2 and len(_field(latest).directions) < _MAX_SOURCES:
            latest = self._with_best(latest, _TRIES_TO_ADD)
            if latest.score() > best.score() + _MIN_EVIDENCE_GAIN:
                best, failures = latest, 0
            else:
                failures += 2 if best.state.explains_cuts else 1
        return best

    def _without(self, best: Linearised, index: int) -> Linearised:
        return self._refined(replace(best.state, field=_field(best).without_source(index)), _SHORT_STEPS)

    def _pruned(self, best: Linearised) -> Linearised:
        """Remove sources whose removal raises the evidence: they only stood in for another's taper."""
        for index in reversed(range(len(_field(best).directions))):
            if self._work_left > 0:
                best = max(best, self._without(best, index), key=Linearised.score)
        return best

    def _exchanged(self, best: Linearised) -> Linearised:
        """Remove each source in turn and search again. An early choice may be wrong, such as the image at 180° − θ."""
        index = unchanged = 0
        while self._work_left > 0 and unchanged < len(_field(best).directions):
            index %= len(_field(best).directions)
            fewer = self._without(best, index)
            other = max(fewer, self._with_best(fewer, _TRIES_TO_EXCHANGE), key=Linearised.score)
            if other.score() > best.score() + _MIN_EVIDENCE_GAIN:
                best, unchanged = self._grown(other), 0
            else:
                index, unchanged = index + 1, unchanged + 1
        return best


def _field(equations: Linearised) -> PointSources:
    field = equations.state.field
    assert isinstance(field, PointSources)
    return field
