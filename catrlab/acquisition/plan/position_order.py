"""The measuring order of the positions for a run that may stop at its goal after any of them."""

from collections.abc import Sequence

import numpy as np

from catrlab.correction import array_factor
from catrlab.patterns import Reals, wavelength_mm

_DIRECTIONS = 400  # across the span, at which the positions' array factor is worked out. Chosen by judgement


def useful_order(positions_mm: Sequence[float], frequencies_hz: Sequence[float], angles_deg: Reals) -> list[float]:
    """The ends of the travel, and then each time the position that adds least noise in nulling stray signals.

    The ends fix how near the beam the pattern can be corrected, and every later cut lies between measured ones.
    """
    waiting = sorted(positions_mm)
    if len(waiting) < 3:
        return waiting
    directions_deg = np.linspace(angles_deg.min(), angles_deg.max(), _DIRECTIONS)
    wavelengths_mm = np.unique([wavelength_mm(f) for f in np.linspace(min(frequencies_hz), max(frequencies_hz), 5)])
    fringes = np.concatenate(
        [
            np.sin(np.radians(directions_deg[array_factor.correctable(np.array(waiting), each, directions_deg, 0.0)]))
            / each
            for each in wavelengths_mm
        ]
    )
    order = [waiting.pop(0), waiting.pop()]
    total = np.exp(2j * np.pi * np.outer(order, fringes)).sum(axis=0)
    waves = np.exp(2j * np.pi * np.outer(waiting, fringes))
    while waiting:
        costs = np.round(array_factor.nulling_gain(np.abs(total + waves) / (len(order) + 1)).sum(axis=1), 6)
        # Of two that serve equally, the nearer.
        best = int(np.lexsort((np.abs(np.array(waiting) - order[-1]), costs))[0])
        order.append(waiting.pop(best))
        total, waves = total + waves[best], np.delete(waves, best, axis=0)
    return order
