"""The virtual array of Burnside and Gupta: two positions, weighted for a null where the main beam points.

    F = (a₂ P₁ − a₁ P₂) / (a₂ − a₁),    a_n = exp(j k x_n sin α)

W. D. Burnside and I. J. Gupta, "A method to reduce stray signal errors in antenna pattern measurements", IEEE Trans.
Antennas Propag. 42(3), 399-405, 1994.
"""

import numpy as np

from catrlab.correction.estimate import Estimate, uniform_weights, weighted
from catrlab.correction.methods.two_cut_track import LEAST_CONTRAST
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared

# Chosen by judgement, small enough only to break ties.
_OFF_CENTRE_WEIGHT = 1e-3  # of a pair's distance from the middle, relative to its separation
_SEPARATION_WEIGHT = 1e-4  # of that separation as a share of the travel, relative to the contrast |a₁ − a₂|


def virtual_array(data: Prepared, options: Options) -> Estimate:
    """At each angle, use the stored pair of positions that is nearest to half a fringe apart."""
    steering = data.steering(data.directions_deg).T
    firsts, seconds = np.triu_indices(len(data.cuts), 1)
    contrast = np.abs(steering[:, firsts] - steering[:, seconds])
    # Among equal pairs take the closest, whose null is widest, and then the most central.
    x_mm = data.positions_mm - data.positions_mm.mean()
    cost = x_mm[seconds] - x_mm[firsts] + _OFF_CENTRE_WEIGHT * np.abs(x_mm[seconds] + x_mm[firsts])
    score = contrast - _SEPARATION_WEIGHT * cost / np.ptp(x_mm)
    best = score >= score.max(axis=1, keepdims=True) - 1e-12
    doubtful = contrast.max(axis=1) < LEAST_CONTRAST

    weights = uniform_weights(data) * doubtful[:, None]
    rows, pairs = np.nonzero(best & ~doubtful[:, None])
    first, second = steering[rows, firsts[pairs]], steering[rows, seconds[pairs]]
    share = 1 / (best.sum(axis=1)[rows] * (second - first))  # mirror-image pairs count equally
    np.add.at(weights, (rows, firsts[pairs]), second * share)
    np.add.at(weights, (rows, seconds[pairs]), -first * share)
    return Estimate(weighted(data.cuts, weights), weights, doubtful=doubtful)
