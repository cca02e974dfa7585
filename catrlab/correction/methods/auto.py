"""The likeliest models where they hold, minimum-variance weights where they do not, and an error bound."""

from dataclasses import dataclass, replace

import numpy as np

from catrlab.correction import array_factor
from catrlab.correction.estimate import Estimate, weighted
from catrlab.correction.fit.choice import Fits
from catrlab.correction.fit.fit import Fit
from catrlab.correction.fit.modes import FitError
from catrlab.correction.fit.point_sources import PointSources
from catrlab.correction.interference import predicted_error_power, running_maximum, smoothed
from catrlab.correction.methods.joint import fit_models, likeliest
from catrlab.correction.methods.mvdr import error_covariance, minimum_variance_weights
from catrlab.correction.options import Options
from catrlab.correction.preparation.main_beam import WIDE_BEAM_DEG
from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import SIGMAS_FOR_95, Complexes, Flags, Reals

# These were set on random simulated ranges other than those that benchmarks/ scores.
_DISTRUST = 3.0  # a fit learns its own priors, so its variance is too hopeful by about this
_AFTER_SEARCH = 1.7  # and by this much more for point sources, which are the best of many sets that were tried
_SATURATED = 0.6  # unknowns for each telling value, at which that distrust doubles
_DOUBT = 0.15  # for each independent value, the lead in log evidence that makes a model e times as likely
_GAP_MARGIN = 4.0  # in power: where the fit leaves only noise, a gap to mvdr is more likely mvdr's error
_BOUND_IN_SIGMAS = 1.5 * SIGMAS_FOR_95  # with a margin, as the fit's σ is itself estimated


@dataclass(frozen=True, eq=False)
class Averaged:
    """The `mvdr` pattern, with the power of the noise and of the stray signal that its weights let through."""

    weights: Complexes
    pattern: Complexes
    noise: Reals
    leakage: Reals

    @classmethod
    def of(cls, data: Prepared, covariance: Complexes) -> "Averaged":
        weights = minimum_variance_weights(covariance)
        noise = smoothed(data, data.noise_power * np.sum(np.abs(weights) ** 2, axis=1), 1.0)
        leakage = np.maximum(smoothed(data, predicted_error_power(weights, covariance), 1.0) - noise, 0)
        return cls(weights, weighted(data.cuts, weights), noise, leakage)


def auto(data: Prepared, options: Options) -> Estimate:
    """At each angle, weight the joint fit and the band-limited `mvdr` pattern by their inverse variances."""
    averaged = Averaged.of(data, error_covariance(data))
    try:
        return blended(data, averaged, fit_models(data, options, averaged.pattern))
    except FitError as error:
        return unfitted(data, averaged, error)


def unfitted(data: Prepared, averaged: Averaged, error: FitError) -> Estimate:
    """`mvdr` with a bound, where no model can be fitted."""
    bound = _error_bound(data, averaged.pattern, averaged.noise + averaged.leakage, data.beam.width_deg)
    note = f"auto chose mvdr, because {error.reason}."
    return Estimate(averaged.pattern, averaged.weights, bound, curves=_share_curve(0 * bound), note=note)


def _over_models(data: Prepared, fits: Fits) -> tuple[Complexes, Reals]:
    """The mean of the models by their evidence, and its variance, their disagreement included.

    The evidence overstates a lead, as no model is the whole truth. So it is tempered.
    """
    best = fits.best
    likelihoods = np.exp([(fit.score - best.score) / (_DOUBT * best.value_count) for fit in fits.ranked])
    shares = likelihoods / likelihoods.sum()
    patterns = np.array([_matched(data, fit.pattern, best.pattern, is_phase_only=True) for fit in fits.ranked])
    pattern = shares @ patterns
    # With nearly as many unknowns as values, a quite different stray field may fit as well.
    distrust = _DISTRUST * (_AFTER_SEARCH if isinstance(best.state.field, PointSources) else 1)
    own = distrust * (1 + (best.saturation / _SATURATED) ** 3) * best.variance + best.misfit_power
    return pattern, own + smoothed(data, shares @ np.abs(patterns - pattern) ** 2, 1.0)


def _matched(data: Prepared, pattern: Complexes, to: Complexes, *, is_phase_only: bool = False) -> Complexes:
    """In a wide beam each estimate takes another part of the stray signal for the cuts' gains."""
    on_beam = pattern[data.beam.samples]
    gain = np.vdot(on_beam, to[data.beam.samples]) / np.vdot(on_beam, on_beam)
    return np.asarray(pattern * (gain / abs(gain) if is_phase_only else gain))


