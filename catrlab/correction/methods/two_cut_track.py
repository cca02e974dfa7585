"""How the stage follows the angle in the second cut of a virtual array, as Burnside and Gupta took it.

At the angle α the main beam takes in the stray wave from that direction. Displaced by d = λ / (2 sin α), the antenna
sees that wave in the opposite phase and the wanted one unchanged, so the mean of the two cuts is free of it.

Cables and a stage that is not square change the phase with d, which would spoil the null. So within the main beam,
where no null can be made, the stage runs through all its displacements, and the two cuts measure that phase.
"""

import numpy as np

from catrlab.patterns import Complexes, Flags, Reals, wrapped_deg

LEAST_CONTRAST = 0.5  # |a₁ − a₂|, of at most 2; below it the null costs more than 9 dB of noise
_BEAM_EDGE = 0.7  # beamwidths from the peak, about 6 dB down
_MOST_LEFT = 0.15  # of the stray wave, in the plain mean


def displacements_mm(angles_deg: Reals, wavelength: float, beamwidth_deg: float, reach_mm: float) -> Reals:
    """How far to move the stage at each angle, for a beam at 0°. At most `reach_mm`."""
    from_beam_deg, edge_deg = wrapped_deg(angles_deg), min(_BEAM_EDGE * beamwidth_deg, 60.0)
    sines = np.maximum(np.abs(np.sin(np.radians(angles_deg))), np.sin(np.radians(edge_deg)))
    moved_mm = np.minimum(wavelength / (2 * sines), reach_mm)
    in_beam = np.flatnonzero(np.abs(from_beam_deg) < edge_deg)
    moved_mm[in_beam] = np.linspace(moved_mm.max(), min(moved_mm.min(), 0.9 * moved_mm.max()), len(in_beam))
    return np.asarray(moved_mm)


def can_null(turns: Complexes, *, knows_handedness: bool) -> Flags:
    """`turns` is the stray wave in the second cut over that in the first. Near -1 the handedness does not matter."""
    return np.abs(turns - 1) >= LEAST_CONTRAST if knows_handedness else np.abs(turns + 1) / 2 <= _MOST_LEFT


def stray_turns(moved_mm: Reals, from_beam_deg: Reals, wavelength: float, beamwidth_deg: float) -> Complexes:
    """For a handedness of +1. Within the main beam it is 1, as no null can be made there."""
    turns = np.exp(2j * np.pi / wavelength * moved_mm * np.sin(np.radians(from_beam_deg)))
    return np.where(np.abs(wrapped_deg(from_beam_deg)) < _BEAM_EDGE * beamwidth_deg, 1, turns)
