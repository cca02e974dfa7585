"""The NAPC of van Norel and Vokurka: one stray wave turns the values on a circle about the true one."""

import numpy as np

from catrlab.correction.estimate import Estimate
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared
from catrlab.errors import CorrectionError

_SHORTEST_ARC_RAD = np.pi / 2
_WORST_FIT = 0.25  # rms distance from the circle, in radii


def circle_fit(data: Prepared, options: Options) -> Estimate:
    """The centre of Kåsa's least-squares circle. Short arcs and poor fits get the mean, and are flagged."""
    if len(data.cuts) < 3:
        raise CorrectionError("circle-fit needs at least three positions. Try --method mvdr.")
    points = (data.cuts - data.average).T
    design = 2 * np.stack([points.real, points.imag], axis=2)
    squares = np.abs(points) ** 2
    solved = (np.linalg.pinv(design) @ (squares - squares.mean(axis=1, keepdims=True))[..., None])[..., 0]
    centres = solved[:, 0] + 1j * solved[:, 1]

    spokes = points - centres[:, None]
    bearings = np.sort(np.angle(spokes), axis=1)
    arc_rad = 2 * np.pi - np.diff(bearings, append=bearings[:, :1] + 2 * np.pi, axis=1).max(axis=1)
    radii = np.abs(spokes)
    failed = (arc_rad < _SHORTEST_ARC_RAD) | (radii.std(axis=1) > _WORST_FIT * radii.mean(axis=1))
    only_noise = squares.mean(axis=1) < 4 * data.noise_power
    return Estimate(data.average + np.where(failed | only_noise, 0, centres), doubtful=failed & ~only_noise)
