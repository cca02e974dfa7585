"""What a correction tells its user: what was chosen, and what to distrust."""

from collections import Counter

import numpy as np

from catrlab.correction.estimate import Estimate
from catrlab.correction.interference import spread_power
from catrlab.correction.options import Options
from catrlab.correction.preparation.angles import unwrapped
from catrlab.correction.preparation.handedness import Handedness
from catrlab.correction.preparation.prepared import Layout, Prepared
from catrlab.patterns import Complexes, Correction, CutSet, Flags, NamedArray, to_db

_USE_HANDEDNESS = ("auto", "joint", "mvdr", "adaptive", "virtual-array")
_AS_STRONG_AS_THE_BEAM = 0.1  # power
_LARGEST_BEAM_SPREAD = 0.04  # beamwidths
_STANDS_OUT = 8.0  # power, over that of the next worst cut
_ABOVE_NOISE = 5.0
_SHARED = "the standing wave between antenna and feed, and a floor or ceiling bounce in line with the source"
_IN_GATE = "such as a floor or ceiling bounce with little extra path"


def about_cuts(data: Prepared, estimate: Estimate) -> list[str]:
    """Warnings about the prepared cuts of one frequency, whatever the method."""
    # A fit looks for an odd cut in what it leaves, which shows far more.
    warnings = odd_cut_warnings(data, data.cuts) if estimate.fit is None else []
    if data.beam.is_cut_off:
        warnings.append(
            "The span ends before the level has fallen by 3 dB from its maximum. Stray signals that come in through "
            "the part of the beam that was not measured are removed less well, so measure a wider span if you can."
        )
    # A near scatterer, seen through a beam that lies outside the span, looks just like a source at its distance.
    if data.beam_slope and np.abs((data.angles_deg + 90) % 180 - 90).min() > data.beam.width_deg:
        warnings.append(
            "The span does not contain 0°, and its highest lobe comes from a source nearby, so that lobe may be a "
            "stray signal. Check that the span contains the antenna's beam."
        )
    elif spread_power(data.cuts).max() > _AS_STRONG_AS_THE_BEAM:
        warnings.append(
            "The cuts differ by nearly as much as their highest level, so the lobe that they were aligned on may be "
            "a stray signal. Check that the span contains the antenna's beam."
        )
    return warnings


def grouped(by_frequency: list[list[str]]) -> list[str]:
    """Each sentence once, with the number of frequencies that it is about."""
    counts, total = Counter(sentence for each in by_frequency for sentence in each), len(by_frequency)
    return [
        sentence if total == 1 else f"At {count} of {total} frequencies, {sentence[0].lower()}{sentence[1:]}"
        for sentence, count in counts.items()
    ]


def notes(
    estimates: list[Estimate], method: str, options: Options, hand: Handedness, figures: dict[str, float]
) -> tuple[str, ...]:
    def source(override: float | None) -> str:
        return "from the data" if override is None else "as given"

    notes = grouped([[each.note] if each.note else [] for each in estimates])
    if distance_mm := figures.get("source_distance_mm"):
        notes.append(
            f"The angles were corrected for a source {distance_mm:.0f} mm away, as given."
            if options.source_distance_mm
            else f"The beam's direction changes along the stage as if the source were {distance_mm:.0f} mm away, or "
            "the stage yawed. That was taken out of the angles."
        )
    elif distance_mm := figures.get("fitted_distance_mm"):
        notes.append(f"The fit finds the source about {distance_mm:.0f} mm away, and allows for that.")
    if method in _USE_HANDEDNESS:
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
    return tuple(notes)


