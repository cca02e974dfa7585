"""Fit the model itself: one pattern and one stray field explain all cuts at once."""

import numpy as np

from catrlab.correction.estimate import Estimate
from catrlab.correction.methods.models.band import find_band
from catrlab.correction.methods.models.fit import Fit, FitError
from catrlab.correction.methods.models.plane_waves import PlaneWaves
from catrlab.correction.methods.mvdr import mvdr
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes, to_db


def joint(data: Prepared, options: Options) -> Estimate:
    """The pattern of the fitted model."""
    fit = fit_model(data, options)
    return Estimate(fit.pattern, figures=fit_figures(data, fit))


def fit_figures(data: Prepared, fit: Fit) -> dict[str, float]:
    """What the fit took from the data, for the record."""
    return {
        "aperture_extent_mm": fit.band.width * data.wavelength_mm / (2 * np.pi),
        "residual_db": float(to_db(np.sqrt(np.mean(np.abs(fit.residual) ** 2)))),
    }


def fit_model(data: Prepared, options: Options, start: Complexes | None = None) -> Fit:
    """Gauss-Newton steps from `start`, by default the `mvdr` pattern."""
    band = find_band(data, options.aperture_mm)
    if band.width * np.radians(data.step_deg) > 2 * np.pi * 1.15:
        raise FitError("the angle step is too coarse for the detail in the cuts, or they have jumps, as from backlash")
    try:
        return PlaneWaves(data, band, mvdr(data, options).pattern if start is None else start).solve()
    except np.linalg.LinAlgError as error:
        raise FitError("the joint fit did not converge") from error
