"""The `auto` method: an inverse-variance blend of the joint fit and `mvdr`, with a 95 % error bound.

    F = s F_fit + (1 − s) F_mvdr,    s = σ²_mvdr / (σ²_mvdr + σ²_fit),    σ² = s σ²_fit

This holds at each angle. F_fit is the mean of the fitted models, weighted by their evidence. The bound is a multiple of
σ, with what the fit cannot rule out near the beam (`fit/near_beam.py`) and an allowance for the field in height
(`fit/wavefront.py`). It is raised on grating lobes. Amplitudes are relative to the pattern's peak, and variances to its
square.
"""

from dataclasses import dataclass, replace

import numpy as np

from catrlab.correction import array_factor
from catrlab.correction.estimate import Estimate, weighted
from catrlab.correction.fit.choice import Fits
from catrlab.correction.fit.cut_errors import CABLE_LEVEL
from catrlab.correction.fit.fit import Fit
from catrlab.correction.fit.modes import FitError
from catrlab.correction.fit.point_sources import PointSources
from catrlab.correction.fit.wavefront import Wavefront
from catrlab.correction.interference import predicted_error_power, running_maximum, smoothed
from catrlab.correction.methods.joint import fit_models, likeliest
from catrlab.correction.methods.mvdr import error_covariance, minimum_variance_weights
from catrlab.correction.options import Options
from catrlab.correction.preparation.main_beam import WIDE_BEAM_DEG
from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import DB_PER_NEPER, REAL_SIGMAS_FOR_95, SIGMAS_FOR_95, Complexes, Flags, Reals

# Set on random simulated ranges: `catrlab_sim.trials.random_trial` with seeds below 40000. benchmarks/accuracy.py
# scores other seeds. All are ratios.
_VARIANCE_INFLATION = 3.0  # of the posterior variance, which is too low when the priors come from the same data
_SEARCH_INFLATION = 1.7  # a further factor for point sources, which are the best of many sets tried
_DOUBLING_SATURATION = 0.6  # the `Fit.saturation` at which the inflation doubles
_EVIDENCE_TEMPERATURE = 0.15  # lead in log evidence, per independent data value, that makes a model e times as likely
_GAP_MARGIN = 4.0  # on the power of mvdr − fit: where the fit leaves only noise, that gap is more likely mvdr's error
_BOUND_IN_SIGMAS = 1.5 * SIGMAS_FOR_95  # the 95 % point, with a margin because σ is itself estimated
# On the variances of `NearBeam` in shape and level, whose prior is the worst that is plausible. Set on
# `collimator_trial` with seeds below 40000.
_NEAR_BEAM_WEIGHT = 0.3
_LEAST_IN_HEIGHT_DB = 0.1  # a collimator that happens to be even along the stage need not be so in height; set likewise

# Chosen by judgement.
_SATURATION_EXPONENT = 3  # the inflation grows with this power of the saturation
_RESTORED_PER_ERROR = 4  # power of the pattern restored from outside the band, over the variance that it adds
_OUT_OF_BAND_BEAMWIDTHS = 2.0  # width over which the power outside the band is averaged
_OUT_OF_BAND_SAMPLES = 20  # the least such width, in samples
_OUT_OF_BAND_THRESHOLD = 3  # power ratio to the noise of the cuts' mean, below which nothing is restored
_STRONGEST_ON_FLANK = 0.15  # stray signal, −16 dB, that a grating lobe on the flank of a wide beam is taken to hide
_SOUND_BEAM = 0.03  # bound, −30 dB, below which an angle near the beam counts as correctable
_RESOLVED_SUPPRESSION = 4  # stray power over the error variance (6 dB), for a correctable angle in a wide beam


@dataclass(frozen=True, eq=False)
class Averaged:
    """The `mvdr` weights and pattern, with the predicted power of its noise and residual stray signal by angle."""

    weights: Complexes
    pattern: Complexes
    noise: Reals
    residual_stray: Reals

    @classmethod
    def of(cls, data: Prepared, covariance: Complexes) -> "Averaged":
        weights = minimum_variance_weights(covariance)
        noise = smoothed(data, data.noise_power * np.sum(np.abs(weights) ** 2, axis=1), 1.0)
        residual_stray = np.maximum(smoothed(data, predicted_error_power(weights, covariance), 1.0) - noise, 0)
        return cls(weights, weighted(data.cuts, weights), noise, residual_stray)


def auto(data: Prepared, options: Options) -> Estimate:
    """At each angle, weight the joint fit and the band-limited `mvdr` pattern by their inverse variances."""
    averaged = Averaged.of(data, error_covariance(data))
    try:
        fits = fit_models(data, options, averaged.pattern)
        return blended(data, averaged, fits, Wavefront(fits, options))
    except FitError as error:
        return unfitted(data, averaged, error)


