"""Bringing cuts onto one even, ascending grid of angles, whatever their order and their 0/360 seam."""

import numpy as np

from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Cut, Reals

MIN_ANGLES = 12
_MAX_GRID = 200_000


def lowest_angle_deg(angles_deg: Reals, values: Complexes) -> float:
    """Where to open the circle, so that the cut is in one piece and its beam is away from the ends.

    The user's numbers are kept wherever they allow that.
    """
    on_circle = np.unique(np.mod(angles_deg, 360))
    gaps = np.diff(on_circle, append=on_circle[0] + 360)
    low, high = float(angles_deg.min()), float(angles_deg.max())
    outside = 360 - (high - low)
    if len(gaps) < 3 or gaps.max() > 2.5 * np.sort(gaps)[-2]:
        if outside >= gaps.max() - 1e-9:
            return low - outside / 2
        return float(on_circle[gaps.argmax()] + gaps.max() / 2) % 360 - 360
    beam = float(angles_deg[np.abs(values).argmax()])
    # Where the level in the middle is about as high, as for a dipole, no other seam would be better.
    middle = np.abs(values[(low + 135 <= angles_deg) & (angles_deg <= high - 135)]).max(initial=0)
    if outside >= 2.5 * np.median(gaps) or low + 90 <= beam <= high - 90 or middle > 0.7 * np.abs(values).max():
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
    if len(steps) < 2 or steps.min() > 0.2 * steps.max():
        return angles_deg, values
    neighbours = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    close = (steps < 1e-9) | (steps < 0.1 * np.minimum(neighbours, np.median(steps)))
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
    step = rounded if abs(rounded / step - 1) < 0.01 else step
    return np.round(np.arange(np.ceil(low / step - 0.3), np.floor(high / step + 0.3) + 1) * step, 9)


def _usual_step_deg(steps: Reals) -> float:
    """The mean step of the finest part. Scatter must average out, while holes and coarser parts are left out."""
    fine = np.quantile(steps, 0.25)
    return float(steps[(steps > 0.25 * fine) & (steps < 1.9 * fine)].mean())
