"""Putting a fit to the test: how well it foretells a cut that it has not seen."""

from dataclasses import replace

import numpy as np

from catrlab.correction.interference import smoothed
from catrlab.correction.methods.joint import fit_models
from catrlab.correction.methods.models.fit import Fit
from catrlab.correction.methods.models.plane_waves import PlaneWaves
from catrlab.correction.methods.models.point_sources import PointSources
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes, Reals

_NOISE_ALLOWED = 3.0  # times its mean power, which noise alone seldom exceeds over a few beamwidths


def prediction_miss(data: Prepared, cut: int, options: Options) -> Reals:
    """How far a fit of the other cuts misses this one at each angle, beyond noise; rms, from the peak.

    The cut must lie between others. Its own gain, drift and offsets are no part of the range, so they are fitted.
    """
    others = np.arange(len(data.cuts)) != cut
    seen = replace(data, positions_mm=data.positions_mm[others], cuts=data.cuts[others], gains=data.gains[others])
    fit = fit_models(seen, options)[0]
    shapes = _shapes_at_all_positions(fit, data)[:, cut].T
    miss = data.cuts[cut] - shapes @ np.linalg.lstsq(shapes, data.cuts[cut])[0]
    power = smoothed(data, np.abs(fit.modes.band_limited(miss)) ** 2, 2.0)
    noise_power = fit.modes.band_share * fit.state.noise_and_misfit[0]
    return np.asarray(np.sqrt(np.maximum(power - _NOISE_ALLOWED * noise_power, 0)))


def _shapes_at_all_positions(fit: Fit, data: Prepared) -> Complexes:
    """The ideal cuts of `data` by the fit's model, and how they change with their own errors."""
    state, field = fit.state, fit.state.field
    assert isinstance(field, PlaneWaves | PointSources)
    problem = replace(state.problem, data=data)
    if isinstance(field, PointSources) and len(field.profiles) > 1:
        # A source's taper along the stage is a parabola.
        known, degree = state.problem.data.stage_phases, min(2, len(field.profiles) - 1)
        onto = np.vander(data.stage_phases, degree + 1) @ np.linalg.pinv(np.vander(known, degree + 1))
        field = replace(field, profiles=np.tensordot(onto, field.profiles, 1))
    return replace(state, problem=problem, field=replace(field, problem=problem)).shapes