def unfitted(data: Prepared, averaged: Averaged, error: FitError) -> Estimate:
    """`mvdr` with a bound, where no model can be fitted."""
    bound = _unlimited_near_beam(data, _error_bound(data, averaged.pattern, averaged.noise + averaged.residual_stray))
    note = f"auto chose mvdr, because {error.reason}."
    return Estimate(
        averaged.pattern, averaged.weights, bound, curves=_curves(0 * bound, _is_near_beam(data)), note=note
    )


def _own_variance(fit: Fit) -> Reals:
    """With nearly as many unknowns as values, a quite different stray field may fit as well."""
    inflation = _VARIANCE_INFLATION * (_SEARCH_INFLATION if isinstance(fit.stray_field, PointSources) else 1)
    inflation *= 1 + (fit.saturation / _DOUBLING_SATURATION) ** _SATURATION_EXPONENT
    return np.asarray(inflation * fit.variance + fit.misfit_power)


def _model_average(data: Prepared, fits: Fits) -> tuple[Complexes, Reals]:
    """The models' mean pattern, weighted by evidence, and its variance, which includes the spread between them.

    No model is exact, so the evidence overstates the best one's lead. It is therefore tempered: a model's weight is
    proportional to exp(log evidence / (T M)), with M independent data values and T = `_EVIDENCE_TEMPERATURE`.
    It is divided by the model's own σ, since of two that fit alike the looser one is more often far off.
    """
    best, rivals = fits.best, fits.rivals
    likelihoods = np.exp([(fit.score - best.score) / (_EVIDENCE_TEMPERATURE * best.value_count) for fit in rivals])
    weights = likelihoods / np.sqrt([_own_variance(fit).mean() for fit in rivals])
    shares = weights / weights.sum()
    patterns = np.array([_gain_matched(data, fit.pattern, best.pattern, is_phase_only=True) for fit in rivals])
    pattern = shares @ patterns
    apart = (patterns - pattern).T * np.sqrt(shares)
    spread = best.without_gain_and_pointing(apart)[0] if best.smooth_field else np.sum(np.abs(apart) ** 2, axis=1)
    return pattern, _own_variance(best) + smoothed(data, spread, 1.0)


def _gain_matched(data: Prepared, pattern: Complexes, to: Complexes, *, is_phase_only: bool = False) -> Complexes:
    """`pattern` times the complex gain that matches it to `to` over the main beam, by least squares.

    In a wide beam, each estimate absorbs a different part of the stray signal into the cuts' gains.
    """
    on_beam = pattern[data.beam.samples]
    gain = np.vdot(on_beam, to[data.beam.samples]) / np.vdot(on_beam, on_beam)
    return np.asarray(pattern * (gain / abs(gain) if is_phase_only else gain))


def blended(data: Prepared, averaged: Averaged, fits: Fits, wavefront: Wavefront) -> Estimate:
    """The fit and `mvdr`, each weighted by the inverse of its variance at each angle."""
    best, (fitted, fit_variance) = fits.best, _model_average(data, fits)
    modes = best.modes
    difference = _gain_matched(data, averaged.pattern, fitted) - fitted

    # With several beams or near sources mvdr predicts its error poorly, but its difference from the fit shows it.
    gap = smoothed(data, np.abs(modes.band_limited(difference)) ** 2, 1.0)
    expected = modes.band_share * averaged.noise + averaged.residual_stray + best.misfit_power
    if data.beam.width_deg > WIDE_BEAM_DEG:  # mvdr's variance omits the stray signal absorbed into the cuts' gains
        expected += np.mean(np.abs(best.strays) ** 2) / len(data.cuts) ** 2
    averaged_variance = np.maximum(expected, (_GAP_MARGIN if best.state.explains_cuts else 1) * gap - fit_variance)
    share = averaged_variance / (averaged_variance + fit_variance)

    beyond = _beyond_band(data, best)
    # Filtered after blending, or mvdr's large errors in blind directions would ring across the span.
    pattern = fitted + modes.band_limited((1 - share) * difference) + beyond
    variance = share * fit_variance
    variance += best.unseen_variance + smoothed(data, np.abs(beyond) ** 2, 1.0) / _RESTORED_PER_ERROR
    of_sides, estimate = _correctable(data, best, variance), likeliest(fits, wavefront)
    is_near, unseen = _is_near_beam(data) & ~of_sides, _unseen_variance(fits, wavefront, of_sides)
    if unseen is None:
        bound = _unlimited_near_beam(data, _error_bound(data, pattern, variance))
    else:
        bound = _error_bound(data, pattern, variance + unseen)
    return replace(
        estimate,
        pattern=pattern + wavefront.change_of(best),
        weights=averaged.weights,
        error_bound=bound,
        curves=_curves(share, is_near),
        figures={**estimate.figures, **_common_errors(wavefront)},
        note=_note(fits),
        correctable=of_sides | (is_near & (bound < _SOUND_BEAM)),
    )


