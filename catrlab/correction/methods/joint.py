"""The `joint` method: fit one pattern F and one stray spectrum S to all cuts at once.

    P_n(α) = g_n [F(α) + ∫ S(θ) exp(j k x_n sin θ) F(α − θ) dθ] + noise

x_n is the stage position, g_n the cut's gain, α the rotator's angle and θ a stray wave's direction. The models of S and
the solver are in `fit/`. The model with the highest evidence gives the pattern.
"""

from dataclasses import replace

import numpy as np

from catrlab.correction.array_factor import near_main_beam
from catrlab.correction.estimate import Estimate
from catrlab.correction.fit.band import find_band
from catrlab.correction.fit.choice import Fits, all_fits, quick_fits
from catrlab.correction.fit.fit import Fit
from catrlab.correction.fit.modes import FitError, Modes
from catrlab.correction.fit.point_sources import PointSources
from catrlab.correction.fit.solver import Problem
from catrlab.correction.fit.wavefront import Wavefront
from catrlab.correction.interference import spread_power
from catrlab.correction.messages import odd_cut_warnings
from catrlab.correction.methods.mvdr import mvdr
from catrlab.correction.options import Options
from catrlab.correction.preparation.handedness import Handedness
from catrlab.correction.preparation.main_beam import WIDE_BEAM_DEG
from catrlab.correction.preparation.prepared import Prepared
from catrlab.messages import Template
from catrlab.patterns import Complexes, to_db

FITTING_METHODS = ("auto", "joint")

# Chosen by judgement.
# Lead in log evidence, per independent data value, at which the in-plane fit alone decides the handedness. A model that
# does not hold can favour the wrong sign by a little.
_DECISIVE = 2.0
_CLEARLY_BETTER = 20.0  # lead in log evidence that confirms a handedness
_VALUES_PER_EXTRA_LEAD = 4  # after all models are fitted, that lead must be 1 more for each so many data values
_MIN_STRAY_SNR = 10  # largest variance between the cuts over the noise power, below which the sign is not fitted
# Power of the difference between the two signs' patterns, over the stray power, that is negligible.
_SAME_PATTERN = 1e-3
_MIN_PARALLAX = 0.01  # beamwidths over the travel, below which the fitted distance is not reported

MODEL_FAILED = Template(
    "model-failed",
    "The fit with {model} did not converge, so the choice was among the other models. If they leave more than noise, "
    "the result may be less accurate than it could be.",
)
MISFIT = Template(
    "misfit",
    "What the fit leaves is far above the noise, so its model is incomplete and its result less sure. Likely causes "
    "are multiple reflections between the antenna and the range, scatterers close by or off the plane, drift, "
    "positioning errors, or a span that lacks the antenna's beam.",
)


def joint(data: Prepared, options: Options) -> Estimate:
    """The pattern of the likeliest model."""
    fits = fit_models(data, options)
    return likeliest(fits, Wavefront(fits, options))


def likeliest(fits: Fits, wavefront: Wavefront) -> Estimate:
    """The estimate from the fit with the highest evidence, with its figures and any warnings about its residual.

    `wavefront` is that of the co-polar channel.
    """
    fit, data = fits.best, fits.best.state.problem.data
    warnings = [MODEL_FAILED(model=name) for name in fits.failed]
    if fit.leaves_much:
        warnings.append(MISFIT())
    return Estimate(
        fit.pattern + wavefront.change_of(fit),
        figures={**_figures(fit), **wavefront.figures, "far_field": float(wavefront.shows_far_field)},
        note=f"The fit took the stray signals for {fit.name}.",
        warnings=[*warnings, *odd_cut_warnings(data, fit.unexplained)],
        fit=wavefront,
    )


