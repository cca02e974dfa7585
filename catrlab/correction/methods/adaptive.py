"""The adaptive array correction of Viikari et al.: array synthesis by alternating projections.

V. Viikari, V.-M. Kolmonen, J. Salo and A. V. Räisänen, "Antenna pattern correction technique based on an adaptive array
algorithm", IEEE Trans. Antennas Propag. 55(8), 2194-2199, 2007. Equation numbers are the paper's.
"""

import numpy as np

from catrlab.correction.array_factor import smallest_angle_deg
from catrlab.correction.estimate import Estimate, uniform_weights, weighted
from catrlab.correction.interference import pattern_power_at, predicted_error_power, smoothed, spread_power
from catrlab.correction.methods.mvdr import error_covariance
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes, Reals, to_db

# Taken from a trial implementation on the `strips` scene of tests/data/scenes/.
STEPS = 200  # alternating projections, from uniform weights
_MASK_DB = -45.0  # upper limit of the array pattern outside the opening, relative to the wanted wave
_INTERFERENCE_FLOOR_DB = -40.0  # relative to the peak; the mask is lowered by as much as the interference exceeds it

# Chosen by judgement.
_OPENING = 0.6  # half-width of the mask's opening over eq. (2): about where the array's main lobe has fallen by 10 dB
_DIRECTIONS_PER_BEAM = 4  # synthesis directions across the narrower of the antenna's beam and the opening
_BLOCK_VALUES = 16_000  # array-pattern values worked on at once, so that they stay in the cache


def adaptive(data: Prepared, options: Options) -> Estimate:
    """Weights whose array pattern lies under a mask that is deepest where the range interferes most."""
    opening_deg = _OPENING * smallest_angle_deg(data.positions_mm, data.wavelength_mm)
    mask_db = upper_mask_db(data, opening_deg)
    # The directions are symmetric about the wanted wave.
    step_deg = min(data.beam.width_deg, opening_deg) / _DIRECTIONS_PER_BEAM
    first, last = np.trunc(data.directions_deg[[0, -1]] / step_deg)
    directions_deg = np.arange(first, last + 1) * step_deg
    limit = 10 ** (np.interp(directions_deg, data.directions_deg, mask_db) / 20)
    limit[np.abs(directions_deg) < opening_deg] = np.inf
    steering = data.steering(directions_deg)

    weights = uniform_weights(data)
    block = max(16, _BLOCK_VALUES // len(directions_deg))
    for start in range(0, len(weights), block):
        rows = slice(start, start + block)
        element = np.sqrt(pattern_power_at(data, data.average, data.directions_deg[rows, None] - directions_deg))
        wanted = np.maximum(np.abs(data.average[rows]), data.noise_power**0.5)[:, None]
        weights[rows] = _project(weights[rows], element / wanted, steering, limit)

    weights = _no_worse_than_uniform(data, weights)
    curves = {"mask_db": (mask_db, "Upper limit of the array pattern where the beam looks at each angle")}
    return Estimate(weighted(data.cuts, weights), weights, curves=curves)


def upper_mask_db(data: Prepared, opening_deg: float) -> Reals:
    """Section II-C, for the direction in which the beam looks at each angle. 0 dB marks the opening."""
    interference_db = to_db(np.sqrt(smoothed(data, spread_power(data.cuts), 1.0)))
    mask_db = _MASK_DB - np.maximum(interference_db - _INTERFERENCE_FLOOR_DB, 0)
    return np.where(np.abs(data.directions_deg) < opening_deg, 0.0, mask_db)


def _project(weights: Complexes, element: Reals, steering: Complexes, limit: Reals) -> Complexes:
    """Eqs. (4) to (6) for many angles at once.

    G = diag(element) · steeringᵀ, so clipping |Gw| to the limit is clipping the array factor to
    limit / element, and the element's phase drops out. Eq. (5) keeps the phase of what it clips.
    """
    count = len(steering)
    element_power = element**2
    pairs = (steering.conj()[:, None] * steering[None]).reshape(count**2, -1)
    normal = (element_power @ pairs.T).reshape(-1, count, count)
    loading = 1e-12 * np.einsum("ann->a", normal).real  # few directions can leave GᴴG singular
    inverse = np.linalg.inv(normal + loading[:, None, None] * np.eye(count))
    allowed = limit / np.maximum(element, 1e-12)
    back = np.ascontiguousarray(steering.conj().T)
    for _ in range(STEPS):
        factor = weights @ steering
        share = np.abs(factor)
        np.maximum(share, 1e-30, out=share)
        np.divide(allowed, share, out=share)
        np.minimum(share, 1.0, out=share)
        share *= element_power
        factor *= share
        weights = (inverse @ (factor @ back)[..., None])[..., 0]
        weights /= weights.sum(axis=1, keepdims=True)
    return weights


def _no_worse_than_uniform(data: Prepared, weights: Complexes) -> Complexes:
    """Move from uniform weights towards `weights` only as far as the predicted error falls.

    A mask that cannot be met makes the weights grow without limit.
    """
    plain = uniform_weights(data)
    change = np.where(np.isfinite(weights), weights - plain, 0)
    covariance = error_covariance(data)
    slope = np.einsum("am,amn,an->a", change, covariance, plain.conj()).real
    curvature = np.maximum(predicted_error_power(change, covariance), 1e-300)
    return np.asarray(plain + np.clip(-slope / curvature, 0, 1)[:, None] * change)
