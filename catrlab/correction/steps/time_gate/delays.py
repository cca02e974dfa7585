"""The delay axis of a sweep: resolution, alias-free range, and the windowed transform from frequency to delay.

With f in GHz, τ in ns and the window w, a sweep S transforms to

    h(τ) = Σ_f w(f) S(f) exp(j 2π (f − f_min) τ)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catrlab.errors import CorrectionError
from catrlab.patterns import SPEED_OF_LIGHT_MM_PER_S, Complexes, Reals

METRES_PER_NS = SPEED_OF_LIGHT_MM_PER_S * 1e-12

# Chosen by judgement.
FEWEST_FREQUENCIES = 11  # in a sweep that can be gated
_UNEVEN_REACH = 4  # uneven frequencies may have no alias; delays are searched to this many times 1 / mean step
_ALIAS_CORRELATION = 0.95  # between the sweeps of two delays, above which one is an alias of the other
_ALIAS_TEST_FREQUENCIES = 256  # most frequencies used for that correlation
_EVEN_WITHIN = 1e-3  # steps by which a frequency may lie off an even grid
_MIN_DELAYS = 512  # points in the grid of delays
_KAISER_BETA = 5.0  # shape parameter of the Kaiser factor in the window
_MAX_FREQUENCY_WEIGHT = 4  # bandwidth that one frequency may represent, in median steps
_SHOWN_BEFORE_CELLS = 4  # of delay shown before 0 ns
_SHOWN_BEFORE_SHARE = 0.03  # upper limit of the same, as a share of the alias-free range


@dataclass(frozen=True, eq=False)
class DelayAxis:
    """The delays that sweeps over these frequencies, two or more in any order, resolve."""

    frequencies_hz: Reals

    @cached_property
    def offsets_ghz(self) -> Reals:
        return np.asarray((self.frequencies_hz - self.frequencies_hz.min()) / 1e9)

    @cached_property
    def resolution_ns(self) -> float:
        """1 / bandwidth: the unit, called a cell, of every width in the gate."""
        return float(1 / self.offsets_ghz.max())

    @cached_property
    def is_even(self) -> bool:
        count = len(self.offsets_ghz)
        return bool(np.abs(self.offsets_ghz * self.resolution_ns * (count - 1) - np.arange(count)).max() < _EVEN_WITHIN)

    @cached_property
    def _repeat_ns(self) -> float | None:
        by_mean_step_ns = (len(self.offsets_ghz) - 1) * self.resolution_ns
        if self.is_even:
            return by_mean_step_ns
        # Frequencies on a lattice, as with gaps or segments, repeat after a whole number of cells.
        delays_ns = np.arange(len(self.offsets_ghz) // 2, _UNEVEN_REACH * len(self.offsets_ghz)) * self.resolution_ns
        some_ghz = self.offsets_ghz[
            np.random.default_rng(0).permutation(len(self.offsets_ghz))[:_ALIAS_TEST_FREQUENCIES]
        ]
        correlation = np.abs(np.exp(2j * np.pi * np.outer(delays_ns, some_ghz)).mean(axis=1))
        return (
            float(delays_ns[(correlation > _ALIAS_CORRELATION).argmax()])
            if correlation.max() > _ALIAS_CORRELATION
            else None
        )

    @property
    def repeats(self) -> bool:
        return self._repeat_ns is not None

    @property
    def range_ns(self) -> float:
        """The alias-free range: 1 / step for even frequencies."""
        return self._repeat_ns or _UNEVEN_REACH * (len(self.offsets_ghz) - 1) * self.resolution_ns

    @cached_property
    def delays_ns(self) -> Reals:
        """A grid over the whole range, at half a cell or finer. Where nothing repeats, it starts before 0."""
        from scipy.fft import next_fast_len

        count = next_fast_len(max(_MIN_DELAYS, 2 * round(self.range_ns / self.resolution_ns) + 2))
        return np.asarray((np.arange(count) - (0 if self.repeats else count // 8)) * self.range_ns / count)

    def after(self, delays_ns: Reals, origin_ns: float) -> Reals:
        """How long after `origin_ns` each delay comes, taking the alias that follows it."""
        return np.asarray((delays_ns - origin_ns) % self.range_ns)

    def apart(self, delays_ns: Reals, origin_ns: float) -> Reals:
        """The same for the nearest alias, so negative for a delay that comes just before."""
        if not self.repeats:
            return delays_ns - origin_ns
        return self.after(delays_ns + self.range_ns / 2, origin_ns) - self.range_ns / 2

    def first_ns(self, gate_ns: tuple[float, float]) -> float:
        """Where to begin the range when it is shown: about 0 ns if the gate then lies whole upon it."""
        if not self.repeats:
            return float(self.delays_ns[0])
        first_ns = -min(_SHOWN_BEFORE_CELLS * self.resolution_ns, _SHOWN_BEFORE_SHARE * self.range_ns)
        if first_ns <= gate_ns[0] and gate_ns[1] <= first_ns + self.range_ns:
            return first_ns
        return gate_ns[0] - (self.range_ns - gate_ns[1] + gate_ns[0]) / 4

    def paths(self, delays_ns: Reals) -> Complexes:
        """The sweep that a path of each delay gives, shape (frequency, delay)."""
        return np.asarray(np.exp(-2j * np.pi * np.outer(self.offsets_ghz, delays_ns)))

    @cached_property
    def window(self) -> Reals:
        """A Hann times a Kaiser window. It sums to 1, and its side lobes start below -54 dB and keep falling."""
        count = len(self.offsets_ghz)
        across = (self.offsets_ghz * self.resolution_ns * (count - 1) + 1) / (count + 1)
        weights = np.sin(np.pi * across) ** 2 * np.i0(_KAISER_BETA * np.sqrt(1 - (2 * across - 1) ** 2))
        order = np.argsort(across)
        shares = np.gradient(across[order])
        weights[order] *= np.minimum(
            shares, _MAX_FREQUENCY_WEIGHT * np.median(shares)
        )  # limits the weight beside a gap
        return np.asarray(weights / weights.sum())

    def transform(self, sweeps: Complexes) -> Complexes:
        """Windowed sweeps, shape (angle, frequency), at `delays_ns`. A lone path keeps its level."""
        from scipy.fft import ifft

        windowed = (sweeps * self.window).astype(np.complex64)
        if self.is_even:
            return np.asarray(ifft(windowed, len(self.delays_ns), norm="forward"))
        blocks = np.array_split(self.delays_ns, 1 + len(self.delays_ns) // 512)
        return np.concatenate([windowed @ self.paths(each).conj().astype(np.complex64) for each in blocks], axis=1)


def checked_axis(frequencies_hz: Reals, limits_ns: tuple[float, float] | None) -> DelayAxis:
    """The axis, if these frequencies can carry a gate with these limits, or with any."""
    count = len(np.unique(frequencies_hz))
    if count < FEWEST_FREQUENCIES:
        raise CorrectionError(
            f"There are too few frequencies for a time gate: {count}, where it needs at least {FEWEST_FREQUENCIES} "
            "(41 or more are much better). Measure a sweep, or correct without the gate."
        )
    axis = DelayAxis(frequencies_hz)
    if limits_ns is None:
        return axis
    width_ns = limits_ns[1] - limits_ns[0]
    if width_ns >= axis.range_ns - axis.resolution_ns:
        raise CorrectionError(
            f"The gate is {width_ns:g} ns wide, but with this frequency step delays alias every {axis.range_ns:.4g} "
            "ns, so it would remove nothing. Narrow the gate, or measure with a finer frequency step."
        )
    if width_ns < 0.99 * axis.resolution_ns:
        raise CorrectionError(
            f"The gate is {width_ns:g} ns wide, narrower than the {axis.resolution_ns:.3g} ns that this band "
            "resolves, so it would cut the wanted path. Widen the gate, or measure a wider band."
        )
    return axis
