"""What every reader yields, the options that guide it, and putting its samples together as cuts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from catrlab.config.probe import LEAST_POINTS
from catrlab.errors import FileError
from catrlab.patterns import Complexes, Cut, CutSet, Flags, Reals
from catrlab.wording import listed

MAX_INPUT_BYTES = 300_000_000
MAX_POSITIONS = 1000
ONE_ANGLE_DEG = 0.1  # read-backs this close are of a rotator that stands still
_SAME_POSITION_MM = 0.02  # read-backs this close belong to one cut
_TOLERATED_REPEATS = 0.1
_FEWEST_STOPS = 5  # of a stage that follows the angle

_Rows = NDArray[np.intp]


@dataclass(frozen=True)
class ImportOptions:
    """What the user says where the files do not. Columns are given by name, or by number from 1."""

    positions_mm: Sequence[float] = ()
    frequencies_ghz: Sequence[float] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, float | str] = field(default_factory=dict)
    decimal: str | None = None
    pattern: str | None = None
    parameter: str | None = None
    phi_deg: float | None = None
    component: int | None = None
    near_field_angles: bool = False
    all_planes: bool = False
    same_sweep: bool = False


@dataclass(frozen=True)
class UnnamedLength:
    """A column of a table, and its one value."""

    title: str
    number: int
    length_mm: float


@dataclass(eq=False)
class Samples:
    """One file's values, one a row. A coordinate that the file does not hold is `None`.

    `channels` holds indices into `parts.CHANNELS`. `co_component` is set where one of two components was chosen.
    `unit_v` is what a value of 1 stands for, where the file gives a unit such as mV. `unnamed_length` is a
    constant column that may be the position.
    """

    values: Complexes
    frequencies_hz: Reals | None = None
    positions_mm: Reals | None = None
    angles_deg: Reals | None = None
    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    planes_deg: Reals | None = None
    channels: Reals | None = None
    co_component: int | None = None
    unit_v: float = 1.0
    unnamed_length: UnnamedLength | None = None

    def rows(self, chosen: Flags | NDArray[np.intp] | slice) -> Self:
        arrays = {name: each[chosen] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **cast(dict[str, Any], arrays))


def frequency_columns(frequencies_hz: Reals) -> tuple[Reals, NDArray[np.intp]]:
    """The different frequencies, and the index of each row's among them."""
    unique_hz, columns = np.unique(np.round(frequencies_hz, 2), return_inverse=True)
    if unique_hz[0] <= 0 or unique_hz[-1] > 1e13:
        raise FileError(
            f"The frequencies, {listed(unique_hz / 1e9)} GHz, are not all between 0 and 10 THz. "
            "If the unit is wrong, give it with --unit frequency=Hz (or kHz, MHz, GHz)."
        )
    return unique_hz, columns


def as_cuts(
    frequencies_hz: Reals, positions_mm: Reals, angles_deg: Reals, values: Complexes
) -> tuple[CutSet, list[str]]:
    """Rows in any order as cuts, with warnings."""
    unique_hz, columns = frequency_columns(frequencies_hz)
    if np.abs(angles_deg).max() > 720:
        raise FileError(f"The angles reach {np.abs(angles_deg).max():g}°. Check their column and its unit.")
    order = np.argsort(positions_mm, kind="stable")
    groups = np.split(order, 1 + np.flatnonzero(np.diff(positions_mm[order]) > _SAME_POSITION_MM))
    if pair := _fixed_and_moving(groups, positions_mm, angles_deg):
        groups = pair
    elif len(groups) > MAX_POSITIONS or max(np.ptp(positions_mm[rows]) for rows in groups) > 5 * _SAME_POSITION_MM:
        raise FileError(
            "The position changes from row to row, so the rows do not form cuts. Check the position's column "
            "and its unit (--column position=NAME, --unit position=mm)."
        )
    if len(groups) > 2 and all(np.ptp(angles_deg[rows]) == 0 for rows in groups):
        raise FileError(
            f"There are {len(groups)} positions of one angle each, which are no cuts. Check the columns of the angle "
            "and the position (--column angle=NAME, --column position=none), or the pattern. A probe scan needs "
            f"{LEAST_POINTS} positions or more, all at one angle."
        )
    cuts, warnings = list[Cut](), []
    for rows in groups:
        position_mm, is_moving = float(np.median(positions_mm[rows])), bool(pair) and rows is groups[1]
        if is_moving:  # named by its furthest position, as in a config
            position_mm = float(max(positions_mm[rows], key=lambda each: abs(each - cuts[0].position_mm)))
        counts = np.bincount(columns[rows], minlength=len(unique_hz))
        if counts.min() != counts.max():
            raise FileError(
                f"At {position_mm:g} mm there are {counts.max()} angles at {unique_hz[counts.argmax()] / 1e9:.10g} GHz "
                f"but {counts.min()} at {unique_hz[counts.argmin()] / 1e9:.10g} GHz. Every frequency needs as many; "
                "add the missing rows, or choose frequencies with --frequency-ghz."
            )
        grid = rows[np.lexsort((angles_deg[rows], columns[rows]))].reshape(len(unique_hz), -1).T
        angles = angles_deg[grid]
        repeats = np.flatnonzero((np.diff(angles, axis=0) == 0).any(axis=1))
        if len(repeats) > _TOLERATED_REPEATS * len(angles):
            raise FileError(
                f"The position {position_mm:g} mm is repeated: it has the angle {angles[repeats[0], 0]:g}° and others "
                "more than once. Give each cut its own position, or choose rows with --where COLUMN=VALUE."
            )
        if len(repeats):
            warnings.append(
                f"At {position_mm:g} mm, {len(repeats)} angles occur twice, the first at {angles[repeats[0], 0]:g}°. "
                "All rows are kept, and a correction averages them."
            )
        own_deg = angles[:, 0] if (angles == angles[:, :1]).all() else angles
        cuts.append(Cut(position_mm, own_deg, values[grid], positions_mm[grid[:, 0]] if is_moving else None))
    return CutSet(unique_hz, tuple(cuts)), warnings


def _fixed_and_moving(groups: list[_Rows], positions_mm: Reals, angles_deg: Reals) -> list[_Rows]:
    """The rows of a virtual array's two cuts: half at one position, and half over the same angles at many. Or none."""
    fixed = max(groups, key=len)
    if 2 * len(fixed) != len(positions_mm) or np.ptp(positions_mm[fixed]) > 5 * _SAME_POSITION_MM:
        return []
    moving = np.concatenate([rows for rows in groups if rows is not fixed])
    apart_deg = np.abs(np.sort(angles_deg[fixed]) - np.sort(angles_deg[moving])).max()
    has_many = len(groups) > _FEWEST_STOPS
    return [fixed, moving] if has_many and apart_deg < 0.02 * np.ptp(angles_deg[fixed]) else []
