"""The error of a pattern against a known one."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from catrlab.patterns import Complexes, Flags, Reals, to_db

_LARGEST_SHIFT = 0.06  # of the half-power width, that passes as the range's alignment. Chosen by judgement
LEVEL_FLOOR_DB = -42.0  # from the peak; below it, an error in dB shows only null depths. Chosen by judgement


@dataclass(frozen=True, eq=False)
class Accuracy:
    """Errors in dB from the true peak, after one complex `gain` has matched the main beams.

    `level_db` is the largest error of the level where the truth is above -42 dB. `error` is linear,
    from the true peak, at every angle.
    """

    peak_db: float
    rms_db: float
    level_db: float
    gain: complex
    error: Reals


def accuracy(found: Complexes, true: Complexes, zone: Flags) -> Accuracy:
    """Compare two patterns on the same angles, over the angles in `zone`.

    The error is |g found - true|, where g = Σ found* true / Σ |found|² over the main beam, above -3 dB.
    """
    true = true / np.abs(true).max()
    beam = np.abs(true) > 0.7
    gain = complex(np.vdot(found[beam], true[beam]) / np.vdot(found[beam], found[beam]))
    error = np.abs(gain * found - true)
    level_db = np.abs(to_db(gain * found) - to_db(true))[zone & (to_db(true) > LEVEL_FLOOR_DB)]
    rms = np.sqrt(np.mean(error[zone] ** 2))
    return Accuracy(float(to_db(error[zone].max())), float(to_db(rms)), float(level_db.max(initial=0)), gain, error)


def pointing_shift_deg(found: Complexes, angles_deg: Reals, true_at: Callable[[Reals], Complexes]) -> float:
    """The small shift s that, with a complex gain g, minimises Σ |g found(α) − true(α + s)|² over the half-power beam.

    A tilt of the range's wave cannot be told from the antenna's pointing, so it is no error of the pattern.
    """
    from scipy.optimize import minimize_scalar

    level = np.abs(true_at(angles_deg))
    beam = level > level.max() / math.sqrt(2)

    def misfit(shift_deg: float) -> float:
        true = true_at(angles_deg[beam] + shift_deg)
        return float(
            np.linalg.norm(np.vdot(found[beam], true) / np.vdot(found[beam], found[beam]) * found[beam] - true)
        )

    reach_deg = _LARGEST_SHIFT * beam.sum() * float(np.median(np.diff(angles_deg)))
    return float(minimize_scalar(misfit, bounds=(-reach_deg, reach_deg), options={"xatol": 1e-5 * reach_deg}).x)
