"""Minimum-variance distortionless response (MVDR) weights over the positions, in closed form.

    F(α) = Σ w_n(α) P_n(α),    w = conj(R⁻¹1 / 1ᵀR⁻¹1)

R(α) is the covariance over the positions of the stray signal, the noise and the per-cut errors, relative to the peak's
power. It is modelled from the interference spectrum. The wanted wave's steering vector is all ones.

J. Capon, "High-resolution frequency-wavenumber spectrum analysis", Proc. IEEE 57(8), 1408-1418, 1969.
"""

import numpy as np
from scipy.linalg import helmert

from catrlab.correction.estimate import Estimate, weighted
from catrlab.correction.interference import smoothed, stray_covariance, stray_power
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
# Candidate powers of a per-cut error, relative to the signal that it multiplies.
_ERROR_RATIOS = np.logspace(-6, -1, 11)
_LEVEL_BEAMWIDTHS = 0.5  # width over which the received power is averaged
_ANGLES_PER_BEAMWIDTH = 3  # at which the likelihood of those candidates is evaluated


def minimum_variance_weights(covariance: Complexes) -> Complexes:
    """conj(R⁻¹1 / 1ᵀR⁻¹1) at each angle."""
    solved = np.linalg.solve(covariance, np.ones((*covariance.shape[:2], 1)))[..., 0]
    return np.asarray((solved / solved.sum(axis=1, keepdims=True)).conj())


def with_noise(covariance: Complexes, noise_power: Reals) -> Complexes:
    """R + σ²I, with σ² given at each angle."""
    return np.asarray(covariance + noise_power[:, None, None] * np.eye(covariance.shape[1]))


def error_covariance(data: Prepared, through: Complexes | None = None) -> Complexes:
    """The covariance over the positions of all that is not the pattern.

    `through` is the pattern by which the stray signals come in, if not the cuts' own.
    """
    strays = stray_covariance(data, stray_power(data), data.average if through is None else through)
    return with_noise(strays, data.noise_power + _cut_error_power(data, strays))


def _cut_error_power(data: Prepared, strays: Complexes) -> Reals:
    """The power of the errors that differ from cut to cut, which deep nulls would magnify: a diagonal loading.

    Drift is proportional to all that is received. A stage error is proportional to the stray signal times the sine of
    its direction. The two factors are maximum-likelihood estimates from the differences between the cuts.
    """
    received = smoothed(data, np.mean(np.abs(data.cuts) ** 2, axis=0), _LEVEL_BEAMWIDTHS)
    sines = np.sin(np.radians(data.directions_deg)) ** 2
    oblique = strays[:, 0, 0].real * sines / sines.max()

    rows = slice(None, None, max(1, round(data.beam_samples / _ANGLES_PER_BEAMWIDTH)))
    contrasts = helmert(len(data.cuts))
    levels, vectors = np.linalg.eigh(contrasts @ strays[rows] @ contrasts.T)
    found = np.abs(np.einsum("aij,ia->aj", vectors.conj(), contrasts @ data.cuts[:, rows])) ** 2
    extra = _ERROR_RATIOS[:, None, None] * received[rows] + _ERROR_RATIOS[:, None] * oblique[rows]
    expected = np.maximum(levels, 0) + data.noise_power + extra[..., None]
    cost = (np.log(expected) + found / expected).sum(axis=(2, 3))
    drift, stage = np.unravel_index(cost.argmin(), cost.shape)
    return np.asarray(_ERROR_RATIOS[drift] * received + _ERROR_RATIOS[stage] * oblique)


def mvdr(data: Prepared, options: Options) -> Estimate:
    """At each angle, the weights with Σw = 1 that let the least stray signal and noise through."""
    weights = minimum_variance_weights(error_covariance(data))
    return Estimate(weighted(data.cuts, weights), weights)
