"""Naming a cut that disagrees with the others."""

import numpy as np

from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes

_STANDS_OUT = 8.0  # power, over that of the next worst cut
_ABOVE_NOISE = 5.0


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
