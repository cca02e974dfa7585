"""The stage's displacement in the second cut of a two-cut array (Burnside and Gupta; see `virtual_array.py`).

At the angle α the main beam receives the stray wave from that direction. Displaced by d = λ / (2 sin α), the antenna
sees that wave in the opposite phase and the wanted one unchanged, so it cancels in the mean of the two cuts.

Cable flex and a stage that is not square add a phase that depends on d, which would spoil the null. So within the main
beam, where no null can be made, the stage runs through all its displacements, and the two cuts measure that phase.
"""

import numpy as np

from catrlab.patterns import Complexes, Flags, Reals, wrapped_deg

# Chosen by judgement.
LEAST_CONTRAST = 0.5  # |a₁ − a₂| of two steering phasors, at most 2; below it the null costs more than 9 dB of noise
_BEAM_EDGE = 0.7  # beamwidths from the peak, about 6 dB down
_MAX_EDGE_DEG = 60.0  # upper limit of that angle, for a wide beam
_SWEEP_END = 0.9  # share of the largest displacement down to which, at least, the stage runs within the beam
_MAX_RESIDUAL = 0.15  # share of the stray wave's amplitude that the plain mean may leave at a correctable angle


def displacements_mm(angles_deg: Reals, wavelength: float, beamwidth_deg: float, reach_mm: float) -> Reals:
    """How far to move the stage at each angle, for a beam at 0°. At most `reach_mm`."""
    from_beam_deg, edge_deg = wrapped_deg(angles_deg), min(_BEAM_EDGE * beamwidth_deg, _MAX_EDGE_DEG)
    sines = np.maximum(np.abs(np.sin(np.radians(angles_deg))), np.sin(np.radians(edge_deg)))
    moved_mm = np.minimum(wavelength / (2 * sines), reach_mm)
    in_beam = np.flatnonzero(np.abs(from_beam_deg) < edge_deg)
    moved_mm[in_beam] = np.linspace(moved_mm.max(), min(moved_mm.min(), _SWEEP_END * moved_mm.max()), len(in_beam))
    return np.asarray(moved_mm)


def can_null(turns: Complexes, *, knows_handedness: bool) -> Flags:
    """Where the stray wave can be nulled, given its phasor `turns` in the second cut relative to the first.

    Near -1 the handedness does not matter.
    """
    return np.abs(turns - 1) >= LEAST_CONTRAST if knows_handedness else np.abs(turns + 1) / 2 <= _MAX_RESIDUAL


def stray_turns(moved_mm: Reals, from_beam_deg: Reals, wavelength: float, beamwidth_deg: float) -> Complexes:
    """The stray wave's phasor exp(j k d sin α) for a handedness of +1. It is 1 in the main beam, which has no null."""
    turns = np.exp(2j * np.pi / wavelength * moved_mm * np.sin(np.radians(from_beam_deg)))
    return np.where(np.abs(wrapped_deg(from_beam_deg)) < _BEAM_EDGE * beamwidth_deg, 1, turns)
