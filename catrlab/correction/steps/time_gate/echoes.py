"""Listing the echoes and leakage outside a gate, and detecting an echo inside it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from catrlab.correction.steps.time_gate.delays import METRES_PER_NS
from catrlab.correction.steps.time_gate.gate import Gated
from catrlab.correction.steps.time_gate.limits import geometric_limits_ns
from catrlab.correction.steps.time_gate.survey import Survey
from catrlab.patterns import Cut

# Chosen by judgement.
_MAX_ECHOES = 12  # listed
_WEAKEST_DB = -60.0  # level of a listed echo, relative to the wanted path
_ABOVE_FLOOR = 3  # its least power over the survey's floor
_NEAR_LOBES = 1e-5  # power of the window's side lobes near a path, relative to that path
_NEAR_CELLS = 8  # how far those reach, in units of 1 / bandwidth
_FAR_LOBES = 1e-7  # relative power of its side lobes beyond that
_UNEVEN_SIDE_LOBES = 20  # power over the survey's median that side lobes may reach with uneven frequencies
_SMOOTH_ABOVE_ANGLES = 100  # in a cut with more angles, an echo's power is averaged over three

# Power ratios for detecting an echo inside the gate. Chosen by judgement.
_RISE = 10.0  # of the echo to the dip before it
_ABOVE_ERROR = 20  # of the echo to the gate's error variance plus the floor
_WEAKEST_KEPT = 1e-4  # of the echo to the peak
_MIN_PEAK_SNR = 1e3  # of the peak to the floor, below which no echo is looked for


@dataclass(frozen=True)
class Echo:
    """A path other than the wanted one.

    Attributes
    ----------
    delay_ns, later_ns
        Its delay, and how much that exceeds the wanted path's. Both may be short by whole alias-free ranges.
    level_db, angle_deg
        Its highest level, relative to that of the wanted path, and the rotator's angle there.
    is_leakage
        Whether it bypasses the antenna. It then has no direction, and no extra path.
    """

    delay_ns: float
    later_ns: float
    level_db: float
    angle_deg: float
    is_leakage: bool

    @property
    def extra_path_m(self) -> float:
        return self.later_ns * METRES_PER_NS

    def words(self) -> tuple[str, str, str, str]:
        """Angle, level, delay and extra path, as people read them."""
        level, delay = f"{self.level_db:.1f} dB", f"{self.delay_ns:z.2f} ns"
        if self.is_leakage:
            return "leakage", level, delay, ""
        return f"{self.angle_deg:.1f}°", level, delay, f"{self.extra_path_m:.2f} m"


def strongest_within(survey: Survey, limits_ns: tuple[float, float]) -> float:
    """The delay of the path that a gate keeps."""
    later_ns = survey.axis.after(survey.axis.delays_ns, limits_ns[0])
    inside = later_ns <= limits_ns[1] - limits_ns[0]
    power = survey.changing if (survey.turning_paths & inside).any() else survey.total
    return limits_ns[0] + float(later_ns[np.where(inside, power, -1).argmax()])


def find_echoes(survey: Survey, cut: Cut, limits_ns: tuple[float, float]) -> list[Echo]:
    """The separate paths outside the gate, the strongest first."""
    axis, total = survey.axis, survey.total
    samples_a_cell = len(total) * axis.resolution_ns / axis.range_ns
    nearby = maximum_filter1d(total, min(len(total), round(2 * _NEAR_CELLS * samples_a_cell)), mode="wrap")
    side_lobes = np.maximum(
        _NEAR_LOBES * nearby, _FAR_LOBES * total.max() if axis.is_even else _UNEVEN_SIDE_LOBES * np.median(total)
    )
    outside = axis.after(axis.delays_ns, limits_ns[0]) > limits_ns[1] - limits_ns[0]
    found = np.flatnonzero(
        survey.peaks(total) & outside & (total > np.maximum(side_lobes, _ABOVE_FLOOR * survey.floor))
    )
    wanted_ns, first_ns = strongest_within(survey, limits_ns), axis.first_ns(limits_ns)
    delays_ns = axis.delays_ns[found[np.argsort(-total[found])[:_MAX_ECHOES]]]

    angles_deg = cut.angles_at(len(axis.window) // 2)
    order = np.argsort(angles_deg)
    paths = axis.window[:, None] * axis.paths(np.append(wanted_ns, delays_ns)).conj()
    power = uniform_filter1d(
        np.abs(cut.values @ paths)[order] ** 2, 3 if len(order) > _SMOOTH_ABOVE_ANGLES else 1, axis=0
    )
    levels_db = 10 * np.log10(np.maximum(power.max(axis=0), 1e-300))
    echoes = [
        Echo(
            first_ns + float(axis.after(delay_ns, first_ns)),
            float(axis.after(delay_ns, wanted_ns) if axis.repeats else delay_ns - wanted_ns),
            float(levels_db[index] - levels_db[0]),
            float(angles_deg[order[power[:, index].argmax()]]),
            bool((np.abs(axis.apart(survey.leakage_ns, delay_ns)) < axis.resolution_ns / 2).any()),
        )
        for index, delay_ns in enumerate(delays_ns, 1)
    ]
    return sorted((each for each in echoes if each.level_db > _WEAKEST_DB), key=lambda echo: -echo.level_db)


def kept_echo(gated: Gated, aperture_mm: float | None) -> Echo | None:
    """In the first cut, the strongest path within the gate that comes after the antenna's response at its angle.

    The delay of an antenna off the axis changes as it turns. One gate holds all those delays, so an echo may too.
    """
    axis, cut = gated.survey.axis, gated.measured.cuts[0]
    delays_ns = np.arange(*gated.limits_ns, axis.resolution_ns / 4)
    power = np.abs(cut.values @ (axis.window[:, None] * axis.paths(delays_ns).conj())) ** 2
    beam, wanted = np.unravel_index(power.argmax(), power.shape)
    error = (gated.variance[0] @ axis.window)[:, None] + gated.survey.floor
    is_significant = power > _ABOVE_ERROR * error
    stands_out = is_significant & (power > _WEAKEST_KEPT * power.max())
    ends_ns = delays_ns[wanted:][~stands_out[beam, wanted:]]
    # Noise hides the antenna's offset, and uneven frequencies spread each path over all delays.
    if not len(ends_ns) or power.max() < _MIN_PEAK_SNR * gated.survey.floor or not axis.is_even:
        return None
    is_late = delays_ns > ends_ns[0] + geometric_limits_ns(cut, axis, aperture_mm)[1][:, None].clip(0)
    # Ringing only decays, while an echo rises again once the antenna's own response at that angle has fallen.
    has_fallen = np.logical_or.accumulate((np.diff(power, prepend=0) < 0) & is_significant, axis=1)
    rises = power > _RISE * np.minimum.accumulate(np.where(has_fallen, power, np.inf), axis=1)
    late = power * (stands_out & is_late & rises)
    if not late.any():
        return None
    row, column = np.unravel_index(late.argmax(), late.shape)
    level_db, delay_ns = 10 * np.log10(late.max() / power.max()), float(delays_ns[column])
    angle_deg = float(cut.angles_at(len(axis.window) // 2)[row])
    return Echo(delay_ns, delay_ns - float(delays_ns[wanted]), float(level_db), angle_deg, is_leakage=False)
