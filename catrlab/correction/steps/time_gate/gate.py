"""Time gating of a set of cuts, and the variance of the error that it leaves.

`survey.py` finds the wanted path, `profile.py` estimates the power-delay profile about it, and `limits.py` sizes the
gate. Delays are in ns or in cells, where a cell is 1 / bandwidth.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from catrlab.correction.steps.time_gate.delays import DelayAxis, checked_axis
from catrlab.correction.steps.time_gate.limits import density, geometric_limits_ns, response_limits_ns, short_of
from catrlab.correction.steps.time_gate.profile import PATHS_PER_CELL, Profile, learn_profile
from catrlab.correction.steps.time_gate.survey import Survey
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Cut, CutSet, Flags, Reals

# The error variance, which enters the error bound. Chosen by judgement.
_AROUND_CELLS = 32  # on each side of the gate, over which the level of dense echoes is taken
_DENSE_ECHO_QUANTILE = 0.4  # of the profile there, taken as that level
_SMOOTHING_SWEEPS = 5  # neighbouring sweeps over which an error's power is averaged
_SURVEY_NOISE_MARGIN = 1.2  # power factor on the survey's noise, before the lower of two estimates is taken
_MIN_NOISE_ANGLES = 12  # in a cut, to estimate the noise from differences along it
_NOISE_DIFFERENCES = 128  # most differences taken at each frequency
_POOLED_DIFFERENCES = 200  # differences pooled from the frequencies on each side
_NOISE_FLOOR = 0.01  # least noise power at a frequency, over the band's mean

# The delays that the profile covers, and the search for the gate. Chosen by judgement.
_NEAR_CELLS = 44  # modelled beyond the gate's own width, where the sweep resolves many more
_UNEVEN_CELLS = 400  # the same for uneven frequencies
_WHOLE_CELLS = 128  # an alias-free range shorter than this is modelled whole
_SHARE_BEFORE = 0.35  # of the delays modelled outside the gate, the share that precedes it
_LEAKAGE_CELLS = 8  # modelled before 0 ns where delays do not alias, to take in leakage
_SHARE_AFTER = 0.4  # of the modelled span, the least that then follows the gate
_MAX_PASSES = 5  # of estimating the profile and sizing the gate
_CLEARANCE_CELLS = 8  # between the gate and the ends of the modelled delays, at which the passes end
_CLEARANCE_DIVISOR = 20  # the alias-free range over the most clearance that is asked
_WIDEST = 0.7  # share of the alias-free range that an automatic gate may fill


@dataclass(frozen=True, eq=False)
class Gated:
    """Gated cuts. The variances have one array a cut, shaped like its values.

    Attributes
    ----------
    limits_ns
        The gate's start and stop.
    sample, receiver_noise_power
        The middle cut before the gate, and an upper limit of its noise.
    noise_variance
        The noise that passes the gate.
    variance
        All other error: echoes that pass, and the part of the antenna's response that does not.
    """

    measured: CutSet
    limits_ns: tuple[float, float]
    survey: Survey
    sample: Cut
    receiver_noise_power: float
    noise_variance: list[Reals]
    variance: list[Reals]


def gate_cuts(measured: CutSet, limits_ns: tuple[float, float] | None, aperture_mm: float | None = None) -> Gated:
    """Keep the delays between `limits_ns`, or with None those of the antenna's own response."""
    axis = checked_axis(measured.frequencies_hz, limits_ns)
    cuts = [cut.values for cut in measured.cuts]
    if not any(each.any() for each in cuts):
        raise CorrectionError("Every value is zero, so there is nothing to gate.")
    survey = Survey.of(axis, cuts)
    sample = measured.cuts[len(cuts) // 2]
    noise_power = _noise_by_frequency(sample, survey)
    receiver_noise_power = float(np.average(noise_power, weights=axis.window**2))
    noise_power *= min(1.0, _SURVEY_NOISE_MARGIN * survey.noise_power / receiver_noise_power)
    if limits_ns is None:
        profile, limits_ns = _find_gate(measured, cuts, survey, noise_power, aperture_mm)
        if axis.repeats and limits_ns[1] > axis.range_ns:  # a gate that wraps round is named by its alias about 0 ns
            profile = replace(profile, delays_ns=profile.delays_ns - axis.range_ns)
            limits_ns = limits_ns[0] - axis.range_ns, limits_ns[1] - axis.range_ns
    else:
        profile = learn_profile(survey, cuts, noise_power, _near_ns(axis, *limits_ns))

    inside = _between(profile, limits_ns)
    ends = np.cumsum([len(each) for each in cuts])[:-1]
    values = profile.rebuild(inside)
    noise_variance, variance = _variances(profile, inside)
    gated = (replace(cut, values=each) for cut, each in zip(measured.cuts, np.split(values, ends), strict=True))
    return Gated(
        CutSet(measured.frequencies_hz, tuple(gated)),
        limits_ns,
        survey,
        sample,
        receiver_noise_power,
        np.split(noise_variance, ends),
        np.split(variance, ends),
    )


def _noise_by_frequency(cut: Cut, survey: Survey) -> Reals:
    """An upper limit of the noise power, from fourth differences along the angle, which cancel a smooth pattern.

    They have 70 times the power of white noise, and the median of that power is ln 2 of its mean.
    """
    order = np.argsort(cut.angles_at(0))
    if len(order) < _MIN_NOISE_ANGLES:
        return np.full(cut.values.shape[1], survey.noise_power)
    starts = np.unique(np.linspace(0, len(order) - 5, _NOISE_DIFFERENCES).astype(int))
    difference = sum(weight * cut.values[order[starts + i]] for i, weight in enumerate((1, -4, 6, -4, 1)))
    power = np.median(np.abs(difference) ** 2, axis=0) / (70 * np.log(2))
    power = uniform_filter1d(power, 1 + 2 * (_POOLED_DIFFERENCES // len(starts)))
    return np.asarray(np.maximum(power, _NOISE_FLOOR * power.mean() + 1e-300))


def _near_ns(axis: DelayAxis, start_ns: float, stop_ns: float) -> tuple[float, float]:
    """The span of delays to model about a gate. Most of it follows the gate, as echoes do."""
    width_ns = stop_ns - start_ns
    span_ns = width_ns + (_NEAR_CELLS if axis.is_even else _UNEVEN_CELLS) * axis.resolution_ns
    if axis.range_ns < max(span_ns, _WHOLE_CELLS * axis.resolution_ns):
        span_ns = axis.range_ns
    first_ns = start_ns - (span_ns - width_ns) * _SHARE_BEFORE
    if not axis.repeats and first_ns < span_ns / 2:
        first_ns = min(first_ns, -_LEAKAGE_CELLS * axis.resolution_ns)
        span_ns = max(span_ns, stop_ns - first_ns + _SHARE_AFTER * span_ns)
    return first_ns, first_ns + span_ns


def _between(profile: Profile, limits_ns: tuple[float, float]) -> Flags:
    return (profile.delays_ns >= limits_ns[0] - 1e-9) & (profile.delays_ns <= limits_ns[1] + 1e-9)


def _find_gate(
    measured: CutSet, cuts: list[Complexes], survey: Survey, noise_power: Reals, aperture_mm: float | None
) -> tuple[Profile, tuple[float, float]]:
    axis = survey.axis
    if not len(survey.candidates_ns):
        raise CorrectionError(
            "The time gate finds no path: no delay stands above the noise. Check that there is a signal and that "
            f"the phase was measured. Echoes that last far beyond the alias-free range of {axis.range_ns:.4g} ns "
            "look the same, and need a finer frequency step."
        )
    wanted_ns = float(survey.candidates_ns[0])
    limits_ns = wanted_ns, wanted_ns
    for _ in range(_MAX_PASSES):  # repeat while the response fills the modelled delays
        near_ns = _near_ns(axis, *limits_ns)
        profile = learn_profile(survey, cuts, noise_power, near_ns)
        core_ns = response_limits_ns(profile, (wanted_ns - axis.resolution_ns, wanted_ns + axis.resolution_ns))
        values = profile.rebuild(_between(profile, core_ns))[: len(cuts[0])]
        earliest_ns, latest_ns = geometric_limits_ns(replace(measured.cuts[0], values=values), axis, aperture_mm)
        earlier_ns, later_ns = float(earliest_ns.min()), float(latest_ns.max())
        least_ns = wanted_ns + earlier_ns - axis.resolution_ns / 2, wanted_ns + later_ns + axis.resolution_ns / 2
        limits_ns = response_limits_ns(profile, least_ns)
        limits_ns = short_of(limits_ns, wanted_ns, survey.leakage_ns, axis)
        room_ns = min(limits_ns[0] - near_ns[0], near_ns[1] - limits_ns[1])
        if room_ns > min(_CLEARANCE_CELLS * axis.resolution_ns, axis.range_ns / _CLEARANCE_DIVISOR):
            break
    if limits_ns[1] - limits_ns[0] > _WIDEST * axis.range_ns:
        raise CorrectionError(
            f"The wanted path cannot be told from its echoes: with this frequency step, delays alias every "
            f"{axis.range_ns:.4g} ns, and the response fills most of that. Measure with a finer frequency step."
        )
    return profile, limits_ns


def _variances(profile: Profile, inside: Flags) -> tuple[Reals, Reals]:
    """The variances of the noise that passes the gate and of all other error, each of shape (sweep, frequency).

    Each term is a function of frequency, from the model, times a function of the sweep, from the data.
    """
    estimator = profile.paths[:, inside] @ profile.amplitudes_from(inside)
    passed = estimator @ profile.reduced_paths
    path_error = np.abs(passed - profile.paths * inside) ** 2
    found = np.abs(profile.reduced_sweeps @ profile.amplitudes_from(np.ones_like(inside)).T) ** 2
    whitened_power = np.sum(np.abs(profile.reduced_sweeps @ profile.inverse.T) ** 2, axis=1)

    # Ringing or dense echoes at the gate's edges are assumed to continue across them, where they cannot be separated.
    first, last = np.flatnonzero(inside)[[0, -1]]
    index = np.arange(len(inside))
    at_ends = ~inside & (index >= first - PATHS_PER_CELL) & (index <= last + PATHS_PER_CELL)
    beyond = [profile.power[at_ends & side].sum() for side in (index < first, index > last)]
    edge_power = np.minimum(density(profile)[[first, last]], beyond).mean() / PATHS_PER_CELL
    around = (
        ~inside & (index > first - _AROUND_CELLS * PATHS_PER_CELL) & (index < last + _AROUND_CELLS * PATHS_PER_CELL)
    )
    edge_power = max(
        edge_power, np.quantile(uniform_filter1d(profile.power, PATHS_PER_CELL)[around], _DENSE_ECHO_QUANTILE)
    )
    edge_error = edge_power * np.sum(np.abs(passed[:, inside]) ** 2, axis=1)

    def shape(power: Reals) -> Reals:
        return np.asarray(uniform_filter1d(power, _SMOOTHING_SWEEPS) / max(float(power.mean()), 1e-300)).clip(0)

    noise = profile.noise_power * np.sum(np.abs(estimator) ** 2, axis=1)
    # Each path adds to the error in proportion to its power in that sweep.
    error_per_power = path_error.mean(axis=0) * profile.power / np.maximum(found.mean(axis=0), 1e-300)
    over_sweeps = np.stack([shape(found @ error_per_power), shape(found[:, at_ends].sum(axis=1))], axis=1)
    across_band = np.stack([path_error @ profile.power, edge_error])
    return np.outer((1 + shape(whitened_power)) / 2, noise), over_sweeps @ across_band
