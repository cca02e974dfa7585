"""Sizing the gate to the antenna's own response."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from catrlab.correction.preparation.phase_centre import phase_centre, strongest_lobe
from catrlab.correction.steps.time_gate.delays import METRES_PER_NS, DelayAxis
from catrlab.correction.steps.time_gate.profile import PATHS_PER_CELL, Profile
from catrlab.patterns import Cut, Reals, wavelength_mm, wrapped_deg

_SMOOTHING_CELLS = 0.55  # the learnt profile is a row of spikes, even where the response is not
_NEW_ARRIVAL = 3.0  # a rise by this factor is another path, since ringing only decays
_SHALLOW = 0.1  # but a dip that stays above this much of the peak lies within one response
_LEVELLED_OFF = 2.0
_NOISE_FLOOR = 1.5  # the most that noise gives, in paths as strong as the noise of one sweep
_OFFSET_MARGIN = 1.25  # a horn's phase centre lies behind its aperture


def density(profile: Profile) -> Reals:
    """The profile's power in a cell about each delay."""
    return np.asarray(gaussian_filter1d(profile.power, _SMOOTHING_CELLS * PATHS_PER_CELL) * PATHS_PER_CELL)


def response_limits_ns(profile: Profile, least_ns: tuple[float, float]) -> tuple[float, float]:
    """Outwards from `least_ns`, to where the response meets the noise, the room's echoes or another path."""
    level = density(profile) + profile.faintest / 4
    first, last = (int(np.abs(profile.delays_ns - each).argmin()) for each in least_ns)
    peak = first + int(level[first : last + 1].argmax())
    # The profile takes in the noise as an even floor. Where that is high, no dip is deep unless counted from it.
    deep = _SHALLOW + min(float(np.median(level)), _NOISE_FLOOR * profile.faintest) / level[peak]
    level /= level[peak]
    first, last = peak - _reach(level[peak::-1], peak - first, deep), peak + _reach(level[peak:], last - peak, deep)
    return float(profile.delays_ns[first]), float(profile.delays_ns[last])


def _reach(level: Reals, least: int, deep: float) -> int:
    """How many samples of `level`, which starts at the peak of 1, belong to the response. It ends below `deep`."""
    lowest = np.minimum.accumulate(level[least:])
    arrivals = np.flatnonzero((level[least:] > _NEW_ARRIVAL * lowest) & (lowest < deep))
    stretch = level[: least + arrivals[0] if len(arrivals) else len(level)]
    valley = least + int(stretch[least:].argmin())
    # Dense echoes decay too, but far more slowly than the response has so far.
    for index in range(least, valley):
        ahead = stretch[index : index + max(index, 3 * PATHS_PER_CELL)]
        if level[index] < min(deep, _LEVELLED_OFF * ahead.min()):
            return min(valley, index + PATHS_PER_CELL // 2)
    return valley


def short_of(
    limits_ns: tuple[float, float], wanted_ns: float, leakage_ns: Reals, axis: DelayAxis
) -> tuple[float, float]:
    """The limits, drawn in to leave out leakage that is so close as to have merged with the response."""
    apart_ns = axis.apart(leakage_ns, wanted_ns)
    apart_ns = apart_ns[np.abs(apart_ns) > 0.4 * axis.resolution_ns]
    clear_ns = np.maximum(np.abs(apart_ns) - axis.resolution_ns, np.abs(apart_ns) / 2)
    return (
        max(limits_ns[0], wanted_ns - float(clear_ns[apart_ns < 0].min(initial=np.inf))),
        min(limits_ns[1], wanted_ns + float(clear_ns[apart_ns > 0].min(initial=np.inf))),
    )


def geometric_limits_ns(cut: Cut, axis: DelayAxis, aperture_mm: float | None) -> tuple[Reals, Reals]:
    """How much earlier and later than in its beam some part of the antenna is reached, at each angle.

    Far side lobes are too weak to show in the profile, and would otherwise be cut. The antenna's offset from the
    axis comes from the phase of this gated cut, and its size, unless given, from the width of the beam.
    """
    best = int(np.argmax(np.mean(np.abs(cut.values) ** 2, axis=0) * axis.window))
    angles_deg, values, wavelength = cut.angles_at(best), cut.values[:, best], wavelength_mm(axis.frequencies_hz[best])
    # Counted from the beam, so that one across the 0/360 seam is in one piece.
    turned_deg = wrapped_deg(angles_deg - angles_deg[np.abs(values).argmax()])
    turned_deg, rows, back = np.unique(turned_deg, return_index=True, return_inverse=True)
    if len(rows) < 5:
        return np.zeros(len(back)), np.zeros(len(back))
    if aperture_mm is None:
        lobe_deg = max(np.ptp(turned_deg[strongest_lobe(values[rows])]), 3 * np.median(np.diff(turned_deg)))
        aperture_mm = 2 * wavelength / np.radians(lobe_deg)
    offset = phase_centre(turned_deg, values[rows], wavelength)
    later_mm = _OFFSET_MARGIN * (offset.ahead_mm - offset.lead_mm(turned_deg))
    rim_mm = aperture_mm / 2 * np.abs(np.sin(np.radians(turned_deg)))
    mm_per_ns = 1e3 * METRES_PER_NS
    return (later_mm - rim_mm)[back] / mm_per_ns, (later_mm + rim_mm)[back] / mm_per_ns
