"""Finding the antenna's resonances, which ring for longer than any gate.

An echo is spread over the band, as the delay paths of the model assume. A resonance lies at a few frequencies, so the
sweeps hold more of its shape b than the paths let one expect, by the ratio

    ρ = bᴴ W R W b / bᴴ W b

with R and W as in `poles.py`. Adding b to the model raises the log likelihood of a sweep by ρ − 1 − ln ρ. The pole
of the highest ρ is fitted, and stays if the likelihood has then risen by more than chance allows. It is the antenna's
if it is struck within the gate and its amplitude follows the angle. If not, it is a resonant scatterer, a resonant
leak or interference, and is removed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from catrlab.correction.steps.time_gate.delays import DelayAxis
from catrlab.correction.steps.time_gate.poles import WIDEST, Pole, fit, joined, shapes
from catrlab.correction.steps.time_gate.profile import Profile
from catrlab.patterns import Complexes, Flags, Reals

# Set on random rooms of `tests/support/rooms.py`, with and without resonances.
_LEAST_RATIO = 2.5  # ρ from which a pole is fitted
_DOUBTFUL_GAIN = 2.0  # rise in the log likelihood of one sweep that rooms with no resonance hardly reach
_LEAST_GAIN = 4.0  # that for which the pole stays; a measured room reached 3.3 with no sharp resonance
_LEAST_EVIDENCE = 25.0  # the same, summed over the independent sweeps

# Chosen by judgement.
_MOST_POLES = 8
_MOST_FAILURES = 2  # poles in a row fitted in vain, after which the search ends
_STEPS = 8  # updates for each new pole
_HALF_WIDTHS = 0.25, 1.0, 3.0  # of the poles that are tried, over the bandwidth per dimension of the model
_LEAST_DIRECT = 0.2  # power of the kept ring at the gate's end over that of the removed ones, to call it the antenna's
_MOST_NEAR = 0.05  # share of a pole's power that is struck within a cell of the gate, if it is the room's
_REACH = 10  # half widths within which a pole stands out; it has then fallen by 20 dB
_LEAST_SMOOTH = 0.5  # correlation of its amplitude from one angle to the next, over that of the wanted path
_LEAST_CHANGE = 0.01  # share of its power that changes with angle, over that of the wanted path


@dataclass(frozen=True)
class Resonance:
    """Its frequency and its loaded Q."""

    frequency_hz: float
    quality: float


@dataclass(frozen=True, eq=False)
class Model:
    """The paths and the poles. `wanted_ns` is the delay at which the source strikes the antenna.

    The `doubted` poles had some evidence, but too little. They are no part of the model, and enter only the bound.
    """

    axis: DelayAxis
    profile: Profile
    wanted_ns: float
    poles: tuple[Pole, ...] = ()
    doubted: tuple[Pole, ...] = ()

    def refitted(self, *more: Pole) -> Self:
        profile, poles = fit(self.profile, [*self.poles, *more], self.axis, _STEPS)
        return replace(self, profile=profile, poles=tuple(poles))

    def with_poles_at(self, resonances: Sequence[Resonance]) -> Self:
        """With resonances that were found in other data, or over fewer delays."""
        lowest_hz = self.axis.frequencies_hz.min()
        poles = [
            self.guess((each.frequency_hz - lowest_hz) / 1e9, each.frequency_hz / (2e9 * each.quality))
            for each in resonances
        ]
        return self.refitted(*poles).refitted() if poles else self

    def guess(self, centre_ghz: float, half_width_ghz: float) -> Pole:
        """A pole with the power that the sweeps show of it."""
        ratio, weight = self.ratios(np.array([centre_ghz]), np.array([half_width_ghz]))
        return Pole.struck_by(self.profile, self.wanted_ns, centre_ghz, half_width_ghz, float(ratio[0] / weight[0]))

    def ratios(self, centres_ghz: Reals, half_widths_ghz: Reals) -> tuple[Reals, Reals]:
        """ρ and bᴴ W b of these poles, struck on the wanted path."""
        struck = shapes(self.axis, centres_ghz, half_widths_ghz) * self.axis.paths(np.array([self.wanted_ns]))
        reduced = self.profile.reduced(struck)
        weighted = (self.profile.inverse @ reduced).conj()
        weight = np.maximum(np.einsum("dp,dp->p", weighted, reduced).real, 1e-300)
        return np.sum(np.abs(self.profile.root.T @ weighted) ** 2, axis=0) / weight, weight

    def resonance(self, pole: Pole) -> Resonance:
        frequency_hz = abs(float(self.axis.frequencies_hz.min()) + 1e9 * pole.centre_ghz)
        return Resonance(frequency_hz, frequency_hz / (2e9 * pole.half_width_ghz))

    def shifted(self, by_ns: float) -> Self:
        """The same with every delay named by its alias."""
        poles, doubted = (
            tuple(replace(pole, onsets_ns=pole.onsets_ns + by_ns) for pole in each)
            for each in (self.poles, self.doubted)
        )
        profile = replace(self.profile, delays_ns=self.profile.delays_ns + by_ns)
        return replace(self, profile=profile, wanted_ns=self.wanted_ns + by_ns, poles=poles, doubted=doubted)

    def arrivals(self) -> Profile:
        """The profile by which a gate is sized: an onset counts as the path that the first cell of its ring makes."""
        if not self.poles:
            return self.profile
        power = self.profile.power.copy()
        for pole in self.poles:
            at = np.searchsorted(self.profile.delays_ns, pole.onsets_ns - 1e-9)
            power[at] += pole.power * (2 * np.pi * self.axis.resolution_ns) ** 2
        return replace(self.profile, power=power)

    def gated(self, limits_ns: tuple[float, float]) -> tuple[Profile, Flags, list[Resonance]]:
        """The paths and onsets as one profile, those of them that this gate keeps, and the antenna's resonances."""
        whole = joined(self.profile, list(self.poles), self.axis)
        kept, first, found = whole.between(limits_ns), len(self.profile.power), []
        wanted = kept & (np.arange(len(kept)) < first)
        for pole in self.poles:
            own = np.zeros_like(kept)
            own[first : first + len(pole.power)] = True
            first += len(pole.power)
            if not _follows_the_angle(whole, own & kept, wanted):
                kept &= ~own
                continue
            is_sharp = pole.half_width_ghz < 0.99 * WIDEST / self.axis.resolution_ns
            if is_sharp and pole.power_beyond(limits_ns) > _LEAST_DIRECT * whole.power[own & ~kept].sum():
                found.append(self.resonance(pole))
        return whole, kept, sorted(found, key=lambda each: each.frequency_hz)

    def doubted_power(self, limits_ns: tuple[float, float]) -> Reals:
        """By frequency, the power that this gate cuts off the doubted poles, if they are real."""
        powers = (pole.power_beyond(limits_ns) * np.abs(pole.shape(self.axis)) ** 2 for pole in self.doubted)
        return sum(powers, np.zeros(len(self.axis.offsets_ghz)))

    def rings_of_the_room(self, limits_ns: tuple[float, float]) -> Flags:
        """The frequencies of the poles that are struck well outside this gate, and so are rightly removed."""
        axis, flags = self.axis, np.zeros(len(self.axis.offsets_ghz), dtype=bool)
        for pole in self.poles:
            near = (pole.onsets_ns > limits_ns[0] - axis.resolution_ns) & (
                pole.onsets_ns < limits_ns[1] + axis.resolution_ns
            )
            if pole.power[near].sum() < _MOST_NEAR * pole.power.sum():
                flags |= np.abs(axis.offsets_ghz - pole.centre_ghz) < _REACH * pole.half_width_ghz
        return flags


