"""The virtual array of Burnside and Gupta: two positions, with a null where the main beam looks."""

import numpy as np

from catrlab.correction.estimate import Estimate, uniform_weights, weighted
from catrlab.correction.methods.two_cut_track import LEAST_CONTRAST
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared


def virtual_array(data: Prepared, options: Options) -> Estimate:
    """At each angle, use the stored pair of positions that is nearest to half a fringe apart."""
    steering = data.steering(data.directions_deg).T
    firsts, seconds = np.triu_indices(len(data.cuts), 1)
    contrast = np.abs(steering[:, firsts] - steering[:, seconds])
    # Among equal pairs take the closest, whose null is widest, and then the most central.
    x_mm = data.positions_mm - data.positions_mm.mean()
    cost = x_mm[seconds] - x_mm[firsts] + 1e-3 * np.abs(x_mm[seconds] + x_mm[firsts])
    score = contrast - 1e-4 * cost / np.ptp(x_mm)
    best = score >= score.max(axis=1, keepdims=True) - 1e-12
    doubtful = contrast.max(axis=1) < LEAST_CONTRAST

    weights = uniform_weights(data) * doubtful[:, None]
    rows, pairs = np.nonzero(best & ~doubtful[:, None])
    first, second = steering[rows, firsts[pairs]], steering[rows, seconds[pairs]]
    share = 1 / (best.sum(axis=1)[rows] * (second - first))  # mirror-image pairs count equally
    np.add.at(weights, (rows, firsts[pairs]), second * share)
    np.add.at(weights, (rows, seconds[pairs]), -first * share)
    return Estimate(weighted(data.cuts, weights), weights, doubtful=doubtful)