def blended(data: Prepared, averaged: Averaged, fits: Fits) -> Estimate:
    """The fit and `mvdr`, each weighted by the inverse of its variance at each angle."""
    best, (fitted, fit_variance) = fits.best, _over_models(data, fits)
    modes = best.modes
    lead = _matched(data, averaged.pattern, fitted) - fitted

    # mvdr knows its own error poorly beside several beams or near sources, but it shows in the gap to the fit.
    gap = smoothed(data, np.abs(modes.band_limited(lead)) ** 2, 1.0)
    expected = modes.band_share * averaged.noise + averaged.leakage + best.misfit_power
    if data.beam.width_deg > WIDE_BEAM_DEG:  # the alignment has taken some stray signal for gain, unknown to mvdr
        expected += np.mean(np.abs(best.strays) ** 2) / len(data.cuts) ** 2
    averaged_variance = np.maximum(expected, (_GAP_MARGIN if best.state.explains_cuts else 1) * gap - fit_variance)
    share = averaged_variance / (averaged_variance + fit_variance)

    beyond = _beyond_band(data, best)
    # Filtered after blending, or mvdr's large errors in blind directions would ring across the span.
    pattern = fitted + modes.band_limited((1 - share) * lead) + beyond
    variance = share * fit_variance
    variance += best.unseen_variance + smoothed(data, np.abs(beyond) ** 2, 1.0) / 4
    return replace(
        likeliest(fits),
        pattern=pattern,
        weights=averaged.weights,
        error_bound=_error_bound(data, pattern, variance, 0.0),
        curves=_share_curve(share),
        note=_note(fits),
        correctable=_resolved(data, best, variance),
    )


def _note(fits: Fits) -> str:
    chosen = f"auto chose the joint fit with {fits.best.name}"
    if fits.best.state.explains_cuts:
        why = (
            "explains the cuts down to the noise"
            if len({fit.name for fit in fits.ranked}) == 1
            else "is the likeliest and leaves only noise"
        )
        return f"{chosen}, because that model {why}."
    return f"{chosen} as the likeliest model, and blended it with mvdr, because it leaves more than noise."


def _share_curve(share: Reals) -> dict[str, tuple[Reals, str]]:
    return {"joint_share": (share, "Share of the joint fit in the pattern; the weights give the rest")}


def _beyond_band(data: Prepared, fit: Fit) -> Complexes:
    """Real pattern that the band cut off: it is the same in all cuts, as noise and jitter are not."""
    outside = fit.state.residual - fit.state.inside
    common = outside.mean(axis=0)
    width = max(2.0, 20 / data.beam_samples)
    power = smoothed(data, np.abs(common) ** 2, width)
    chance = smoothed(data, outside.var(axis=0, ddof=1), width) / len(outside)
    return np.asarray(common * np.clip(1 - 3 * chance / np.maximum(power, 1e-300), 0, 1))


def _resolved(data: Prepared, fit: Fit, variance: Reals) -> Flags:
    """Where weights can see, and inside a wide beam wherever the model knows the pattern better than one cut does."""
    stray_power = smoothed(data, np.mean(np.abs(fit.strays) ** 2, axis=0), 1.0)
    is_known = variance < stray_power / 4 + data.noise_power
    return np.asarray(array_factor.seen_by_weights(data) | (array_factor.seen_by_stage(data) & is_known))


def _error_bound(data: Prepared, pattern: Complexes, variance: Reals, beamwidth_deg: float) -> Reals:
    """The 95 % bound, opened wide where the positions cannot see a stray signal."""
    hidden = np.zeros(len(pattern))
    envelope = running_maximum(data, np.abs(pattern), min(1.0, WIDE_BEAM_DEG / data.beam.width_deg))
    strongest = np.sqrt(data.cuts.var(axis=0).max())
    for lobe_deg in data.beam.lobes_deg:
        geometry = data.positions_mm, data.wavelength_mm, data.angles_deg - lobe_deg
        # On a grating lobe, all that was measured may be stray signal, unless it is another beam.
        hidden = np.maximum(
            hidden, np.where(data.beam.samples, strongest, envelope) * array_factor.on_grating_lobe(*geometry)
        )
        # Near the beam, assume one as strong as the strongest seen elsewhere.
        hidden = np.maximum(hidden, strongest * array_factor.near_main_beam(*geometry, beamwidth_deg))
    return np.asarray(np.maximum(_BOUND_IN_SIGMAS * np.sqrt(np.maximum(variance, 0)), hidden))
