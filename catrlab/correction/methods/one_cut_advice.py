"""Telling the user of a single cut which tools would work on it, and how to ask for them."""

import numpy as np

from catrlab.correction.methods.one_cut import strongest_frequency
from catrlab.correction.preparation.gridded import Gridded
from catrlab.correction.preparation.main_beam import find_beam
from catrlab.correction.preparation.phase_centre import phase_centre
from catrlab.correction.steps.time_gate.delays import FEWEST_FREQUENCIES
from catrlab.correction.steps.time_gate.messages import what_a_gate_would_remove
from catrlab.errors import CorrectionError
from catrlab.patterns import CutSet, wavelength_mm


def advice(measured: CutSet, method: str = "auto") -> str:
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
        single = strongest_frequency(Gridded.of(measured))
    except CorrectionError:
        return "would not work: the cut has too few angles"
    grid_deg, wavelength = single.layout.grid_deg, wavelength_mm(single.frequency_hz)
    offset_mm = phase_centre(grid_deg, single.cuts[0], wavelength).radius_mm
    size_mm = wavelength / np.radians(find_beam(grid_deg, single.cuts).width_deg)
    if offset_mm > max(2 * size_mm, wavelength):
        return f"would work, as the antenna seems to be about {offset_mm:.0f} mm from the rotation axis"
    return "would remove only noise, as the antenna seems to be close to the rotation axis"
