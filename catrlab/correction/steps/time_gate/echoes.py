"""The separate paths that lie outside a gate, and one that it has kept."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from catrlab.correction.steps.time_gate.delays import METRES_PER_NS
from catrlab.correction.steps.time_gate.gate import Gated
from catrlab.correction.steps.time_gate.limits import geometric_limits_ns
from catrlab.correction.steps.time_gate.survey import Survey
from catrlab.patterns import Cut

_MOST = 12
_WEAKEST_DB = -60.0
_RISE = 10.0
_CLEAR = 1e3  # power of the peak, from the noise
_WEAKEST_KEPT = 1e-4  # power, from the peak
_NEAR_LOBES, _FAR_LOBES, _NEAR_CELLS = 1e-5, 1e-7, 8  # power that the survey's window spreads from a path


@dataclass(frozen=True)
class Echo:
    """A path other than the wanted one.

    Attributes
    ----------
    delay_ns, later_ns
        Its delay, and how much that exceeds the wanted path's. Both may be short by whole alias-free ranges.
    level_db, angle_deg
        Its highest level, from that of the wanted path, and the rotator's angle there.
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
    """The strongest first."""
    axis, total = survey.axis, survey.total
    samples_a_cell = len(total) * axis.resolution_ns / axis.range_ns
    nearby = maximum_filter1d(total, min(len(total), round(2 * _NEAR_CELLS * samples_a_cell)), mode="wrap")
    spread = np.maximum(_NEAR_LOBES * nearby, _FAR_LOBES * total.max() if axis.is_even else 20 * np.median(total))
    outside = axis.after(axis.delays_ns, limits_ns[0]) > limits_ns[1] - limits_ns[0]
    found = np.flatnonzero(survey.peaks(total) & outside & (total > np.maximum(spread, 3 * survey.floor)))
    wanted_ns, first_ns = strongest_within(survey, limits_ns), axis.first_ns(limits_ns)
    delays_ns = axis.delays_ns[found[np.argsort(-total[found])[:_MOST]]]

    angles_deg = cut.angles_at(len(axis.window) // 2)
    order = np.argsort(angles_deg)
    paths = axis.window[:, None] * axis.paths(np.append(wanted_ns, delays_ns)).conj()
    power = uniform_filter1d(np.abs(cut.values @ paths)[order] ** 2, 1 + 2 * (len(order) > 100), axis=0)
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
    is_real = power > 20 * error
    stands_out = is_real & (power > _WEAKEST_KEPT * power.max())
    ends_ns = delays_ns[wanted:][~stands_out[beam, wanted:]]
    # Noise hides the antenna's offset, and uneven frequencies spread each path over all delays.
    if not len(ends_ns) or power.max() < _CLEAR * gated.survey.floor or not axis.is_even:
        return None
    is_late = delays_ns > ends_ns[0] + geometric_limits_ns(cut, axis, aperture_mm)[1][:, None].clip(0)
    # Ringing only decays, while an echo rises again once the antenna's own response at that angle has fallen.
    has_fallen = np.logical_or.accumulate((np.diff(power, prepend=0) < 0) & is_real, axis=1)
    rises = power > _RISE * np.minimum.accumulate(np.where(has_fallen, power, np.inf), axis=1)
    late = power * (stands_out & is_late & rises)
    if not late.any():
        return None
    row, column = np.unravel_index(late.argmax(), late.shape)
    level_db, delay_ns = 10 * np.log10(late.max() / power.max()), float(delays_ns[column])
    angle_deg = float(cut.angles_at(len(axis.window) // 2)[row])
    return Echo(delay_ns, delay_ns - float(delays_ns[wanted]), float(level_db), angle_deg, is_leakage=False)
