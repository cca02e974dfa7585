"""Bringing cuts onto one even, ascending grid of angles, whatever their order and their 0/360 seam."""

import numpy as np

from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Cut, Reals

# Chosen by judgement.
MIN_ANGLES = 12  # distinct angles in a cut
_MAX_GRID = 200_000  # angles in the common grid; more suggests a wrong angle column
_GAP_RATIO = 2.5  # a gap this many times the other steps is where the cut ends
_SEAM_CLEARANCE_DEG = 90  # a beam this far from both ends of a full turn leaves the seam as it is
_MIDDLE_MARGIN_DEG = 135  # from each end of a full turn to its middle sector
_RIVAL_LEVEL = 0.7  # amplitude in that sector, relative to the peak, that also leaves the seam as it is
_EVEN_STEP_RATIO = 0.2  # smallest over largest step, above which no duplicates are looked for
_DUPLICATE_STEP = 0.1  # share of the neighbouring steps below which two angles are merged
_ROUNDING_TOLERANCE = 0.01  # relative change allowed in rounding the step to two digits
_MAX_OVERHANG = 0.3  # steps by which the grid may extend past the measured angles
_FINE_QUANTILE = 0.25  # of the steps, taken as typical of the finest part of a cut
_SHORTEST_STEP = 0.25  # relative to that, for a step to enter the mean
_LONGEST_STEP = 1.9  # likewise; just under the double step that a missing point leaves


def lowest_angle_deg(angles_deg: Reals, values: Complexes) -> float:
    """The angle of the 360° seam, placed so that the cut is in one piece and its beam is away from the ends.

    The user's numbers are kept wherever they allow that.
    """
    on_circle = np.unique(np.mod(angles_deg, 360))
    gaps = np.diff(on_circle, append=on_circle[0] + 360)
    low, high = float(angles_deg.min()), float(angles_deg.max())
    outside = 360 - (high - low)
    if len(gaps) < 3 or gaps.max() > _GAP_RATIO * np.sort(gaps)[-2]:
        if outside >= gaps.max() - 1e-9:
            return low - outside / 2
        return float(on_circle[gaps.argmax()] + gaps.max() / 2) % 360 - 360
    beam = float(angles_deg[np.abs(values).argmax()])
    # Where the level in the middle is about as high, as for a dipole, no other seam would be better.
    middle = np.abs(values[(low + _MIDDLE_MARGIN_DEG <= angles_deg) & (angles_deg <= high - _MIDDLE_MARGIN_DEG)]).max(
        initial=0
    )
    if (
        outside >= _GAP_RATIO * np.median(gaps)
        or low + _SEAM_CLEARANCE_DEG <= beam <= high - _SEAM_CLEARANCE_DEG
        or middle > _RIVAL_LEVEL * np.abs(values).max()
    ):
        return low - max(outside, float(np.median(gaps))) / 2
    return 90 * round(((beam + 180) % 360 - 180) / 90) - 180 - float(np.median(gaps)) / 2


def unwrapped(angles_deg: Reals, lowest_deg: float) -> Reals:
    """The angles, moved by whole turns into the turn that starts at `lowest_deg`."""
    return np.asarray(angles_deg - 360 * np.floor((angles_deg - lowest_deg) / 360))


def in_order(angles_deg: Reals, values: Complexes, lowest_deg: float) -> tuple[Reals, Complexes]:
    """Ascending samples. Near-duplicates are averaged, since a spline through both would magnify noise."""
    angles_deg = unwrapped(angles_deg, lowest_deg)
    order = np.argsort(angles_deg, kind="stable")
    angles_deg, values = angles_deg[order], values[order]
    steps = np.diff(angles_deg)
    if len(steps) < 2 or steps.min() > _EVEN_STEP_RATIO * steps.max():
        return angles_deg, values
    neighbours = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    close = (steps < 1e-9) | (steps < _DUPLICATE_STEP * np.minimum(neighbours, np.median(steps)))
    starts = np.flatnonzero(np.append(True, ~close))
    counts = np.diff(starts, append=len(angles_deg))
    means: Complexes = np.add.reduceat(values, starts) * (1 / counts).astype(complex)
    return np.add.reduceat(angles_deg, starts) / counts, means


def common_grid(cuts: tuple[Cut, ...], lowest_deg: float) -> Reals:
    """An even grid over the angles that every cut covers."""
    middle = cuts[0].values.shape[1] // 2
    each = [in_order(cut.angles_at(middle), cut.values[:, middle], lowest_deg)[0] for cut in cuts]
    for cut, angles_deg in zip(cuts, each, strict=True):
        if len(angles_deg) < MIN_ANGLES:
            raise CorrectionError(
                f"The cut at {cut.position_mm:g} mm has only {len(angles_deg)} different angles; "
                f"a correction needs at least {MIN_ANGLES}."
            )
    low, high = max(a[0] for a in each), min(a[-1] for a in each)
    step = _usual_step_deg(np.concatenate([np.diff(a) for a in each]))
    if high - low < (MIN_ANGLES - 1.5) * step:
        raise CorrectionError("The cuts share too few angles. Measure the same span at every position.")
    if (high - low) / step > _MAX_GRID:
        raise CorrectionError(f"The cuts span more than {_MAX_GRID} of their steps. Check the angle column.")

    first = each[0]
    even = np.linspace(first[0], first[-1], len(first))
    if all(len(a) == len(even) and np.abs(a - even).max() < 1e-6 * step for a in each):
        return even
    # Read-back angles scatter about round numbers; the user expects those back.
    rounded = float(f"{step:.2g}")
    step = rounded if abs(rounded / step - 1) < _ROUNDING_TOLERANCE else step
    return np.round(np.arange(np.ceil(low / step - _MAX_OVERHANG), np.floor(high / step + _MAX_OVERHANG) + 1) * step, 9)


def _usual_step_deg(steps: Reals) -> float:
    """The mean step of the finest part. Scatter must average out, while holes and coarser parts are left out."""
    fine = np.quantile(steps, _FINE_QUANTILE)
    return float(steps[(steps > _SHORTEST_STEP * fine) & (steps < _LONGEST_STEP * fine)].mean())
