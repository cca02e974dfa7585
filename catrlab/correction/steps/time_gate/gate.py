"""Gating a set of cuts, with the error that the gate leaves."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from catrlab.correction.steps.time_gate.delays import DelayAxis, checked_axis
from catrlab.correction.steps.time_gate.limits import density, geometric_limits_ns, response_limits_ns, short_of
from catrlab.correction.steps.time_gate.profile import PATHS_PER_CELL, Profile, learn_profile
from catrlab.correction.steps.time_gate.survey import Survey
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Cut, CutSet, Flags, Reals

_NEAR_CELLS = 44  # delays learnt about the wanted path, where the sweep resolves many more
_WHOLE_CELLS = 128
_UNEVEN_CELLS = 400
_AROUND_CELLS = 32
_WIDEST = 0.7  # of the alias-free range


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
    noise_power *= min(1.0, 1.2 * survey.noise_power / receiver_noise_power)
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
    """From differences along the angle, since a pattern is smooth. It is an upper limit, as the survey's is."""
    order = np.argsort(cut.angles_at(0))
    if len(order) < 12:
        return np.full(cut.values.shape[1], survey.noise_power)
    starts = np.unique(np.linspace(0, len(order) - 5, 128).astype(int))
    difference = sum(weight * cut.values[order[starts + i]] for i, weight in enumerate((1, -4, 6, -4, 1)))
    power = np.median(np.abs(difference) ** 2, axis=0) / (70 * np.log(2))
    power = uniform_filter1d(power, 1 + 2 * (200 // len(starts)))
    return np.asarray(np.maximum(power, 0.01 * power.mean() + 1e-300))


def _near_ns(axis: DelayAxis, start_ns: float, stop_ns: float) -> tuple[float, float]:
    """The delays to learn, about a gate. Most of them follow it, as echoes do."""
    width_ns = stop_ns - start_ns
    span_ns = width_ns + (_NEAR_CELLS if axis.is_even else _UNEVEN_CELLS) * axis.resolution_ns
    if axis.range_ns < max(span_ns, _WHOLE_CELLS * axis.resolution_ns):
        span_ns = axis.range_ns
    first_ns = start_ns - (span_ns - width_ns) * 0.35
    if not axis.repeats and first_ns < span_ns / 2:
        first_ns = min(first_ns, -8 * axis.resolution_ns)  # takes in leakage
        span_ns = max(span_ns, stop_ns - first_ns + 0.4 * span_ns)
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
    for _ in range(5):  # again while the response fills the delays that were learnt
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
        if room_ns > min(8 * axis.resolution_ns, axis.range_ns / 20):
            break
    if limits_ns[1] - limits_ns[0] > _WIDEST * axis.range_ns:
        raise CorrectionError(
            f"The wanted path cannot be told from its echoes: with this frequency step, delays alias every "
            f"{axis.range_ns:.4g} ns, and the response fills most of that. Measure with a finer frequency step."
        )
    return profile, limits_ns


def _variances(profile: Profile, inside: Flags) -> tuple[Reals, Reals]:
    """Each source of error has a shape across the band, from the model, and one over the sweeps, from the data."""
    rebuilding = profile.paths[:, inside] @ profile.amplitudes_from(inside)
    passed = rebuilding @ profile.reduced_paths
    missed = np.abs(passed - profile.paths * inside) ** 2
    found = np.abs(profile.reduced_sweeps @ profile.amplitudes_from(np.ones_like(inside)).T) ** 2
    left = np.sum(np.abs(profile.reduced_sweeps @ profile.inverse.T) ** 2, axis=1)

    # Whatever lies at the gate's ends, ringing or dense echoes, is taken to go on across them unseen.
    first, last = np.flatnonzero(inside)[[0, -1]]
    index = np.arange(len(inside))
    at_ends = ~inside & (index >= first - PATHS_PER_CELL) & (index <= last + PATHS_PER_CELL)
    beyond = [profile.power[at_ends & side].sum() for side in (index < first, index > last)]
    at_each = np.minimum(density(profile)[[first, last]], beyond).mean() / PATHS_PER_CELL
    around = (
        ~inside & (index > first - _AROUND_CELLS * PATHS_PER_CELL) & (index < last + _AROUND_CELLS * PATHS_PER_CELL)
    )
    at_each = max(at_each, np.quantile(uniform_filter1d(profile.power, PATHS_PER_CELL)[around], 0.4))
    unseen = at_each * np.sum(np.abs(passed[:, inside]) ** 2, axis=1)

    def shape(power: Reals) -> Reals:
        return np.asarray(uniform_filter1d(power, 5) / max(float(power.mean()), 1e-300)).clip(0)

    noise = profile.noise_power * np.sum(np.abs(rebuilding) ** 2, axis=1)
    # Each path adds to the error in proportion to its power in that sweep.
    blame = missed.mean(axis=0) * profile.power / np.maximum(found.mean(axis=0), 1e-300)
    over_sweeps = np.stack([shape(found @ blame), shape(found[:, at_ends].sum(axis=1))], axis=1)
    across_band = np.stack([missed @ profile.power, unseen])
    return np.outer((1 + shape(left)) / 2, noise), over_sweeps @ across_band