def warnings(
    estimates: list[Estimate],
    measured: CutSet,
    layout: Layout,
    method: str,
    hand: Handedness,
    details: dict[str, NamedArray],
    correctable: Flags,
) -> tuple[str, ...]:
    warnings = grouped([each.warnings for each in estimates])
    step_deg, beamwidth_deg = layout.grid_deg[1] - layout.grid_deg[0], details["beamwidth_deg"].values.min()
    if step_deg > beamwidth_deg / 2.2:
        warnings.append(
            f"The angle step of {step_deg:.3g}° is too coarse for this aperture, whose beam is "
            f"{beamwidth_deg:.3g}° wide. Side lobes may be missed; use {beamwidth_deg / 4:.2g}° or less."
        )
    above_noise_db = (details["interference_db"].values - details["noise_db"].values).max()
    if method in _USE_HANDEDNESS and hand.matters and not hand.is_certain and above_noise_db > 15:
        warnings.append(
            "The data cannot decide the handedness, and with the wrong one the nulls land on the mirror "
            "side. Give --handedness as found in another campaign on this range."
        )
    if np.ptp(to_db(details["cut_gains"].values), axis=0).max() > 2:
        warnings.append("The beam's level differs by more than 2 dB between cuts. Check the cables and the source.")
    spread_deg = np.array([each.figures.get("beam_spread_deg", 0.0) for each in estimates])
    is_explained = "fitted_distance_mm" in details and not layout.beam_slope
    if np.median(spread_deg / details["beamwidth_deg"].values) > _LARGEST_BEAM_SPREAD and not is_explained:
        warnings.append(
            f"The beam's direction differs by {np.median(spread_deg):.2g}° between cuts, which spoils the correction. "
            "Look for backlash, a slipped mount or a changed zero, or give --source-distance-mm if the source is near."
        )
    if not correctable.any(axis=0).all():
        warnings.append("No angle of the span is correctable with these positions. `catrlab plan` advises better ones.")
    spans_deg = [np.ptp(unwrapped(cut.angles_at(0), layout.lowest_deg)) for cut in measured.cuts]
    if np.ptp(layout.grid_deg) < 0.95 * max(spans_deg) - 2 * step_deg:
        seen = "Seen from the source, the" if layout.beam_slope else "The"
        warnings.append(
            f"{seen} cuts cover different spans; only {layout.grid_deg[0]:g}° to {layout.grid_deg[-1]:g}°, "
            "which all share, is corrected."
        )
    return tuple(warnings)


def odd_cut_warnings(data: Prepared, unexplained: Complexes) -> list[str]:
    """`unexplained` is what stray signals do not account for, shape (position, angle). It takes four cuts to tell."""
    if len(unexplained) < 4:
        return []
    usual = np.median(unexplained.real, axis=0) + 1j * np.median(unexplained.imag, axis=0)
    powers = np.mean(np.abs(unexplained - usual) ** 2, axis=1)
    second, worst = np.sort(powers)[-2:]
    if worst < max(_STANDS_OUT * second, _ABOVE_NOISE * data.noise_power):
        return []
    position_mm = round(float(data.positions_mm[powers.argmax()]), 2) + 0.0
    return [
        f"The cut at {position_mm:g} mm disagrees with the others. Measure it again with `catrlab resume --redo "
        f"{position_mm:g}`, or leave it out with `--exclude {position_mm:g}`."
    ]


def bound_scope(correction: Correction | None) -> str | None:
    """What the bound says of the errors that the correction cannot see; `None` where there is no bound."""
    if correction is None or correction.error_bound is None:
        return None
    common_db = correction.parameters.get("options", {}).get("common_error_db")
    verb = "leaves out" if common_db is None else f"includes your {common_db:g} dB for"
    if "gate_ns" not in correction.parameters:
        shared = _SHARED if "leakage" in correction.parameters else f"leakage, {_SHARED}"
        return f"The error bound {verb} what all cuts share: {shared}."
    if len(correction.positions_mm) == 1:
        return f"The error bound {verb} any echo that arrives within the gate, {_IN_GATE}."
    return f"The error bound {verb} what all cuts share and arrives within the gate, {_IN_GATE}."
