"""The range's interference spectrum, and the error that it predicts for any weights."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes, Reals, wrapped_deg

# Chosen by judgement.
_MIN_VISIBLE_SHARE = 0.05  # lower limit of 1 − AF², which caps the stray power inferred in blind directions
_SPREAD_BEAMWIDTHS = 0.3  # width over which the variance between the cuts is averaged
_EDGE_BEAMWIDTHS = 3  # length at each end of the span that gives the level beyond it
_EDGE_DIVISOR = 8  # the span over the most that this length may be


def smoothed(data: Prepared, level: Reals, beamwidths: float) -> Reals:
    """A Gaussian average over angle, with a full width at half maximum (2.355 σ) of `beamwidths`."""
    return np.asarray(gaussian_filter1d(level, beamwidths * data.beam_samples / 2.355, truncate=3))


def two_sided(from_beam_deg: Reals, power: Reals) -> Reals:
    """The part of a stray power that comes from the left and the right alike, as that of a collimator's edges does."""
    from_beam_deg = wrapped_deg(from_beam_deg)
    order = np.argsort(from_beam_deg)
    mirrored = np.interp(-from_beam_deg, from_beam_deg[order], power[order], left=np.inf, right=np.inf)
    return np.asarray(np.minimum(power, mirrored))


def running_maximum(data: Prepared, level: Reals, beamwidths: float) -> Reals:
    """The largest value within a window about `beamwidths` wide."""
    return np.asarray(maximum_filter1d(level, 2 * round(beamwidths * data.beam_samples / 2) + 1))


def spread_power(cuts: Complexes) -> Reals:
    """The classic APC result: the variance over the positions, at each angle."""
    return np.asarray(cuts.var(axis=0))


def stray_power(data: Prepared) -> Reals:
    """The power of the wave that enters the main beam at each angle, relative to the pattern's peak.

    It is the variance over the positions, less the noise, divided by 1 − AF². With AF the array factor, that is the
    share of a wave's power that varies along the stage.
    """
    count = len(data.cuts)
    visible = 1 - np.abs(data.steering(data.directions_deg).mean(axis=0)) ** 2
    excess = smoothed(data, spread_power(data.cuts), _SPREAD_BEAMWIDTHS) - data.noise_power * (count - 1) / count
    return np.asarray(np.maximum(excess, 0) / np.maximum(visible, _MIN_VISIBLE_SHARE))


def edge_power(data: Prepared, pattern: Complexes) -> float:
    """The pattern's power near the ends of the span: the best guess for what lies beyond them."""
    count = max(2, min(len(pattern) // _EDGE_DIVISOR, round(_EDGE_BEAMWIDTHS * data.beam_samples)))
    return float(np.mean(np.abs(np.concatenate([pattern[:count], pattern[-count:]])) ** 2))


def pattern_power_at(data: Prepared, pattern: Complexes, directions_deg: Reals) -> Reals:
    """|F|² at any direction from the beam, measured or not."""
    turned_deg = data.directions_deg[0] + (directions_deg - data.directions_deg[0]) % 360
    beyond = edge_power(data, pattern)
    return np.asarray(np.interp(turned_deg, data.directions_deg, np.abs(pattern) ** 2, beyond, beyond))


def stray_covariance(data: Prepared, power: Reals, pattern: Complexes) -> Complexes:
    """R(α) = Σ |S(θ)|² |F(α − θ)|² a(θ) a(θ)ᴴ, shape (angle, position, position).

    `power` is the stray power that the main beam sees in each direction. The sum over θ is a convolution.
    """
    from scipy.fft import fft, ifft, next_fast_len

    count, length = data.cuts.shape
    kernel = pattern_power_at(data, pattern, np.arange(1 - length, length) * data.step_deg)
    steering = data.steering(data.directions_deg)
    rows, columns = np.triu_indices(count)
    sources = power * steering[rows] * steering[columns].conj()
    size = next_fast_len(2 * length - 1)
    spectrum = fft(sources, size) * fft(kernel / np.sum(np.abs(pattern) ** 2), size)
    upper = ifft(spectrum)[:, length - 1 : 2 * length - 1].T
    covariance = np.empty((length, count, count), dtype=complex)
    covariance[:, columns, rows] = upper.conj()
    covariance[:, rows, columns] = upper
    return covariance


def predicted_error_power(weights: Complexes, covariance: Complexes) -> Reals:
    """The mean power of the error in Σ w P, for weights of shape (angle, position)."""
    return np.asarray(np.einsum("am,amn,an->a", weights, covariance, weights.conj()).real)