def _unseen_variance(fits: Fits, wavefront: Wavefront, is_resolved: Flags) -> Reals | None:
    """Of the pattern's shape, from the field near 0° and in height. None if the fit cannot limit it."""
    near, co_near = fits.near_beam, wavefront.fits.near_beam
    if near is None or co_near is None:
        return None
    allowance = near.variance
    if near is not co_near:  # the cross-polar pattern meets the same uncertain field
        allowance = allowance + co_near.variance * np.abs(fits.best.pattern).max() ** 2
    if wavefront.fit.smooth_field is None:  # the cuts show none, so it counts only where it could hide
        allowance = np.where(is_resolved, 0, allowance)
    return np.asarray(_NEAR_BEAM_WEIGHT * allowance + wavefront.height_variance(fits.best))


def _common_errors(wavefront: Wavefront) -> dict[str, float]:
    """The 95 % uncertainties of the whole pattern's level and pointing, which the bound leaves out."""
    if (near := wavefront.fits.near_beam) is None:
        return {}
    across_db, in_height_db = (
        float(REAL_SIGMAS_FOR_95 * DB_PER_NEPER * np.sqrt(each))
        for each in (_NEAR_BEAM_WEIGHT * near.level_variance, wavefront.height_level_variance)
    )
    if in_height_db:
        in_height_db = float(np.hypot(in_height_db, _LEAST_IN_HEIGHT_DB))
    return {
        "level_uncertainty_db": float(np.linalg.norm([across_db, in_height_db, DB_PER_NEPER * CABLE_LEVEL])),
        "height_allowance_db": in_height_db,
        "pointing_uncertainty_deg": float(REAL_SIGMAS_FOR_95 * np.sqrt(near.pointing_variance)),
    }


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


def _curves(share: Reals, is_near: Flags) -> dict[str, tuple[Reals, str]]:
    return {
        "joint_share": (share, "Share of the joint fit in the pattern; the weights give the rest"),
        "near_beam": (is_near.astype(float), "1 where the positions alone cannot part a stray signal from the beam"),
    }


def _unlimited_near_beam(data: Prepared, bound: Reals) -> Reals:
    """With no fit to limit it, a stray signal near the beam may be as strong as the strongest seen elsewhere."""
    return np.maximum(bound, np.where(_is_near_beam(data), np.sqrt(data.cuts.var(axis=0).max()), 0))


def _is_near_beam(data: Prepared) -> Flags:
    """Within the array's or the antenna's beamwidth of one of the antenna's beams, and on no grating lobe."""
    by_lobe = [(data.positions_mm, data.wavelength_mm, data.angles_deg - each) for each in data.beam.lobes_deg]
    is_near = np.any([array_factor.near_main_beam(*each, data.beam.width_deg) for each in by_lobe], axis=0)
    return np.asarray(is_near & ~np.any([array_factor.on_grating_lobe(*each) for each in by_lobe], axis=0))


def _beyond_band(data: Prepared, fit: Fit) -> Complexes:
    """The part of the pattern that the band limit cut off, from the cuts' mean residual outside the band.

    It is the same in all cuts, unlike noise and jitter. The mean is shrunk towards zero where they could explain it.
    """
    outside = fit.state.residual - fit.state.inside
    common = outside.mean(axis=0)
    width = max(_OUT_OF_BAND_BEAMWIDTHS, _OUT_OF_BAND_SAMPLES / data.beam_samples)
    power = smoothed(data, np.abs(common) ** 2, width)
    noise_of_mean = smoothed(data, outside.var(axis=0, ddof=1), width) / len(outside)
    return np.asarray(common * np.clip(1 - _OUT_OF_BAND_THRESHOLD * noise_of_mean / np.maximum(power, 1e-300), 0, 1))


def _correctable(data: Prepared, fit: Fit, variance: Reals) -> Flags:
    """The correctable angles of a weighted average, and those in a wide beam where the fit clearly beats one cut."""
    stray_power = smoothed(data, np.mean(np.abs(fit.strays) ** 2, axis=0), 1.0)
    is_known = variance < stray_power / _RESOLVED_SUPPRESSION + data.noise_power
    return np.asarray(array_factor.seen_by_weights(data) | (array_factor.seen_by_stage(data) & is_known))


def _error_bound(data: Prepared, pattern: Complexes, variance: Reals) -> Reals:
    """The 95 % bound on the error's magnitude, raised on grating lobes."""
    blind_level = np.zeros(len(pattern))
    envelope = running_maximum(data, np.abs(pattern), min(1.0, WIDE_BEAM_DEG / data.beam.width_deg))
    strongest = np.sqrt(data.cuts.var(axis=0).max())
    # On a grating lobe, all that was measured may be stray signal, unless it is a beam or its flank.
    on_flank = np.minimum(envelope, max(strongest, _STRONGEST_ON_FLANK))
    possible = np.select([data.beam.samples, data.off_beam_deg < data.beam.width_deg], [strongest, on_flank], envelope)
    for lobe_deg in data.beam.lobes_deg:
        geometry = data.positions_mm, data.wavelength_mm, data.angles_deg - lobe_deg
        blind_level = np.maximum(blind_level, possible * array_factor.on_grating_lobe(*geometry))
    return np.asarray(np.maximum(_BOUND_IN_SIGMAS * np.sqrt(np.maximum(variance, 0)), blind_level))