def _figures(fit: Fit) -> dict[str, float]:
    data, field = fit.state.problem.data, fit.stray_field
    figures = {
        "aperture_extent_mm": fit.modes.band.width * data.wavelength_mm / (2 * np.pi),
        "residual_db": float(to_db(np.sqrt(np.mean(np.abs(fit.state.residual) ** 2)))),
    }
    if isinstance(field, PointSources) and np.ptp(data.positions_mm) / field.distance_mm > _MIN_PARALLAX * np.radians(
        data.beam.width_deg
    ):
        figures["fitted_distance_mm"] = field.distance_mm
    return figures


def _problem(data: Prepared, options: Options, start: Complexes) -> Problem:
    modes = Modes.of(data, find_band(data, options.aperture_mm))
    return Problem(data, modes, modes.prior_precision(data, start))


def cheapest_fit(data: Prepared, options: Options) -> Fit:
    """Fit only the quick models: plane waves in the plane of the cut, with or without a smooth field."""
    start = mvdr(data, options).pattern
    return quick_fits(_problem(data, options, start), start).best


def fit_models(data: Prepared, options: Options, start: Complexes | None = None) -> Fits:
    """Every model that is worth fitting, from the `mvdr` pattern. What `data.fitted` holds is not fitted again."""
    if isinstance(data.fitted, Fits) and data.fitted.is_final:
        return data.fitted
    start = mvdr(data, options).pattern if start is None else start
    quick = data.fitted if isinstance(data.fitted, Fits) else quick_fits(_problem(data, options, start), start)
    return all_fits(quick, start, is_distance_known=options.source_distance_mm is not None)


def handedness_by_fit(data: Prepared, options: Options, found: Handedness) -> tuple[Handedness, Prepared]:
    """Decide the handedness by the evidence of a fit with each sign, where `detect_handedness` may be wrong.

    `found` is that quick test's result. Also returns `data` with the fits made with the chosen sign.
    """
    # The quick test takes all stray signal to come in through one narrow beam.
    is_narrow = len(data.beam.lobes_deg) == 1 and data.beam.width_deg < WIDE_BEAM_DEG
    spread = spread_power(data.cuts)
    is_near = near_main_beam(data.positions_mm, data.wavelength_mm, data.directions_deg, data.beam.width_deg)
    if spread[is_near].sum() > spread[~is_near].sum():  # as from a smooth field, which it misreads
        found = replace(found, is_certain=False)
    if (found.is_certain and is_narrow) or spread.max() < _MIN_STRAY_SNR * data.noise_power:
        return found, data
    signed = {sign: replace(data, handedness=sign) for sign in (found.sign, -found.sign)}
    starts = {sign: mvdr(each, options).pattern for sign, each in signed.items()}
    try:
        problem = _problem(data, options, starts[found.sign])  # one prior for both, or their evidence would differ
        fits = {sign: quick_fits(replace(problem, data=signed[sign]), starts[sign]) for sign in signed}
    except FitError:
        return found, data  # the method meets the same error, and reports it
    lead = fits[1].best.score - fits[-1].best.score
    if abs(lead) > _DECISIVE * fits[1].best.value_count or (found.is_certain and lead * found.sign > _CLEARLY_BETTER):
        sign = int(np.sign(lead))
        return Handedness(sign, is_certain=True), replace(signed[sign], fitted=fits[sign])
    is_known = options.source_distance_mm is not None
    models = {sign: all_fits(fit, starts[sign], is_distance_known=is_known) for sign, fit in fits.items()}
    best = {sign: each.best for sign, each in models.items()}
    lead = best[1].score - best[-1].score
    # Either sign can explain two cuts.
    is_certain = abs(lead) > _CLEARLY_BETTER + best[1].value_count / _VALUES_PER_EXTRA_LEAD and len(data.cuts) > 2
    apart_power = np.mean(np.abs(best[1].pattern - best[-1].pattern) ** 2)
    matters = apart_power > _SAME_PATTERN * spread_power(data.cuts).mean()
    sign = int(np.sign(lead)) or found.sign
    return Handedness(sign, is_certain, bool(matters)), replace(signed[sign], fitted=models[sign])