def with_resonances(model: Model) -> Model:
    """With every further pole for which the sweeps give evidence."""
    count, band_ghz = len(model.profile.root), 1 / model.axis.resolution_ns
    grids = [np.linspace(0, band_ghz, 1 + round(count / max(width, 0.7))) for width in _HALF_WIDTHS]
    centres_ghz = np.concatenate(grids)
    half_widths_ghz = np.repeat(_HALF_WIDTHS, [len(each) for each in grids]) * band_ghz / count
    is_open, failures, settled = np.ones(len(centres_ghz), dtype=bool), 0, None
    while len(model.poles) < _MOST_POLES and failures < _MOST_FAILURES:
        ratios = model.ratios(centres_ghz, half_widths_ghz)[0] * is_open
        best = int(ratios.argmax())
        if ratios[best] < _LEAST_RATIO:
            break
        settled = settled or model.refitted()  # as many updates as the trial has, which alone raise the likelihood
        trial = model.refitted(model.guess(centres_ghz[best], half_widths_ghz[best]))
        gain = trial.profile.likelihood - settled.profile.likelihood
        if gain > max(_LEAST_GAIN, _LEAST_EVIDENCE / _independent_sweeps(trial.profile)):
            model, settled, failures = replace(trial.refitted(), doubted=()), None, 0
            is_open[:] = True  # one pole may have hidden the evidence for another
        else:
            failures += 1
            if gain > _DOUBTFUL_GAIN:
                model = replace(model, doubted=(*model.doubted, trial.poles[-1]))
            is_open &= np.abs(centres_ghz - centres_ghz[best]) > 2 * (half_widths_ghz + half_widths_ghz[best])
    return model


def _independent_sweeps(profile: Profile) -> float:
    """(Σ λ)² / Σ λ² of the whitened sweeps' covariance: neighbouring angles see much the same echoes."""
    whitened = profile.root.conj().T @ profile.inverse @ profile.root
    return float(np.trace(whitened).real ** 2 / np.sum(np.abs(whitened) ** 2))


def _follows_the_angle(whole: Profile, ring: Flags, wanted: Flags) -> bool:
    """Whether the ring changes with angle, and smoothly, by the standard of the wanted path."""
    (change, smooth), (usual_change, usual_smooth) = (_turning(whole.rebuild(each)) for each in (ring, wanted))
    return change > _LEAST_CHANGE * usual_change and smooth > _LEAST_SMOOTH * usual_smooth


def _turning(sweeps: Complexes) -> tuple[float, float]:
    """The share of the power that changes with angle, and the correlation from one angle to the next."""
    total = float(np.vdot(sweeps, sweeps).real) + 1e-300
    return float(sweeps.var(axis=0).sum()) * len(sweeps) / total, abs(np.vdot(sweeps[1:], sweeps[:-1])) / total
