"""Finding point sources: add the one that best explains what is left, refine all, and go on while it pays."""

from dataclasses import replace

import numpy as np

from catrlab.correction.fit.field_model import Columns
from catrlab.correction.fit.point_sources import PointSources
from catrlab.correction.fit.solver import Linearised, State
from catrlab.patterns import Reals

FEW_MODES = 64  # an antenna so small that quite different sources can explain the same cuts
_MAX_SOURCES = 14
_WORTHWHILE = 3.0  # log evidence
_SHORTLIST_WORK = 1e7
_STEP_WORK = 3e6  # what a step costs however small it is, in multiplications


class SourceSearch:
    """One search. Its `work` is counted in multiplications, not in seconds, so that results repeat."""

    def __init__(self, field: PointSources, places: Reals, work: float) -> None:
        self._work_left, self._places = work, places
        blocks = np.array_split(self._places, 8, axis=1)
        self._transfers = np.concatenate([field.unit_transfers(each).astype(np.complex64) for each in blocks], axis=2)

    def found(self, state: State) -> Linearised:
        best = self._grown(self._refined(state, 4))
        if len(state.coefficients) > FEW_MODES:
            return best if best.state.explains_cuts else self._exchanged(best)
        best = self._exchanged(best)
        # A small antenna hardly sees an elevation, and is better off without one that the cuts do not call for.
        in_plane = self._refined(replace(best.state, field=_field(best).in_plane()), 15)
        return max(best, self._grown(in_plane), key=Linearised.score)

    def freed(self, best: Linearised, taper_factors: Reals, work: float) -> Linearised:
        """Go on with tapered sources, of which fewer may do."""
        self._work_left = work
        state = replace(best.state, field=_field(best).freed(best.state.carrier, taper_factors))
        return max(best, self._grown(self._pruned(self._refined(state, 20))), key=Linearised.score)

    def _linearised(self, state: State) -> Linearised:
        (count, modes), unknowns = state.transfer.shape, len(state.field.amplitudes) + len(state.field.geometry)
        self._work_left -= _STEP_WORK + count * modes * (unknowns * (modes + unknowns) + 10 * len(state.error_power))
        self._work_left -= modes**3 / 3
        return Linearised(state)

    def _refined(self, state: State, steps: int) -> Linearised:
        """Damped steps, until they gain little."""
        equations, damping = self._linearised(state.reweighted()), 1e-3
        for step in range(steps):
            state = equations.state
            before = state.cost(state.error_power)
            for _ in range(4):
                trial = equations.stepped(damping)
                if (after := trial.cost(state.error_power)) < before + 1:
                    break
                damping *= 12
            damping /= 6
            if after > 2 * before:
                break
            last, equations = equations, self._linearised(equations.relearnt(trial.reweighted()))
            if step and abs(equations.log_evidence() - last.log_evidence()) < 1:
                break
        return equations

    def _with_best(self, equations: Linearised, tries: int) -> Linearised:
        """With one more source: the best of the few likeliest, after a short refinement of each."""
        field, state = _field(equations), equations.state
        count, modes = state.transfer.shape
        listed = np.argsort(-state.matches(self._transfers))[: max(30, int(_SHORTLIST_WORK / (count * modes**2)))]
        places = self._places[:, listed]
        candidates = Columns(np.ones((count, len(listed)), complex), self._transfers[..., listed].astype(complex))
        gains, amplitudes = equations.gains_of(candidates, field.strength)
        self._work_left -= 2 * _SHORTLIST_WORK
        trials, least = list[Linearised](), gains.max() / 2
        while len(trials) < tries and (not trials or gains.max() > least):
            at = int(gains.argmax())
            grown = field.with_source(places[:, at], amplitudes[at])
            trials.append(self._refined(replace(state, field=grown), 3))
            gains[np.abs(np.angle(np.exp(1j * (places[0] - places[0, at])))) < 3 / field.reach] = -1
        return self._refined(max(trials, key=Linearised.score).state, 10)

    def _grown(self, best: Linearised) -> Linearised:
        latest, failures = best, 0
        # One source alone may gain little where two together would.
        while self._work_left > 0 and failures < 2 and len(_field(latest).directions) < _MAX_SOURCES:
            latest = self._with_best(latest, 2)
            if latest.score() > best.score() + _WORTHWHILE:
                best, failures = latest, 0
            else:
                failures += 2 if best.state.explains_cuts else 1
        return best

    def _without(self, best: Linearised, index: int) -> Linearised:
        return self._refined(replace(best.state, field=_field(best).without_source(index)), 4)

    def _pruned(self, best: Linearised) -> Linearised:
        """Without sources that only mended the shape of another."""
        for index in reversed(range(len(_field(best).directions))):
            if self._work_left > 0:
                best = max(best, self._without(best, index), key=Linearised.score)
        return best

    def _exchanged(self, best: Linearised) -> Linearised:
        """An early choice may be a wrong one, such as the mirror image behind. Take each out, and look again."""
        index = unchanged = 0
        while self._work_left > 0 and unchanged < len(_field(best).directions):
            index %= len(_field(best).directions)
            fewer = self._without(best, index)
            other = max(fewer, self._with_best(fewer, 3), key=Linearised.score)
            if other.score() > best.score() + _WORTHWHILE:
                best, unchanged = self._grown(other), 0
            else:
                index, unchanged = index + 1, unchanged + 1
        return best


def _field(equations: Linearised) -> PointSources:
    field = equations.state.field
    assert isinstance(field, PointSources)
    return field
