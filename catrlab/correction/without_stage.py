"""Corrections that make no use of a stage: one cut as the gate or a load left it, and the modal filter."""

from collections.abc import Callable, Sequence
from dataclasses import asdict

import numpy as np
from scipy.ndimage import uniform_filter1d

from catrlab.correction import messages
from catrlab.correction.methods.modal import Filtered, modal
from catrlab.correction.options import Options
from catrlab.correction.preparation.alignment import require_turning_signal
from catrlab.correction.preparation.main_beam import find_beam
from catrlab.correction.preparation.phase_centre import phase_centre
from catrlab.correction.preparation.prepared import (
    Layout,
    checked_and_sorted,
    one_frequency,
    prepare,
    refuse_holes,
    resampled,
)
from catrlab.correction.steps.angle_offsets import beam_slope, without_slope
from catrlab.correction.steps.time_gate.delays import FEWEST_FREQUENCIES
from catrlab.correction.steps.time_gate.messages import what_a_gate_would_remove
from catrlab.errors import CorrectionError, OneCutError
from catrlab.patterns import Complexes, Correction, CutSet, NamedArray, wavelength_mm


def needs_no_stage(measured: CutSet, method: str) -> bool:
    return method == "modal" or len(measured.cuts) == 1


def correct_without_stage(
    channels: Sequence[CutSet],
    method: str,
    options: Options,
    progress: Callable[[int, int], None] = lambda done, total: None,
    *,
    is_cleaned: bool = False,
    same_sweep: bool = False,
) -> list[Correction]:
    """One channel, or a co- and a cross-polar one. `is_cleaned` says that a gate or a load has been applied."""
    channels = [checked_and_sorted(each, fewest=1) for each in channels]
    if method != "modal" and not (method == "auto" and is_cleaned):
        raise OneCutError(advice(channels[0], method))
    slope = beam_slope(channels[0], options.source_distance_mm) if len(channels[0].cuts) > 1 else 0.0
    channels = [without_slope(each, slope) for each in channels]
    layouts = [Layout.of(each, slope) for each in channels]
    _require_pattern(channels[0], layouts[0])

    count = len(channels[0].frequencies_hz)
    columns: list[list[Filtered]] = [[] for _ in channels]
    for index in range(count):
        gains, centre = None, None
        for measured, layout, column in zip(channels, layouts, columns, strict=True):
            single = one_frequency(measured, index)
            cuts, noise_powers = resampled(single, layout)
            if len(cuts) > 1 and (gains is None or not same_sweep):
                gains = prepare(single, layout, 1, None).gains
            mean = cuts[0] if gains is None or len(cuts) == 1 else (cuts / gains[:, None]).mean(axis=0)
            if method == "modal":
                wavelength = wavelength_mm(single.frequencies_hz[0])
                column.append(modal(layout.grid_deg, mean, wavelength, options, noise_powers.max(), centre))
                centre = column[-1].centre
            else:
                column.append(Filtered(mean, np.ones(len(mean), dtype=bool)))
        progress(index + 1, count)
    return [_assemble(*each, method, options) for each in zip(channels, layouts, columns, strict=True)]


def advice(measured: CutSet, method: str = "auto") -> str:
    """Which tools would work on a single cut, and how to ask for them."""
    lines = [
        "There is only one position, and no tool for a single cut was asked for. With `catrlab correct`:"
        if method == "auto"
        else f"There is only one position, and {method} needs two or more. For a single cut, with `catrlab correct`:"
    ]
    count, echoes = len(measured.frequencies_hz), what_a_gate_would_remove(measured)
    if count < FEWEST_FREQUENCIES:
        lines.append(f"--gate would not work: it needs {FEWEST_FREQUENCIES} frequencies or more, and this has {count}.")
    elif echoes is None:
        lines.append("--gate auto would not work: it finds no path that it can isolate.")
    else:
        lines.append(f"--gate auto would work, and remove {echoes or 'noise; the sweep shows no separate echo'}.")
    lines.append(f"--method modal --aperture-mm SIZE {_modal_prospect(measured)}.")
    lines.append("--leakage LOAD.h5 subtracts leakage, as measured by `catrlab run --load`.")
    return "\n  ".join(lines)


def _modal_prospect(measured: CutSet) -> str:
    try:
        layout = Layout.of(measured)
    except CorrectionError:
        return "would not work: the cut has too few angles"
    single = _strongest_frequency(measured)
    wavelength = wavelength_mm(single.frequencies_hz[0])
    cut = resampled(single, layout)[0]
    offset_mm = phase_centre(layout.grid_deg, cut[0], wavelength).radius_mm
    size_mm = wavelength / np.radians(find_beam(layout.grid_deg, cut).width_deg)
    if offset_mm > max(2 * size_mm, wavelength):
        return f"would work, as the antenna seems to be about {offset_mm:.0f} mm from the rotation axis"
    return "would remove only noise, as the antenna seems to be close to the rotation axis"


def _strongest_frequency(measured: CutSet) -> CutSet:
    """Where the level changes most with angle, as far as it is not noise."""
    cut = measured.cuts[0]
    values = cut.values[np.argsort(cut.angles_at(0))]
    changing: Complexes = values - values.mean(axis=0)
    return one_frequency(measured, int(np.abs(np.sum(changing[1:] * changing[:-1].conj(), axis=0)).argmax()))


def _require_pattern(measured: CutSet, layout: Layout) -> None:
    """At one frequency only: over a wide sweep, an antenna may well be deaf at some."""
    single = _strongest_frequency(measured)
    cuts, noise_powers = resampled(single, layout)
    # A pattern may be buried in noise at each angle, and still stand out in a few modes.
    modes = uniform_filter1d(np.abs(np.fft.fft(cuts[0] - cuts[0].mean())) ** 2, 5, mode="wrap")
    is_smooth = modes.max() > 5 * np.median(modes)
    require_turning_signal(cuts, single.positions_mm, noise_powers * (not is_smooth))
    refuse_holes(single, layout, find_beam(layout.grid_deg, cuts))


def _assemble(measured: CutSet, layout: Layout, column: list[Filtered], method: str, options: Options) -> Correction:
    given = {name: value for name, value in asdict(options).items() if value is not None and name != "window"}
    parameters: dict[str, object] = {"options": given}
    notes, details = [], {}
    if offsets_mm := [each.centre.radius_mm for each in column if each.centre]:
        parameters["offset_mm"] = offset_mm = round(float(np.median(offsets_mm)), 1)
        details["offset_mm"] = NamedArray(("frequency",), np.array(offsets_mm), "From the axis to the antenna")
        place = f"about {offset_mm:.0f} mm from" if offset_mm >= 1 else "on"
        notes.append(
            f"The modal filter found the antenna {place} the rotation axis, and kept what one of "
            f"{options.aperture_mm:g} mm can radiate."
        )
    return Correction(
        method=method,
        frequencies_hz=measured.frequencies_hz,
        angles_deg=layout.grid_deg,
        positions_mm=measured.positions_mm,
        pattern=np.stack([each.pattern for each in column], axis=-1),
        correctable=np.stack([each.correctable for each in column], axis=-1),
        parameters=parameters,
        notes=tuple(notes),
        warnings=tuple(messages.grouped([list(each.warnings) for each in column])),
        details=details,
    )
