"""The novel antenna pattern comparison (NAPC) of van Norel and Vokurka [1].

With one stray wave, the values P_n at an angle lie on a circle about the true value F. Kåsa's fit [2] finds it by
minimising Σ (|P_n − F|² − r²)², which is a linear least-squares problem.

[1] J. van Norel and V. J. Vokurka, "Novel APC-methods for accurate pattern determination", Proc. 15th AMTA Meeting and
Symposium, 385-389, 1993.
[2] I. Kåsa, "A circle fitting procedure and its error analysis", IEEE Trans. Instrum. Meas. 25(1), 8-14, 1976.
"""

import numpy as np

from catrlab.correction.estimate import Estimate
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared
from catrlab.errors import CorrectionError

# Chosen by judgement.
_SHORTEST_ARC_RAD = np.pi / 2  # that the values must cover for the centre to be used
_WORST_FIT = 0.25  # largest rms distance from the circle, in radii
_MIN_STRAY_SNR = 4  # variance over the positions, in noise powers, below which the mean is used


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
    only_noise = squares.mean(axis=1) < _MIN_STRAY_SNR * data.noise_power
    return Estimate(data.average + np.where(failed | only_noise, 0, centres), doubtful=failed & ~only_noise)
