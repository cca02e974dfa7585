"""The joint fit where its model holds, minimum-variance weights where it does not, and an error bound."""

import numpy as np

from catrlab.correction.blind import near_main_beam, on_grating_lobe
from catrlab.correction.estimate import Estimate, weighted
from catrlab.correction.interference import predicted_error_power, running_maximum, smoothed
from catrlab.correction.methods.joint import fit_figures, fit_model
from catrlab.correction.methods.models.fit import Fit, FitError
from catrlab.correction.methods.mvdr import error_covariance, minimum_variance_weights
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes, Reals

# These four were set on random simulated ranges other than those that benchmarks/ scores.
_DISTRUST = 3.0  # the fit learns its own priors, so its variance is too hopeful by about this
_MISFIT_ONSET = 1e-4  # misfit power, from that of the strays, at which the model begins to fail
_LIKELY_LEAKAGE = 0.2  # mvdr takes each source for a beamwidth wide, and so overrates what gets past its nulls
_BOUND_IN_SIGMAS = 1.5 * np.sqrt(3)  # √3 σ holds 95 % of a complex Gaussian, and σ is itself estimated

_CHOSE_JOINT = "auto chose the joint fit, because its model explains the cuts down to the noise."
_CHOSE_BLEND = (
    "auto blended the joint fit with mvdr and widened the error bound, because the fit leaves more than "
    "noise. Off-plane scatterers, drift and positioning errors do that."
)


def auto(data: Prepared, options: Options) -> Estimate:
    """At each angle, weight the joint fit and the band-limited `mvdr` pattern by their inverse variances."""
    covariance = error_covariance(data)
    weights = minimum_variance_weights(covariance)
    averaged, averaged_variance = weighted(data.cuts, weights), predicted_error_power(weights, covariance)
    try:
        fit = fit_model(data, options, averaged)
    except FitError as error:
        bound = _error_bound(data, averaged, averaged_variance)
        note = f"auto chose mvdr, because {error.reason}."
        return Estimate(averaged, weights, bound, curves=_share_curve(np.zeros(len(bound))), note=note)

    lead = averaged - fit.pattern
    noise = smoothed(data, data.noise_power * np.sum(np.abs(weights) ** 2, axis=1), 1.0)
    leakage = np.maximum(smoothed(data, averaged_variance, 1.0) - noise, 0)

    # Once the model is seen to fail, any gap between the two that mvdr cannot explain is the fit's error.
    beside_beam = np.abs(data.directions_deg) > min(2 * data.beam.width_deg, np.ptp(data.angles_deg) / 4)
    misfit = fit.misfit_power[beside_beam].mean()
    failure = misfit / (misfit + _MISFIT_ONSET * (np.mean(np.abs(fit.strays) ** 2) + data.noise_power))
    averaged_variance = fit.band_share * noise + leakage * (1 - failure * (1 - _LIKELY_LEAKAGE))
    gap = smoothed(data, np.abs(fit.band_limited(lead)) ** 2, 1.0)
    fit_variance = _DISTRUST * (fit.variance + fit.misfit_power) + failure * np.maximum(gap - averaged_variance, 0)
    share = averaged_variance / (averaged_variance + fit_variance)

    beyond = _beyond_band(data, fit)
    # Filtered after blending, or mvdr's large errors in blind directions would ring across the span.
    pattern = fit.pattern + fit.band_limited((1 - share) * lead) + beyond
    variance = (1 - share) ** 2 * (fit.band_share * noise + leakage) + share**2 * fit_variance
    variance += fit.unseen_variance + smoothed(data, np.abs(beyond) ** 2, 1.0) / 4
    return Estimate(
        pattern,
        weights,
        _error_bound(data, pattern, variance),
        curves=_share_curve(share),
        figures=fit_figures(data, fit),
        note=_CHOSE_JOINT if misfit < data.noise_power * fit.band_share else _CHOSE_BLEND,
    )


def _share_curve(share: Reals) -> dict[str, tuple[Reals, str]]:
    return {"joint_share": (share, "Share of the joint fit in the pattern; the weights give the rest")}


def _beyond_band(data: Prepared, fit: Fit) -> Complexes:
    """Real pattern that the band cut off: it is the same in all cuts, as noise and jitter are not."""
    outside = fit.residual - fit.band_limited(fit.residual)
    common = outside.mean(axis=0)
    width = max(2.0, 20 / data.beam_samples)
    power = smoothed(data, np.abs(common) ** 2, width)
    chance = smoothed(data, outside.var(axis=0, ddof=1), width) / len(outside)
    return np.asarray(common * np.clip(1 - 3 * chance / np.maximum(power, 1e-300), 0, 1))


def _error_bound(data: Prepared, pattern: Complexes, variance: Reals) -> Reals:
    """The 95 % bound, opened wide where the positions cannot see a stray signal."""
    geometry = data.positions_mm, data.wavelength_mm, data.directions_deg
    # On a grating lobe, all that was measured may be stray signal.
    envelope = running_maximum(data, np.abs(pattern), 1.0)
    hidden = np.where(on_grating_lobe(*geometry), envelope, 0)
    # Near the beam, assume one as strong as the strongest seen elsewhere.
    near = near_main_beam(*geometry, data.beam.width_deg)
    hidden[near] = np.sqrt(data.cuts.var(axis=0).max())
    return np.asarray(np.maximum(_BOUND_IN_SIGMAS * np.sqrt(np.maximum(variance, 0)), hidden))
