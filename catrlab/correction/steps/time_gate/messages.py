"""The time gate's notes and warnings: its limits, the paths that it removed or would remove, and signs of failure."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from catrlab.correction.preparation.angles import lowest_angle_deg, unwrapped
from catrlab.correction.steps.time_gate.echoes import Echo, find_echoes, kept_echo, strongest_within
from catrlab.correction.steps.time_gate.gate import Gated, gate_cuts
from catrlab.errors import CorrectionError
from catrlab.messages import Message, Template
from catrlab.patterns import CutSet, Flags, Reals

# Chosen by judgement.
_TROUBLESOME_DB = -40.0  # level relative to the wanted path, above which aliased echoes earn a warning
_EARLY_SHARE = 0.85  # of the alias-free range; an echo later than this appears just before the wanted path
_FLOOR_OVER_NOISE = 5  # power of the survey's floor over the receiver's noise, above which echoes fill the range
_STEADY_RATIO = 10  # steady over angle-dependent power, above which a path at 0 ns may hide leakage
_CHANGING_RATIO = 4  # leakage's angle-dependent power over the kept path's, above which it may hide the wanted one
_FULL_TURN_DEG = 300  # span above which a beam need only fall by 3 dB somewhere, and not at both ends
_SMOOTHING_DIVISOR = 30  # the span over the width of the smoothing in that test
_LISTED = 3  # echoes named in a note
_LISTED_SPANS = 8  # spans of frequency named in a warning

MISSES_PATH = Template(
    "gate-misses-path",
    lambda path_ns: (
        "The gate misses the wanted path, "
        + ("if there is one" if path_ns is None else f"which seems to lie at {path_ns:.2f} ns")
        + ". Check its limits, or use --gate auto."
    ),
)
RIVAL_PATH = Template(
    "gate-rival-path",
    "The path at {path_ns:.2f} ns is about as strong as the one that the gate kept, at {kept_ns:.2f} ns. Check which "
    "one fits the range's length.",
)
BEYOND_RANGE = Template(
    "gate-beyond-range",
    "The gate lies beyond the alias-free range of {range_ns:.4g} ns that this frequency step gives, so it also keeps "
    "what arrives {alias_ns:.2f} ns after the start of the delay axis.",
)
ALIASED_ECHOES = Template(
    "gate-aliased-echoes",
    "Echoes last longer than the alias-free range of {range_ns:.4g} ns, so some may alias into the gate, where they "
    "stay. Measure with a finer frequency step.",
)
UNDER_LEAKAGE = Template(
    "gate-under-leakage",
    "The wanted path may lie at the same delay as leakage, and then no gate can part them. Subtract a measurement of "
    "a load with --leakage, or lengthen a cable to the antenna.",
)
FLAT_PATTERN = Template(
    "gate-flat-pattern",
    "The strongest path, at {path_ns:.2f} ns, hardly changes with angle and was taken for leakage, yet the path that "
    "was kept shows no beam. If the pattern is nearly flat over this span, the gate has kept an echo: then give its "
    "limits yourself.",
)
KEPT_ECHO = Template(
    "gate-kept-echo",
    "The gate seems to have kept {echo}, at {delay_ns:.2f} ns. That stays in the pattern, and the error bound leaves "
    "it out. Stop the gate earlier or, for an antenna well off the rotation axis, add --method modal.",
)


def _harm_sentence(cut_ghz: list[list[float]], drowned_ghz: list[list[float]], count: int, total: int) -> str:
    def named(spans_ghz: list[list[float]]) -> str:
        words = [f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}" for low, high in spans_ghz[:_LISTED_SPANS]]
        return ", ".join(words) + " GHz" + " and beyond" * (len(spans_ghz) > _LISTED_SPANS)

    reasons = [
        f"At {named(spans_ghz)}, {reason}."
        for spans_ghz, reason in (
            (cut_ghz, "what it removed may be the antenna's own response: compare with the pattern without the gate"),
            (drowned_ghz, "what it kept is mostly error, so the lobes may be noise"),
        )
        if spans_ghz
    ]
    return (
        f"The time gate may have done more harm than good at {count} of {total} frequencies, which are marked as not "
        f"correctable. {' '.join(reasons)}"
    )


MAY_HARM = Template("gate-may-harm", _harm_sentence)


def notes(gated: Gated, origin: str) -> list[str]:
    """`origin` says where the limits came from."""
    axis, (start_ns, stop_ns) = gated.survey.axis, gated.limits_ns
    echoes = _listed(_echoes(gated), gated.measured)
    return [
        f"The time gate kept {start_ns:.2f} to {stop_ns:.2f} ns, {origin}. The sweep resolves "
        f"{axis.resolution_ns:.3g} ns, and its alias-free range is {axis.range_ns:.4g} ns.",
        f"It removed {echoes}." if echoes else "It found no separate echo to remove.",
    ]


def resonance_notes(gated: Gated) -> list[str]:
    words = [
        f"{each.frequency_hz / 1e9:.4g} GHz (Q about {float(f'{each.quality:.2g}'):g})" for each in gated.resonances
    ]
    return [f"It kept the antenna's ringing beyond the gate, at {', '.join(words)}."] if words else []


def harm_warnings(gated: Gated) -> list[Message]:
    """One warning at most. Its fields `cut_ghz` and `drowned_ghz` list the first and last frequency of each span."""
    harm, frequencies_hz = gated.harm, gated.measured.frequencies_hz
    if not harm.anywhere.any():
        return []
    cut_ghz, drowned_ghz = (_spans_ghz(frequencies_hz, flags) for flags in (harm.is_cut, harm.is_drowned))
    return [
        MAY_HARM(cut_ghz=cut_ghz, drowned_ghz=drowned_ghz, count=int(harm.anywhere.sum()), total=len(frequencies_hz))
    ]


def _spans_ghz(frequencies_hz: Reals, flags: Flags) -> list[list[float]]:
    order = np.argsort(frequencies_hz)
    edges = np.flatnonzero(np.diff(flags[order], prepend=False, append=False)).reshape(-1, 2)
    return [[float(each) / 1e9 for each in frequencies_hz[order[[first, end - 1]]]] for first, end in edges]


def what_a_gate_would_remove(measured: CutSet) -> str | None:
    """Words for the echoes in the middle cut. Empty if it has none, and None if it cannot be gated."""
    middle = measured.cuts[len(measured.cuts) // 2]
    try:
        return _listed(_echoes(gate_cuts(CutSet(measured.frequencies_hz, (middle,)), None)), measured)
    except CorrectionError:
        return None


def warnings(gated: Gated, aperture_mm: float | None, *, was_given: bool) -> list[Message]:
    """The warnings for a channel that holds the wanted path. `was_given` is whether the user set the limits."""
    survey, (start_ns, stop_ns) = gated.survey, gated.limits_ns
    axis, wanted_ns, found = survey.axis, strongest_within(survey, gated.limits_ns), []
    is_outside = axis.after(survey.candidates_ns, start_ns) > stop_ns - start_ns
    if was_given and is_outside.all():
        return [MISSES_PATH(path_ns=float(survey.candidates_ns[0]) if len(is_outside) else None)]
    if not was_given and is_outside.any():
        found.append(RIVAL_PATH(path_ns=float(survey.candidates_ns[is_outside][0]), kept_ns=wanted_ns))
    if was_given and axis.repeats and not -axis.range_ns <= start_ns <= axis.range_ns:
        found.append(BEYOND_RANGE(range_ns=axis.range_ns, alias_ns=start_ns % axis.range_ns))
    if _is_aliased(gated):
        found.append(ALIASED_ECHOES(range_ns=axis.range_ns))
    if not was_given and _may_lie_under_leakage(gated, wanted_ns):
        found.append(UNDER_LEAKAGE())
    loudest = next((each for each in _echoes(gated) if each.level_db > 0), None)
    if not was_given and loudest and not _shows_a_beam(gated, wanted_ns):
        found.append(FLAT_PATTERN(path_ns=loudest.delay_ns))
    if len(gated.measured.cuts) == 1 and (kept := kept_echo(gated, aperture_mm)):  # positions would remove it
        found.append(KEPT_ECHO(echo=_listed([kept], gated.measured), delay_ns=kept.delay_ns))
    return found


def _echoes(gated: Gated) -> list[Echo]:
    return find_echoes(gated.survey, gated.sample, gated.limits_ns)


def _listed(echoes: list[Echo], corrected: CutSet) -> str:
    """The strongest echoes in words, with their angles on the turn of the grid that `corrected` will get."""
    cut = sorted(corrected.cuts, key=lambda each: each.position_mm)[len(corrected.cuts) // 2]
    middle = len(corrected.frequencies_hz) // 2
    lowest_deg = lowest_angle_deg(cut.angles_at(middle), cut.values[:, middle])
    echoes = [replace(each, angle_deg=float(unwrapped(np.array(each.angle_deg), lowest_deg))) for each in echoes]
    words = [
        f"leakage of {each.level_db:+.0f} dB at {round(each.delay_ns, 1) + 0:.1f} ns"
        if each.is_leakage
        else f"an echo of {each.level_db:+.0f} dB at {each.angle_deg:.3g}° ({each.extra_path_m:.2f} m of extra path)"
        for each in echoes[:_LISTED]
    ]
    if len(echoes) > _LISTED:
        words.append("weaker paths")
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def _shows_a_beam(gated: Gated, delay_ns: float) -> bool:
    """Whether a path's power falls by 3 dB from its peak: at both ends of the span, or anywhere on a full turn."""
    axis, angles_deg = gated.survey.axis, gated.sample.angles_at(0)
    values = gated.sample.values[np.argsort(angles_deg)] @ (axis.window * axis.paths(np.array([delay_ns]))[:, 0].conj())
    power = uniform_filter1d(np.abs(values) ** 2, 1 + len(values) // _SMOOTHING_DIVISOR)
    return bool((power.min() if np.ptp(angles_deg) > _FULL_TURN_DEG else power[[0, -1]].max()) < power.max() / 2)


def _is_aliased(gated: Gated) -> bool:
    """Whether echoes alias: one appears just before the direct path, or the floor lies well above the noise."""
    survey = gated.survey
    if not survey.axis.repeats:
        return False
    is_early = any(
        not each.is_leakage and each.level_db > _TROUBLESOME_DB and each.later_ns > _EARLY_SHARE * survey.axis.range_ns
        for each in _echoes(gated)
    )
    is_loud = survey.floor > 10 ** (_TROUBLESOME_DB / 10) * survey.changing.max()
    return is_early or bool(
        survey.axis.is_even and is_loud and survey.noise_power > _FLOOR_OVER_NOISE * gated.receiver_noise_power
    )


def _may_lie_under_leakage(gated: Gated, wanted_ns: float) -> bool:
    """The kept path is at 0 ns and hardly changes with angle, or the leakage changes more than it does."""
    survey = gated.survey
    axis = survey.axis

    def at(delay_ns: float) -> int:
        return int(np.abs(axis.apart(axis.delays_ns, delay_ns)).argmin())

    wanted = at(wanted_ns)
    if abs(axis.apart(axis.delays_ns, 0)[wanted]) < axis.resolution_ns:
        return bool(survey.steady[wanted] > _STEADY_RATIO * survey.changing[wanted])
    return any(survey.changing[at(each)] > _CHANGING_RATIO * survey.changing[wanted] for each in survey.leakage_ns)
