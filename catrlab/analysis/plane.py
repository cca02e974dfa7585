"""Every figure of one plane at one frequency, each with its uncertainty."""

import math

import numpy as np

from catrlab.analysis.bounded import Bounded, ratio_db
from catrlab.analysis.bounded_cut import BoundedCut
from catrlab.analysis.polarisation import Polarisation
from catrlab.patterns import Correction, Reals, wrapped_deg

# An error b from an aperture of the beam's own size moves the top of a Gaussian beam by 1.3 b beamwidths, and its
# half-power points by 1.0 b. The rest is a margin for an error that varies faster, chosen by judgement.
_TOP_OVER_POINTING = 2.0


def figures_of(correction: Correction, index: int, cross: Correction | None = None) -> dict[str, Bounded]:
    """The figures of a co-polar correction at one frequency, by their keys in JSON. Those that it lacks are left out.

    With the `cross` channel there are also `cross_polar_db`, `xpd_db` and `axial_ratio_db`. The last has a meaning only
    if the channels share their sweeps.
    """
    co = BoundedCut.of(correction, index)
    polarisation = {} if cross is None else cross_polar_figures(co, BoundedCut.of(cross, index), same_sweep=True)
    return {**co.beam.bounded, **polarisation}


def cross_polar_figures(co: BoundedCut, cross: BoundedCut, *, same_sweep: bool) -> dict[str, Bounded]:
    """The highest cross-polar level from the co-polar peak, and the discrimination and axial ratio on that peak.

    The channels share their common error, so it cancels. A cross-polar null is steep, so the limits of the last two
    are the widest over the angles at which the true peak may lie.
    """
    is_bounded = co.bound is not None and cross.bound is not None
    level = Bounded(cross.peak.level_db - co.peak.level_db)
    if is_bounded:
        (least, most), peak_most = cross.highest, math.inf if co.is_cut_off else co.highest[1]
        level = Bounded(level.value, ratio_db(least, peak_most), ratio_db(most, co.highest[0]))
    level = level.doubted(is_blind=cross.is_blind_at(cross.peak.angle_deg), is_coarse=cross.is_peak_coarse)

    angles_deg = np.append(co.peak.angle_deg, _peak_angles_deg(co) if is_bounded else [])
    here, there = co.at(angles_deg), cross.at(angles_deg)
    field = Polarisation(here.values, there.values)
    on_peak = {"xpd_db": Bounded(float(field.discrimination_db[0]))}
    if same_sweep:
        on_peak["axial_ratio_db"] = Bounded(float(field.axial_ratio_db[0]))
    is_known = np.isfinite(here.values) & np.isfinite(there.values)
    if is_bounded and is_known[0]:
        co_size, cross_size, error = np.abs(here.values), np.abs(there.values), np.hypot(here.bound, there.bound)
        limits_db = {
            "xpd_db": (
                np.array([*map(ratio_db, co_size - here.bound, cross_size + there.bound)]),
                np.array([*map(ratio_db, co_size + here.bound, cross_size - there.bound)]),
            ),
            "axial_ratio_db": (field.lowest_axial_ratio_db(error), field.highest_axial_ratio_db(error)),
        }
        for name, figure in on_peak.items():
            low_db, high_db = limits_db[name]
            on_peak[name] = Bounded(figure.value, float(low_db[is_known].min()), float(high_db[is_known].max()))
    is_blind = co.is_blind_at(co.peak.angle_deg) or cross.is_blind_at(co.peak.angle_deg)
    return {"cross_polar_db": level, **{name: each.doubted(is_blind=is_blind) for name, each in on_peak.items()}}


def _peak_angles_deg(co: BoundedCut) -> Reals:
    """Where the true peak may lie, but for the common turn: wherever |F| + b reaches the top of |F| - b.

    On the round top of one beam that goes as √b, which only a jagged error could reach. There the top is held to
    `_TOP_OVER_POINTING` times what the bound moves the half-power points by, and half a step of the fine grid.
    """
    angles_deg, sizes, bound = co.fine
    half_step_deg = float(np.median(np.diff(angles_deg))) / 2 if len(angles_deg) > 1 else 0.0
    possible_deg = (angles_deg[sizes + bound >= co.highest[0], None] + [-half_step_deg, 0, half_step_deg]).ravel()
    if co.beam.shape != "one beam" or co.beam.half_power_width_deg is None:
        return possible_deg
    own_deg = math.sqrt(max(co.beam.bounded["pointing_deg"].uncertainty ** 2 - co.common.pointing_deg**2, 0))
    reach_deg = _TOP_OVER_POINTING * own_deg + half_step_deg
    return co.peak.angle_deg + np.clip(wrapped_deg(possible_deg - co.peak.angle_deg), -reach_deg, reach_deg)
