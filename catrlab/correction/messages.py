"""What a correction tells its user: what was chosen, and what to distrust.

A step or a method keeps the messages that are its own alone.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from catrlab.correction.estimate import Estimate
from catrlab.correction.interference import spread_power
from catrlab.correction.options import Options
from catrlab.correction.preparation.angles import unwrapped
from catrlab.correction.preparation.gridded import Gridded
from catrlab.correction.preparation.handedness import Handedness
from catrlab.correction.preparation.interpolation import Interpolated
from catrlab.correction.preparation.main_beam import find_beam
from catrlab.correction.preparation.prepared import Prepared
from catrlab.correction.record import Record
from catrlab.messages import Message, Template, reworded
from catrlab.patterns import Complexes, Correction, to_db

# When to warn. All by judgement; none changes a result.
_AS_STRONG_AS_THE_BEAM = 0.1  # the cuts' spread in power, from the peak
_LARGEST_BEAM_SPREAD = 0.04  # beamwidths between the cuts' beams
_LARGEST_LEVEL_SPREAD_DB = 2.0  # between the cuts' gains
_FEWEST_STEPS_A_BEAMWIDTH = 2.2  # about the step λ / 2D
_HANDEDNESS_MATTERS_DB = 15.0  # the strongest stray signal over the noise
_WORST_INTERPOLATION_DB = -36.0  # from the peak; an aperture that is sampled at λ / 2D stays under it
_CLEAR_BEAM = 15.0  # its magnitude over the lower quartile; a spike of noise is no narrow beam
_ODD_OVER_NEXT, _ODD_OVER_NOISE = 8.0, 5.0  # an odd cut's misfit in power, over the next worst cut's and the noise

UNUSED_OPTIONS = Template(
    "unused-options",
    lambda names, method: (
        f"{' and '.join(names)} had no effect, as {method} does not use " + ("it." if len(names) == 1 else "them.")
    ),
)
ODD_CUT = Template(
    "odd-cut",
    "The cut at {position_mm:g} mm disagrees with the others. Measure it again with `catrlab resume --redo "
    "{position_mm:g}`, or leave it out with `--exclude {position_mm:g}`.",
)
BEAM_CUT_OFF = Template(
    "beam-cut-off",
    "The span ends before the level has fallen by 3 dB from its maximum. Stray signals that come in through "
    "the part of the beam that was not measured are removed less well, so measure a wider span if you can.",
)
NEAR_LOBE = Template(
    "lobe-from-near-source",
    "The span does not contain 0°, and its highest lobe comes from a source nearby, so that lobe may be a "
    "stray signal. Check that the span contains the antenna's beam.",
)
UNSTEADY_LOBE = Template(
    "lobe-may-be-stray",
    "The cuts differ by nearly as much as their highest level, so the lobe that they were aligned on may be "
    "a stray signal. Check that the span contains the antenna's beam.",
)
COARSE_STEP = Template(
    "coarse-step",
    lambda step_deg, beamwidth_deg: (
        f"The angle step of {step_deg:.3g}° is too coarse for this aperture, whose beam is "
        f"{beamwidth_deg:.3g}° wide. Side lobes may be missed; use {beamwidth_deg / 4:.2g}° or less."
    ),
)
POOR_INTERPOLATION = Template(
    "poor-interpolation",
    "The angle step of {step_deg:.3g}° is too coarse for this antenna and its distance from the rotation axis. At "
    "{frequency_ghz:.9g} GHz the pattern between the samples is uncertain by {error_db:.0f} dB from the peak, so side "
    "lobes and beam figures may be wrong. Use a finer step.",
)
HANDEDNESS_UNDECIDED = Template(
    "handedness-undecided",
    "The data cannot decide the handedness, and with the wrong one the nulls land on the mirror "
    "side. Give --handedness as found in another campaign on this range.",
)
LEVELS_DIFFER = Template(
    "levels-differ",
    "The beam's level differs by more than {limit_db:g} dB between cuts. Check the cables and the source.",
)
BEAMS_DIFFER = Template(
    "beams-differ",
    "The beam's direction differs by {spread_deg:.2g}° between cuts, which spoils the correction. "
    "Look for backlash, a slipped mount or a changed zero, or give --source-distance-mm if the source is near.",
)
NOTHING_CORRECTABLE = Template(
    "nothing-correctable",
    "No angle of the span is correctable with these positions. `catrlab plan` advises better ones.",
)
SPANS_DIFFER = Template(
    "spans-differ",
    lambda first_deg, last_deg, has_parallax: (
        f"{'Seen from the source, the' if has_parallax else 'The'} cuts cover "
        f"different spans; only {first_deg:g}° to {last_deg:g}°, which all share, is corrected."
    ),
)


def grouped(by_frequency: Sequence[Sequence[str]]) -> list[str]:
    """Each sentence once, with the number of frequencies that it is about."""
    counts, total = Counter(sentence for each in by_frequency for sentence in each), len(by_frequency)
    if total == 1:
        return list(counts)
    return [
        reworded(each, f"At {count} of {total} frequencies, {each[0].lower()}{each[1:]}")
        for each, count in counts.items()
    ]


def odd_cut_warnings(data: Prepared, unexplained: Complexes) -> list[Message]:
    """`unexplained` is what stray signals do not account for, shape (position, angle). It takes four cuts to tell."""
    if len(unexplained) < 4:
        return []
    usual = np.median(unexplained.real, axis=0) + 1j * np.median(unexplained.imag, axis=0)
    powers = np.mean(np.abs(unexplained - usual) ** 2, axis=1)
    second, worst = np.sort(powers)[-2:]
    if worst < max(_ODD_OVER_NEXT * second, _ODD_OVER_NOISE * data.noise_power):
        return []
    return [ODD_CUT(position_mm=round(float(data.positions_mm[powers.argmax()]), 2) + 0.0)]


def about_cuts(data: Prepared, estimate: Estimate) -> list[Message]:
    """Warnings about the prepared cuts of one frequency, whatever the method."""
    # A fit looks for an odd cut in what it leaves, which shows far more.
    warnings = odd_cut_warnings(data, data.cuts) if estimate.fit is None else []
    if data.beam.is_cut_off:
        warnings.append(BEAM_CUT_OFF())
    # A near scatterer, seen through a beam that lies outside the span, looks just like a source at its distance.
    if data.beam_slope and np.abs((data.angles_deg + 90) % 180 - 90).min() > data.beam.width_deg:
        warnings.append(NEAR_LOBE())
    elif spread_power(data.cuts).max() > _AS_STRONG_AS_THE_BEAM:
        warnings.append(UNSTEADY_LOBE())
    return warnings


def band_notes(made: Correction, cuts: Gridded, options: Options, hand: Handedness | None) -> list[str]:
    """What a method that compares positions took from the data. `hand` is None if it makes no use of that."""

    def source(override: float | None) -> str:
        return "from the data" if override is None else "as given"

    figures, notes = made.parameters, []
    if not cuts.layout.beam_slope and (distance_mm := figures.get("fitted_distance_mm")):
        notes.append(f"The fit finds the source about {distance_mm:.0f} mm away, and allows for that.")
    notes += _field_notes(made, is_source_near=bool(cuts.layout.beam_slope or figures.get("fitted_distance_mm")))
    if hand is not None:
        how = source(options.handedness) if hand.is_certain else "the data cannot decide"
        facts = [
            f"Handedness {hand.sign:+d} ({how})",
            f"noise {figures['noise_db']:.1f} dB ({source(options.noise_db)})",
        ]
        if "residual_db" in figures:
            facts.append(f"residual {figures['residual_db']:.1f} dB")
            facts.append(
                f"aperture extent with margin {figures['aperture_extent_mm']:.0f} mm ({source(options.aperture_mm)})"
            )
        notes.append("; ".join(facts) + ".")
    return notes


def _field_notes(made: Correction, *, is_source_near: bool) -> list[str]:
    """What a fit found of the wanted wave, and whether its pattern is the far field."""
    figures, notes = made.parameters, []
    if "field_taper_db" in figures:
        taper_db, curvature_deg = figures["field_taper_db"], figures["field_curvature_deg"]
        notes.append(
            f"From the middle of the {figures['field_width_mm']:.0f} mm zone to its edge, the field's level "
            f"{'falls' if taper_db >= 0 else 'rises'} by {abs(taper_db):.2f} dB and its phase "
            f"{'lags' if curvature_deg >= 0 else 'leads'} by {abs(curvature_deg):.1f}°."
        )
    if "far_field" not in figures or not (notes or is_source_near or figures["far_field"]):
        return notes
    is_far = made.details["far_field"].values > 0
    if is_far.all():
        return [*notes, "The pattern shown is the far field."]
    elsewhere = f", except at {is_far.sum()} of {len(is_far)} frequencies" if is_far.any() else ""
    return [*notes, f"The pattern shown is that at the source's distance{elsewhere}. --far-field gives the far field."]


def band_warnings(made: Correction, cuts: Gridded, hand: Handedness | None) -> list[Message]:
    """About the whole band, for a method that compares positions."""
    layout, found, warnings = cuts.layout, {name: each.values for name, each in made.details.items()}, []
    above_noise_db = (found["interference_db"] - found["noise_db"]).max()
    if hand is not None and hand.matters and not hand.is_certain and above_noise_db > _HANDEDNESS_MATTERS_DB:
        warnings.append(HANDEDNESS_UNDECIDED())
    if np.ptp(to_db(found["cut_gains"]), axis=0).max() > _LARGEST_LEVEL_SPREAD_DB:
        warnings.append(LEVELS_DIFFER(limit_db=_LARGEST_LEVEL_SPREAD_DB))
    spread_deg = found.get("beam_spread_deg", np.zeros(1))  # a cross-polar channel has none
    is_explained = "fitted_distance_mm" in found and not layout.beam_slope
    if np.median(spread_deg / found["beamwidth_deg"]) > _LARGEST_BEAM_SPREAD and not is_explained:
        warnings.append(BEAMS_DIFFER(spread_deg=float(np.median(spread_deg))))
    if not made.correctable.any(axis=0).all():
        warnings.append(NOTHING_CORRECTABLE())
    spans_deg = [np.ptp(unwrapped(cut.angles_at(0), layout.lowest_deg)) for cut in cuts.measured.cuts]
    if np.ptp(layout.grid_deg) < 0.95 * max(spans_deg) - 2 * layout.step_deg:
        first_deg, last_deg = layout.grid_deg[[0, -1]].tolist()
        warnings.append(SPANS_DIFFER(first_deg=first_deg, last_deg=last_deg, has_parallax=bool(layout.beam_slope)))
    return warnings


def sampling_warnings(made: Correction, cuts: Gridded) -> list[Message]:
    """Whether the step is too coarse to interpolate, for any method, at the highest frequency that has a signal."""
    peaks, step_deg = np.abs(made.pattern).max(axis=0), cuts.layout.step_deg
    index = int(np.where(peaks > 0.1 * peaks.max(), made.frequencies_hz, 0).argmax())
    pattern, beamwidth_deg = made.pattern[:, index], np.inf
    if "beamwidth_deg" in made.details:
        beamwidth_deg = float(made.details["beamwidth_deg"].values.min())
    elif peaks[index] > _CLEAR_BEAM * np.quantile(np.abs(pattern), 0.25):
        beamwidth_deg = find_beam(made.angles_deg, pattern[None]).width_deg
    if step_deg > beamwidth_deg / _FEWEST_STEPS_A_BEAMWIDTH:
        return [COARSE_STEP(step_deg=step_deg, beamwidth_deg=beamwidth_deg)]
    error = max(Interpolated(made.angles_deg, pattern).coarseness(), cuts.at(index).interpolation_error())
    if (error_db := float(to_db(error))) <= _WORST_INTERPOLATION_DB:
        return []
    frequency_ghz = float(made.frequencies_hz[index]) / 1e9
    return [POOR_INTERPOLATION(step_deg=step_deg, frequency_ghz=frequency_ghz, error_db=error_db)]


def bound_scope(correction: Correction | None) -> str | None:
    """The sentence that goes with the error bound, on the errors that it cannot see; `None` where there is no bound."""
    if correction is None or correction.error_bound is None:
        return None
    record, in_gate = Record.of(correction), "such as a floor or ceiling bounce with little extra path"
    common_db = record.options.get("common_error_db")
    verb = "leaves out" if common_db is None else f"includes your {common_db:g} dB for"
    if not record.is_gated:
        shared = "the standing wave between antenna and feed, and a floor or ceiling bounce in line with the source"
        return f"The error bound {verb} what all cuts share: {shared if record.has_load else f'leakage, {shared}'}."
    if len(correction.positions_mm) == 1:
        return f"The error bound {verb} any echo that arrives within the gate, {in_gate}."
    return f"The error bound {verb} what all cuts share and arrives within the gate, {in_gate}."
