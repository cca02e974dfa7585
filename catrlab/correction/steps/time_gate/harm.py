"""The frequencies at which the gate may have done more harm than good.

If the gate's model holds, its error is independent of what it removes, and so less than the error before it. Harm
comes where the model fails, and that shows in the mean powers over the angles, at each frequency, of what was kept (K),
of what was removed and follows the angle (D), and of the estimated error (V):

- D peaks at a few frequencies. Echoes are spread over the band, so this may be a resonance that was not fitted.
- V is as large as all that was removed, as where the gate cuts into the antenna's own response.
- V is nearly as large as K. The gate then shows lobes that are noise, as where the antenna is deaf at the band's end.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from catrlab.patterns import Complexes, Flags, Reals

# Power ratios, set on random rooms of `tests/support/rooms.py`, with and without resonances.
_PEAK = 4.0  # of D to its running median, from which it peaks
_PEAK_SIGMAS = 5.0  # the same in standard deviations of ln D about that median, as echoes fade with frequency
_SKIRT = 1.5  # of D to that median, down to which a peak extends
_CUTS_IN = 1.0  # of V to all that was removed

# Chosen by judgement.
_DROWNED = 2 / 3  # of V to K, which holds the error too: the pattern then has half the power of the error
_HARMLESS = 1e-4  # removed power, relative to the pattern's peak at that frequency, that moves it by under 0.1 dB
_MEDIAN_SHARE = 0.3  # of the frequencies, over which the running median is taken
_MOST_IN_MEDIAN = 101  # frequencies
_SMOOTHING_SWEEPS = 5  # neighbouring sweeps over which a power is averaged
_BLOCK = 128  # frequencies taken at a time, to spare memory
_SIGMAS_PER_MAD = 1.48  # of a normal distribution


@dataclass(frozen=True, eq=False)
class Harm:
    """Flags by frequency: where what was removed may be the antenna's own, and where what was kept may be noise."""

    is_cut: Flags
    is_drowned: Flags

    @classmethod
    def of(
        cls,
        frequencies_hz: Reals,
        cuts: list[Complexes],
        gated: list[Complexes],
        variance: Reals,
        noise: Reals,
        explained: Flags,
    ) -> Self:
        """`variance` and `noise` are the gate's two variances by frequency, as means over the sweeps.

        At the `explained` frequencies, a peak of what was removed is known to be the room's.
        """
        blocks = [slice(first, first + _BLOCK) for first in range(0, len(frequencies_hz), _BLOCK)]
        kept, peak, steady, changing, turning = np.hstack(
            [_powers([each[:, block] for each in cuts], [each[:, block] for each in gated]) for block in blocks]
        )
        removed = steady + changing
        order, peaks = np.argsort(frequencies_hz), np.empty(len(kept), dtype=bool)
        peaks[order] = _peaks(turning[order], (changing - turning).clip(0)[order], kept[order])
        is_cut = ((peaks & ~explained) | (variance > _CUTS_IN * removed)) & (turning > _HARMLESS * peak)
        return cls(is_cut, variance + noise > _DROWNED * kept)

    @property
    def anywhere(self) -> Flags:
        return self.is_cut | self.is_drowned

    def cover(self, variance: Reals, before: Complexes, after: Complexes) -> None:
        """Add the possible harm to one cut's variance: all that was removed, or all that was kept."""
        cut, drowned = self.is_cut, self.is_drowned
        for flags, doubted in ((cut, before[:, cut] - after[:, cut]), (drowned, after[:, drowned])):
            if flags.any():
                variance[:, flags] += uniform_filter1d(np.abs(doubted) ** 2, _SMOOTHING_SWEEPS, axis=0).clip(0)


def _powers(cuts: list[Complexes], gated: list[Complexes]) -> Reals:
    """By frequency: K and the highest kept power, and what was removed that is steady, that changes, and D."""
    count = sum(len(each) for each in cuts)
    kept, peak, steady, changing, turning = powers = np.zeros((5, cuts[0].shape[1]))
    for before, after in zip(cuts, gated, strict=True):
        power, difference = np.abs(after) ** 2, before - after
        kept += power.sum(axis=0) / count
        np.maximum(peak, power.max(axis=0), out=peak)
        mean = difference.mean(axis=0)
        difference -= mean
        conjugate = difference.conj()
        steady += len(after) * np.abs(mean) ** 2 / count
        changing += np.einsum("af,af->f", difference, conjugate).real / count
        turning += np.abs(np.einsum("af,af->f", difference[1:], conjugate[:-1])) / count
    return powers


def _peaks(turning: Reals, scatter: Reals, kept: Reals) -> Flags:
    """Where D stands above its neighbours, in ascending frequencies.

    Echoes are stronger where the antenna is, so it must stand out further than K does. `scatter` is the removed power
    that does not follow the angle: a peak of that is interference.
    """
    size = min(_MOST_IN_MEDIAN, 1 + 2 * round(_MEDIAN_SHARE * len(kept) / 2))
    levels = np.log(np.stack([turning + scatter, kept]) + 1e-300)
    excess, gain = (each - median_filter(each, size, mode="mirror") for each in levels)
    threshold = max(np.log(_PEAK), _PEAK_SIGMAS * _SIGMAS_PER_MAD * float(np.median(np.abs(excess))))
    is_peak = (excess - gain.clip(0) > threshold) & (turning > scatter)
    is_raised = excess > np.log(_SKIRT)
    runs = np.cumsum(~is_raised)
    return np.asarray(is_raised & np.isin(runs, runs[is_peak])) if is_peak.any() else is_peak
