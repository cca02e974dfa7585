"""Time gating of a set of cuts.

`survey.py` finds the wanted path, `profile.py` estimates the power-delay profile about it, `resonances.py` adds
the antenna's resonances to it, `limits.py` sizes the gate, `variances.py` estimates the error, and `harm.py` says
where not to trust the result. Delays are in ns or in cells, where a cell is 1 / bandwidth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from catrlab.correction.steps.time_gate.delays import DelayAxis, checked_axis
from catrlab.correction.steps.time_gate.harm import Harm
from catrlab.correction.steps.time_gate.limits import density, geometric_limits_ns, response_limits_ns, short_of
from catrlab.correction.steps.time_gate.profile import learn_profile
from catrlab.correction.steps.time_gate.resonances import Model, Resonance, with_resonances
from catrlab.correction.steps.time_gate.survey import Survey
from catrlab.correction.steps.time_gate.variances import late_arrivals, variances
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Cut, CutSet, Reals

# The noise. Chosen by judgement.
_SURVEY_NOISE_MARGIN = 1.2  # power factor on the survey's noise, before the lower of two estimates is taken
_MIN_NOISE_ANGLES = 12  # in a cut, to estimate the noise from differences along it
_NOISE_DIFFERENCES = 128  # most differences taken at each frequency
_POOLED_DIFFERENCES = 200  # differences pooled from the frequencies on each side
_NOISE_FLOOR = 0.01  # least noise power at a frequency, over the band's mean

# The delays that the profile covers, and the search for the gate. Chosen by judgement.
_NEAR_CELLS = 44  # modelled beyond the gate's own width, where the sweep resolves many more
_RINGING_CELLS = 110  # the same where there are resonances, to see more of their rings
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
    resonances, harm
        The antenna's resonances that were kept, and the frequencies at which the gate may have done harm.
    """

    measured: CutSet
    limits_ns: tuple[float, float]
    survey: Survey
    sample: Cut
    receiver_noise_power: float
    noise_variance: list[Reals]
    variance: list[Reals]
    resonances: list[Resonance]
    harm: Harm

    def doubted_throughout(self, before: CutSet) -> "Gated":
        """For a gate that may have kept the wrong path: all that it removed from `before` may be the pattern."""
        rest = Harm(~self.harm.is_cut, np.zeros_like(self.harm.is_cut))
        variance = [each.copy() for each in self.variance]
        for each, cut, gated in zip(variance, before.cuts, self.measured.cuts, strict=True):
            rest.cover(each, cut.values, gated.values)
        return replace(self, variance=variance, harm=Harm(np.ones_like(rest.is_cut), rest.is_drowned))


