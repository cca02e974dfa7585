"""Correcting a cross-polar channel with the help of the co-polar one of the same plane.

    X_n(α) = g_n Σ_ω [f_x(ω) H_n(ω) + f(ω) D_n(ω)] exp(jωα)

The largest error is depolarised stray signal, with the transfer D, received through the co-polar pattern f. The channel
also has no beam of its own to be aligned on. So f and the co-polar transfer H are fitted first (see `fit/modes.py`),
and the model is then linear in the cross-polar pattern f_x and in D.
"""

from dataclasses import dataclass, replace

import numpy as np

from catrlab.correction.estimate import Estimate, weighted
from catrlab.correction.fit.choice import Fits, all_fits, quick_fits
from catrlab.correction.fit.fit import Fit
from catrlab.correction.fit.modes import FitError
from catrlab.correction.fit.solver import CoPolar, Problem
from catrlab.correction.fit.wavefront import Wavefront
from catrlab.correction.methods.auto import Averaged, blended, unfitted
from catrlab.correction.methods.circle_fit import circle_fit
from catrlab.correction.methods.joint import FITTING_METHODS, fit_models, likeliest
from catrlab.correction.methods.mvdr import error_covariance
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared
from catrlab.parts import Plane
from catrlab.patterns import Complexes

# Chosen by judgement.
_NEAR_BEAMWIDTHS = 1.5  # from the co-polar peak, within which the cross-polar lobes give the cuts' phases


@dataclass(frozen=True, eq=False)
class _Alignment:
    """The cross-polar cuts under one guess at their gains, and how well a model then explains them."""

    data: Prepared
    start: Complexes
    fits: Fits


def correct_cross(
    plane: Plane[Prepared], co_estimate: Estimate, method: str, options: Options
) -> tuple[Prepared, Estimate]:
    """The cross-polar cuts come unaligned. Returns them aligned, with their estimate."""
    co, cross, same_sweep = plane.co, plane.cross, plane.same_sweep
    assert cross is not None
    if same_sweep and method not in FITTING_METHODS:
        return _by_weights(_divided(cross, co.gains), co, co_estimate, method, options)
    try:
        wavefront = co_estimate.fit
        if not isinstance(wavefront, Wavefront):
            wavefront = Wavefront(fit_models(co, options), options)
        co_fit = wavefront.fit
        guesses = [_sharing_gains(cross, co, co_fit)]
        if not same_sweep:
            guesses += [_fitted(_divided(cross, each), co, co_fit, shares_gains=False) for each in _phases(cross, co)]
    except FitError as error:
        if method == "joint":
            raise
        data = _divided(cross, co.gains if same_sweep else _phases(cross, co)[0])
        if method == "auto":
            return data, unfitted(data, _averaged(data, co), error)
        return _by_weights(data, co, co_estimate, method, options)
    best = max(guesses, key=lambda each: each.fits.best.score)
    gains = best.data.gains if best is not guesses[0] else co.gains
    if method not in FITTING_METHODS:
        return _by_weights(
            _divided(cross, gains * best.fits.best.state.errors.beam_gains), co, co_estimate, method, options
        )
    fits = all_fits(best.fits, best.start, is_distance_known=True)
    # The weights must meet cuts that are as well aligned as the fit has them.
    data = replace(best.data, cuts=best.data.cuts / fits.best.state.errors.beam_gains[:, None], gains=gains)
    return data, blended(data, _averaged(data, co), fits, wavefront) if method == "auto" else likeliest(fits, wavefront)


def _divided(cross: Prepared, gains: Complexes) -> Prepared:
    return replace(cross, cuts=cross.cuts / gains[:, None], gains=gains)


def _averaged(data: Prepared, co: Prepared) -> Averaged:
    return Averaged.of(data, error_covariance(data, co.average))


def _by_weights(
    data: Prepared, co: Prepared, co_estimate: Estimate, method: str, options: Options
) -> tuple[Prepared, Estimate]:
    """The stray signals of both channels come from the same directions, so the same weights null them."""
    if co_estimate.weights is None:
        return data, circle_fit(data, options)
    weights = _averaged(data, co).weights if method == "mvdr" else co_estimate.weights
    return data, Estimate(weighted(data.cuts, weights), weights, doubtful=co_estimate.doubtful)


def _phases(cross: Prepared, co: Prepared) -> list[Complexes]:
    """Two estimates of the phases of separately measured cuts: from the lobes near the beam, and from stray signal."""
    near = np.abs(co.directions_deg) < _NEAR_BEAMWIDTHS * co.beam.width_deg
    from_lobes = np.linalg.svd(cross.cuts[:, near], full_matrices=False)[0][:, 0]
    # The stray signal changes from cut to cut as the co-polar one does.
    from_strays = np.linalg.svd(cross.cuts * (co.cuts - co.average).conj(), full_matrices=False)[0][:, 0]
    return [np.exp(1j * np.angle(each * each[len(each) // 2].conj())) for each in (from_lobes, from_strays)]


def _sharing_gains(cross: Prepared, co: Prepared, co_fit: Fit) -> _Alignment:
    """Both channels of one sweep have the same gain and drift."""
    errors = co_fit.state.errors
    cuts = cross.cuts * errors.level / (co.gains[:, None] * errors.gains)
    return _fitted(replace(cross, cuts=cuts), co, co_fit, shares_gains=True)


def _fitted(data: Prepared, co: Prepared, co_fit: Fit, *, shares_gains: bool) -> _Alignment:
    start, modes = _averaged(data, co).pattern, co_fit.modes
    known = CoPolar(co_fit.state.coefficients, co_fit.state.transfer / co_fit.reference, shares_gains)
    problem = Problem(data, modes, modes.prior_precision(data, start), known)
    return _Alignment(data, start, quick_fits(problem, start))
