"""Whether the antenna still points as it did before a resume. Its peak is too flat to tell, so use its flanks."""

from dataclasses import dataclass

import numpy as np

from catrlab.patterns import Reals

_LOWEST = 0.3  # of the cut's highest level; lower down, a null or a stray signal bends the slope


@dataclass(frozen=True, eq=False)
class Flanks:
    """The steepest rising, the highest and the steepest falling point of a stored cut, in order of their index."""

    indices: list[int]
    levels: Reals
    slopes_per_deg: Reals

    def shift_deg(self, levels: Reals, noise: float) -> tuple[float, float]:
        """How much further on the pattern lies, given these points' new levels, and the doubt from the noise."""
        inverse = np.linalg.pinv(np.stack([self.levels, -self.slopes_per_deg], axis=1))
        gain, shift = inverse @ levels
        return float(shift / gain), float(noise * np.linalg.norm(inverse[1]) / gain)


def find_flanks(angles_deg: Reals, levels: Reals) -> Flanks | None:
    """From a cut with NaN where it is not measured; `None` if it has too few points."""
    slopes = np.full(len(levels), np.nan)
    slopes[1:-1] = (levels[2:] - levels[:-2]) / (angles_deg[2:] - angles_deg[:-2])
    usable = np.flatnonzero(np.isfinite(slopes) & (levels > _LOWEST * np.nanmax(levels)))
    if len(usable) < 3:
        return None
    indices = sorted({int(usable[each[usable].argmax()]) for each in (slopes, levels, -slopes)})
    return Flanks(indices, levels[indices], slopes[indices]) if len(indices) > 1 else None