def gate_cuts(
    measured: CutSet,
    limits_ns: tuple[float, float] | None,
    aperture_mm: float | None = None,
    co: Gated | None = None,
) -> Gated:
    """Keep the delays between `limits_ns`, or with None those of the antenna's own response, and its resonances.

    For a cross-polar channel, `co` is the co-polar one. Its resonances need no evidence here, and it alone says where
    the antenna is too weak to gate, since a cross-polar pattern may rightly lie below the noise.
    """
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
        model, limits_ns = _find_gate(measured, cuts, survey, noise_power, aperture_mm)
        if axis.repeats and limits_ns[1] > axis.range_ns:  # a gate that wraps round is named by its alias about 0 ns
            model = model.shifted(-axis.range_ns)
            limits_ns = limits_ns[0] - axis.range_ns, limits_ns[1] - axis.range_ns
    else:
        model = _modelled(survey, cuts, noise_power, limits_ns, co.resonances if co else ())

    whole, kept, resonances = model.gated(limits_ns)
    ends = np.cumsum([len(each) for each in cuts])[:-1]
    values = np.split(whole.rebuild(kept), ends)
    noise_variance, variance = variances(model.profile, whole, kept)
    errors = variance.mean(axis=0), noise_variance.mean(axis=0)
    harm = Harm.of(measured.frequencies_hz, cuts, values, *errors, model.rings_of_the_room(limits_ns))
    if model.doubted:  # no more can have been cut off them than was removed
        removed = np.mean(np.abs(np.concatenate(cuts) - np.concatenate(values)) ** 2, axis=0)
        variance += np.minimum(model.doubted_power(limits_ns), removed)
    if resonances:  # an echo that is kept does no harm, so this comes after
        variance += late_arrivals(model.arrivals(), whole, kept)
    if co is not None:
        harm = replace(harm, is_drowned=co.harm.is_drowned)
    by_cut = np.split(variance, ends)
    for each in zip(by_cut, cuts, values, strict=True):
        harm.cover(*each)
    gated = (replace(cut, values=each) for cut, each in zip(measured.cuts, values, strict=True))
    return Gated(
        CutSet(measured.frequencies_hz, tuple(gated)),
        limits_ns,
        survey,
        sample,
        receiver_noise_power,
        np.split(noise_variance, ends),
        by_cut,
        resonances,
        harm,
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


def _near_ns(axis: DelayAxis, start_ns: float, stop_ns: float, cells: int) -> tuple[float, float]:
    """The span of delays to model about a gate. Most of it follows the gate, as echoes do."""
    width_ns = stop_ns - start_ns
    span_ns = width_ns + (cells if axis.is_even else _UNEVEN_CELLS) * axis.resolution_ns
    if axis.range_ns < max(span_ns, _WHOLE_CELLS * axis.resolution_ns):
        span_ns = axis.range_ns
    first_ns = start_ns - (span_ns - width_ns) * _SHARE_BEFORE
    if not axis.repeats and first_ns < span_ns / 2:
        first_ns = min(first_ns, -_LEAKAGE_CELLS * axis.resolution_ns)
        span_ns = max(span_ns, stop_ns - first_ns + _SHARE_AFTER * span_ns)
    return first_ns, first_ns + span_ns


def _modelled(
    survey: Survey,
    cuts: list[Complexes],
    noise_power: Reals,
    around_ns: tuple[float, float],
    known: Sequence[Resonance] = (),
) -> Model:
    """The paths about these delays, which hold the wanted one, and the poles if the antenna has resonances."""
    axis = survey.axis
    limits_ns = around_ns[0] - axis.resolution_ns / 2, around_ns[1] + axis.resolution_ns / 2

    def of_paths(cells: int) -> Model:
        profile = learn_profile(survey, cuts, noise_power, _near_ns(axis, *around_ns, cells))
        return Model(axis, profile, float(profile.delays_ns[(density(profile) * profile.between(limits_ns)).argmax()]))

    plain = of_paths(_NEAR_CELLS)
    model = with_resonances(plain.with_poles_at(known))
    if model.poles and axis.is_even and plain.profile.reduction.ndim == 2:
        model = with_resonances(of_paths(_RINGING_CELLS).with_poles_at([model.resonance(each) for each in model.poles]))
    return model


def _find_gate(
    measured: CutSet, cuts: list[Complexes], survey: Survey, noise_power: Reals, aperture_mm: float | None
) -> tuple[Model, tuple[float, float]]:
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
        model = _modelled(survey, cuts, noise_power, limits_ns)
        profile = model.profile
        near_ns = profile.delays_ns[0], 2 * profile.delays_ns[-1] - profile.delays_ns[-2]
        core_ns = response_limits_ns(profile, (wanted_ns - axis.resolution_ns, wanted_ns + axis.resolution_ns))
        values = profile.rebuild(profile.between(core_ns))[: len(cuts[0])]
        earliest_ns, latest_ns = geometric_limits_ns(replace(measured.cuts[0], values=values), axis, aperture_mm)
        earlier_ns, later_ns = float(earliest_ns.min()), float(latest_ns.max())
        least_ns = wanted_ns + earlier_ns - axis.resolution_ns / 2, wanted_ns + later_ns + axis.resolution_ns / 2
        limits_ns = response_limits_ns(model.arrivals(), least_ns)
        limits_ns = short_of(limits_ns, wanted_ns, survey.leakage_ns, axis)
        room_ns = min(limits_ns[0] - near_ns[0], near_ns[1] - limits_ns[1])
        if room_ns > min(_CLEARANCE_CELLS * axis.resolution_ns, axis.range_ns / _CLEARANCE_DIVISOR):
            break
    if limits_ns[1] - limits_ns[0] > _WIDEST * axis.range_ns:
        raise CorrectionError(
            f"The wanted path cannot be told from its echoes: with this frequency step, delays alias every "
            f"{axis.range_ns:.4g} ns, and the response fills most of that. Measure with a finer frequency step."
        )
    return model, limits_ns
