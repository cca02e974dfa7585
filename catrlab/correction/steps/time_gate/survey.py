"""The windowed power-delay profile of the cuts, used to find the wanted path and the leakage.

A path through the antenna changes as the antenna turns, and leakage does not. So the power at each delay is split into
that of the mean over the angles and the variance about it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from catrlab.correction.steps.time_gate.delays import DelayAxis
from catrlab.patterns import Complexes, Flags, Reals

# Power ratios, unless a comment gives another unit. All are chosen by judgement.
_STRONG = 0.25  # to the strongest path: an earlier path this strong is taken for the direct one
_STRONG_UNEVEN = 0.8  # the same with uneven frequencies
_STEADY = 0.15  # a path whose angle-dependent share is under this much of the strong paths' is leakage that drifts
_REFERENCE_LEVEL = 0.03  # to the largest `smooth`, from which a path is one of those strong paths
_LEAST_SWING = 3e-3  # of `swing` to `steady`, from which a path shows a pattern: half a dB, rms
_PATTERN_SWING = 0.1  # of `swing` to the largest `smooth`, which such a path must also reach
_ANY_CHANGE = 1e-4  # angle-dependent share of a path's power; less is the receiver's own instability
_SIDE_LOBES = 1e-5  # of the window's side lobes to the strongest path
_WEAKEST_WANTED = 1e-3  # to the strongest path, for the wanted one where none changes with angle
_FLOOR_QUANTILE = 0.1  # quantile over the delays that is taken as the noise floor
_PEAK_SIGMAS = 8  # standard deviations of the averaged noise by which a peak must exceed the floor
_PEAK_TAIL = 16  # over the number of sweeps: a further margin, for the noise's long tail when they are few
_BESIDE_CELLS = 0.4  # delay, in units of 1 / bandwidth, within which two peaks are one path


@dataclass(frozen=True, eq=False)
class Survey:
    """Mean powers over all angles, at `axis.delays_ns`.

    Attributes
    ----------
    changing, steady
        The variance over the angles, and the power of the mean.
    smooth
        The changing part's autocorrelation at a lag of one angle, which excludes noise and jitter.
    swing
        The same for its component in phase with the mean. A pattern changes the level; cables drift mostly in phase.
    """

    axis: DelayAxis
    changing: Reals
    steady: Reals
    smooth: Reals
    swing: Reals
    sweep_count: int

    @classmethod
    def of(cls, axis: DelayAxis, cuts: list[Complexes]) -> "Survey":
        """Each cut has the shape (angle, frequency), with neighbouring angles in neighbouring rows."""
        powers, counts = [], [len(each) for each in cuts]
        for sweeps in cuts:
            mean = sweeps.mean(axis=0, keepdims=True)
            steady, changing = axis.transform(mean)[0], axis.transform(sweeps - mean)
            conjugate = changing.conj()
            in_phase = (conjugate * np.exp(1j * np.angle(steady))).real
            sums = (
                np.einsum("ad,ad->d", changing, conjugate).real,
                len(sweeps) * np.abs(steady) ** 2,
                np.abs(np.einsum("ad,ad->d", changing[1:], conjugate[:-1])),
                np.einsum("ad,ad->d", in_phase[1:], in_phase[:-1]),
            )
            powers.append(np.array(sums, dtype=float))
        changing_power, steady_power, smooth, swing = np.sum(powers, axis=0) / sum(counts)
        return cls(axis, changing_power, steady_power, smooth, swing, sum(counts))

    @cached_property
    def total(self) -> Reals:
        return self.changing + self.steady

    @cached_property
    def floor(self) -> float:
        """The level of the quietest delays: noise, and echoes that fill the whole range."""
        return float(np.quantile(self.changing, _FLOOR_QUANTILE)) + 1e-14 * float(self.total.max()) + 1e-300

    @property
    def noise_power(self) -> float:
        """The noise in one sample that would give this floor: an upper limit."""
        return self.floor / float(np.sum(self.axis.window**2))

    def peaks(self, power: Reals) -> Flags:
        """Local maxima that noise cannot explain."""
        significant = power > self.floor * (
            1 + _PEAK_SIGMAS / np.sqrt(self.sweep_count) + _PEAK_TAIL / self.sweep_count
        )
        return np.asarray(significant & (power > np.roll(power, 1)) & (power >= np.roll(power, -1)))

    @cached_property
    def _changing_share(self) -> Reals:
        return np.asarray(self.smooth / (self.smooth + self.steady + self.floor))

    @cached_property
    def _steady_paths(self) -> Flags:
        """Peaks that change far less with angle than the strong paths do: they bypass the antenna."""
        strong = self.peaks(self.changing) & (self.smooth > _REFERENCE_LEVEL * self.smooth.max())
        usual = float(self._changing_share[strong].max(initial=0))
        # A path beside strong leakage has a small share too, but changes where the leakage does not peak.
        if (strong & ~self._beside(self.peaks(self.steady))).any():
            usual = max(usual, _STEADY)
        # A wide beam changes little over part of a turn, but in level, and by as much as any echo does.
        is_pattern = (self.swing > _LEAST_SWING * self.steady) & (self.swing > _PATTERN_SWING * self.smooth.max())
        is_steady = (self._changing_share < _STEADY * usual) & (self.steady > self.changing - self.floor)
        return np.asarray(self.peaks(self.steady) & is_steady & ~is_pattern)

    def _beside(self, paths: Flags) -> Flags:
        reach = max(1, round(_BESIDE_CELLS * len(paths) * self.axis.resolution_ns / self.axis.range_ns))
        return np.asarray(maximum_filter1d(paths, 2 * reach + 1, mode="wrap"))

    @cached_property
    def turning_paths(self) -> Flags:
        """Peaks that come through the antenna, and so change as it turns."""
        found = self.peaks(self.changing) & (self._changing_share > _ANY_CHANGE)
        return np.asarray(found & ~self._beside(self._steady_paths))

    @cached_property
    def leakage_ns(self) -> Reals:
        """The delays of the paths that bypass the antenna, down to the survey's side lobes."""
        return np.asarray(self.axis.delays_ns[self._steady_paths & (self.steady > _SIDE_LOBES * self.total.max())])

    @cached_property
    def candidates_ns(self) -> Reals:
        """The delays that may be the wanted path, the likeliest first. Empty where there is only noise."""
        delays_ns, axis = self.axis.delays_ns, self.axis
        found, power = (
            self.turning_paths,
            self.changing - self.floor + self.steady * self._beside(self.peaks(self.steady)),
        )
        if not found.any():
            # An antenna that looks the same all round. Only its delay tells it from leakage.
            found, power = self.peaks(self.total), self.total
            later = (
                found
                & (np.abs(axis.apart(delays_ns, 0)) > axis.resolution_ns)
                & (power > _WEAKEST_WANTED * power.max())
            )
            found = later if later.any() else found
        if not found.any():
            return np.empty(0)
        # With uneven frequencies a strong path may be a side lobe of the strongest.
        strong_ns = delays_ns[found & (power >= (_STRONG if axis.is_even else _STRONG_UNEVEN) * power[found].max())]
        if not axis.repeats:
            return np.asarray(strong_ns)
        # Delays lie on a circle. Echoes follow the direct path, so it is the one after the longest gap.
        gaps_ns = np.diff(strong_ns, prepend=strong_ns[-1] - axis.range_ns)
        first_ns = float(strong_ns[gaps_ns.argmax()])
        following_ns = np.sort(axis.after(strong_ns, first_ns))
        return following_ns + (first_ns - axis.range_ns if first_ns > axis.range_ns - axis.resolution_ns else first_ns)
