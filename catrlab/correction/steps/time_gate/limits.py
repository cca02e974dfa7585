"""Sizing the gate to the antenna's own response."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from catrlab.correction.preparation.phase_centre import phase_centre, strongest_lobe
from catrlab.correction.steps.time_gate.delays import METRES_PER_NS, DelayAxis
from catrlab.correction.steps.time_gate.profile import PATHS_PER_CELL, Profile
from catrlab.patterns import Cut, Reals, wavelength_mm, wrapped_deg

# Chosen by judgement.
_SMOOTHING_CELLS = 0.55  # σ of the profile's smoothing; the estimate is a row of spikes even where the response is not
_NEW_ARRIVAL = 3.0  # rise in power that marks another path, since ringing only decays
_SHALLOW = 0.1  # power relative to the peak; a dip that stays above it lies within one response
_LEVELLED_OFF = 2.0  # the response has ended where its power falls by less than this factor over the next stretch
_LOOK_AHEAD_CELLS = 3  # least length of that stretch
_NOISE_FLOOR = 1.5  # highest floor that noise gives the profile, in units of `Profile.faintest`
_FLOOR_DIVISOR = 4  # `Profile.faintest` over the floor added to the profile, which hides dips below the noise
_MIN_LEAKAGE_CELLS = 0.4  # from the wanted path; closer leakage cannot be gated out
# Factor on the delay from the antenna's offset, as a horn's phase centre lies behind its aperture.
_OFFSET_MARGIN = 1.25
_MIN_ANGLES = 5  # in a cut, to estimate that offset
_MIN_LOBE_STEPS = 3  # least width taken for the main lobe, in angle steps
_LOBE_FACTOR = 2  # the main lobe's -10 dB width in radians, times the aperture in wavelengths


def density(profile: Profile) -> Reals:
    """The profile's power in a cell about each delay."""
    return np.asarray(gaussian_filter1d(profile.power, _SMOOTHING_CELLS * PATHS_PER_CELL) * PATHS_PER_CELL)


def response_limits_ns(profile: Profile, least_ns: tuple[float, float]) -> tuple[float, float]:
    """Outwards from `least_ns`, to where the response meets the noise, the room's echoes or another path."""
    level = density(profile) + profile.faintest / _FLOOR_DIVISOR
    first, last = (int(np.abs(profile.delays_ns - each).argmin()) for each in least_ns)
    peak = first + int(level[first : last + 1].argmax())
    # Noise appears in the profile as a flat floor, so the depth of a dip is counted from that floor.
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
        ahead = stretch[index : index + max(index, _LOOK_AHEAD_CELLS * PATHS_PER_CELL)]
        if level[index] < min(deep, _LEVELLED_OFF * ahead.min()):
            return min(valley, index + PATHS_PER_CELL // 2)
    return valley


def short_of(
    limits_ns: tuple[float, float], wanted_ns: float, leakage_ns: Reals, axis: DelayAxis
) -> tuple[float, float]:
    """The limits, narrowed to exclude leakage that is close enough to have merged with the response."""
    apart_ns = axis.apart(leakage_ns, wanted_ns)
    apart_ns = apart_ns[np.abs(apart_ns) > _MIN_LEAKAGE_CELLS * axis.resolution_ns]
    clear_ns = np.maximum(np.abs(apart_ns) - axis.resolution_ns, np.abs(apart_ns) / 2)
    return (
        max(limits_ns[0], wanted_ns - float(clear_ns[apart_ns < 0].min(initial=np.inf))),
        min(limits_ns[1], wanted_ns + float(clear_ns[apart_ns > 0].min(initial=np.inf))),
    )


def geometric_limits_ns(cut: Cut, axis: DelayAxis, aperture_mm: float | None) -> tuple[Reals, Reals]:
    """At each angle, the earliest and the latest delay to any part of the antenna, relative to that in its beam.

    Far side lobes are too weak to show in the profile, and would otherwise be cut. The antenna's offset from the
    axis comes from the phase of this gated cut, and its size, unless given, from the width of the beam.
    """
    best = int(np.argmax(np.mean(np.abs(cut.values) ** 2, axis=0) * axis.window))
    angles_deg, values, wavelength = cut.angles_at(best), cut.values[:, best], wavelength_mm(axis.frequencies_hz[best])
    # Counted from the beam, so that one across the 0/360 seam is in one piece.
    turned_deg = wrapped_deg(angles_deg - angles_deg[np.abs(values).argmax()])
    turned_deg, rows, back = np.unique(turned_deg, return_index=True, return_inverse=True)
    if len(rows) < _MIN_ANGLES:
        return np.zeros(len(back)), np.zeros(len(back))
    if aperture_mm is None:
        lobe_deg = max(
            np.ptp(turned_deg[strongest_lobe(values[rows])]), _MIN_LOBE_STEPS * np.median(np.diff(turned_deg))
        )
        aperture_mm = _LOBE_FACTOR * wavelength / np.radians(lobe_deg)
    offset = phase_centre(turned_deg, values[rows], wavelength)
    later_mm = _OFFSET_MARGIN * (offset.ahead_mm - offset.lead_mm(turned_deg))
    rim_mm = aperture_mm / 2 * np.abs(np.sin(np.radians(turned_deg)))
    mm_per_ns = 1e3 * METRES_PER_NS
    return (later_mm - rim_mm)[back] / mm_per_ns, (later_mm + rim_mm)[back] / mm_per_ns
