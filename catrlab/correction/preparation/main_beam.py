"""The strongest lobes of a pattern. They set the scale of every width, and the cuts are aligned on them."""

from dataclasses import dataclass

import numpy as np

from catrlab.patterns import Complexes, Flags, Reals

# Chosen by judgement.
WIDE_BEAM_DEG = 20.0  # half-power width above which a beam no longer resolves the directions of stray sources
_RIVAL_POWER = 0.4  # relative to the peak: another lobe within 4 dB of the highest is a beam too
_BEAM_POWER_RATIO = 4  # the peak's power over that at the edge of a beam's samples: 6 dB
_MAX_SEAM_STEPS = 3.5  # gap between the ends of a cut, in steps, up to which it is a full turn


@dataclass(frozen=True, eq=False)
class Beam:
    """The highest lobe, with its half-power width. An antenna need not have only one, or any.

    Attributes
    ----------
    samples
        All that lie within 6 dB of the peak.
    lobes_deg
        The centre of each lobe that is about as high, this one included.
    is_cut_off
        Whether the span ends before the level has fallen by 3 dB.
    """

    centre_deg: float
    width_deg: float
    samples: Flags
    lobes_deg: tuple[float, ...]
    is_cut_off: bool


def lobe_around(level: Reals, peak: int, floor: float) -> slice:
    """The unbroken run of samples about `peak` that stay at or above `floor`."""
    below = np.flatnonzero(level < floor)
    before, after = below[below < peak], below[below > peak]
    return slice(int(before[-1]) + 1 if len(before) else 0, int(after[0]) if len(after) else len(level))


def is_full_turn(angles_deg: Reals) -> bool:
    """Whether an even grid closes on itself, give or take a sample or two."""
    return bool(np.ptp(angles_deg) > 360 - _MAX_SEAM_STEPS * (angles_deg[1] - angles_deg[0]))


def find_beam(angles_deg: Reals, cuts: Complexes) -> Beam:
    """The beam that the cuts, shape (position, angle), have in common."""
    power = np.median(np.abs(cuts) ** 2, axis=0)
    samples = power >= power.max() / _BEAM_POWER_RATIO
    lobes = []
    left = power.copy()
    while left.max() > _RIVAL_POWER * power.max():
        peak = int(left.argmax())
        lobes.append(_half_power_edges(angles_deg, power, peak))
        left[lobe_around(power, peak, power.max() / _BEAM_POWER_RATIO)] = 0
    # On a full turn the seam may split a lobe, and then a whole one serves better.
    low_deg, high_deg, is_cut_off = min(lobes, key=lambda lobe: lobe[2]) if is_full_turn(angles_deg) else lobes[0]
    return Beam(
        (low_deg + high_deg) / 2,
        max(high_deg - low_deg, float(angles_deg[1] - angles_deg[0]) / 2),
        samples,
        tuple((low + high) / 2 for low, high, _ in lobes),
        is_cut_off and not is_full_turn(angles_deg),
    )


def _half_power_edges(angles_deg: Reals, power: Reals, peak: int) -> tuple[float, float, bool]:
    """A lobe's half-power angles, and whether the span cuts it off. A missing edge is mirrored from the other."""
    half = lobe_around(power, peak, power[peak] / 2)
    low_deg, high_deg = (
        float(np.interp(power[peak] / 2, power[[outer, inner]], angles_deg[[outer, inner]]))
        if 0 <= outer < len(power)
        else None
        for outer, inner in ((half.start - 1, half.start), (half.stop, half.stop - 1))
    )
    if low_deg is not None and high_deg is not None:
        return low_deg, high_deg, False
    first_deg, peak_deg, last_deg = angles_deg[[0, peak, -1]].tolist()
    if low_deg is not None:
        return low_deg, max(last_deg, 2 * peak_deg - low_deg), True
    if high_deg is not None:
        return min(first_deg, 2 * peak_deg - high_deg), high_deg, True
    return first_deg, last_deg, True
