"""The samples that every reader returns, and their assembly into cuts by plane and channel, or into a probe scan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from catrlab.config.probe_table import LEAST_POINTS, MOST_POINTS
from catrlab.errors import FileError
from catrlab.formats.messages import IMPORT_NAMES, REPEATED_ANGLES, ImportOptionError, OptionNames
from catrlab.messages import reworded
from catrlab.parts import CHANNELS, Part
from catrlab.patterns import Complexes, Cut, CutSet, Flags, Reals
from catrlab.tolerances import SAME_PLANE_DEG, SAME_POSITION_MM
from catrlab.wording import listed

# Limits and thresholds, all chosen by judgement.
MAX_INPUT_BYTES = 300_000_000
MAX_POSITIONS = 1000
MAX_PLANES = 360
MAX_LEVEL_DB = 400  # a higher level cannot be in dB
NEAR_FREQUENCY = 0.01  # relative: a frequency that the user gives matches a file's within this
ONE_ANGLE_DEG = 0.1  # read-back angles within this span come from a stationary rotator
_MAX_ANGLE_DEG = 720
_MAX_FREQUENCY_HZ = 1e13
_MAX_SCATTER = 5  # the span of one position's or plane's read-backs, in units of its tolerance
_MAX_REPEATED_SHARE = 0.1  # of a cut's angles, or of a probe scan's positions, that may occur twice
_SAME_STEP_SHARE = 0.1  # of a probe scan's usual step: positions closer than this are one
_FEWEST_STOPS = 5  # positions of the moving cut of a two-cut array
_SAME_ANGLES_SHARE = 0.02  # of the span: how far the angles of a two-cut array's cuts may differ
_ZERO_PHASE_ROWS = 20  # in more rows than this, a phase of exactly zero was not measured

_Rows = NDArray[np.intp]


@dataclass(frozen=True)
class ImportOptions:
    """The user's options. Columns are given by name, or by number from 1. `names` spells options in messages."""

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
    names: OptionNames = IMPORT_NAMES


@dataclass(frozen=True)
class UnnamedLength:
    """A constant column with a unit of length but no known title, which may be the position."""

    title: str
    number: int
    length_mm: float


@dataclass(eq=False)
class Samples:
    """One file's values, one a row. A coordinate that the file does not hold is `None`.

    `channels` holds indices into `parts.CHANNELS`. `co_component` is set where one of two components was chosen.
    `unit_v` is the volts per unit of `values`, if the file gives a unit such as mV.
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

    def rows(self, chosen: Flags | _Rows | slice) -> Self:
        arrays = {name: each[chosen] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **cast(dict[str, Any], arrays))


def has_zero_phase(values: Complexes) -> bool:
    """Whether the values are magnitudes that were padded with a phase of zero."""
    return len(values) > _ZERO_PHASE_ROWS and not values.imag.any() and bool((values.real >= 0).all())


def frequency_columns(frequencies_hz: Reals) -> tuple[Reals, NDArray[np.intp]]:
    """The different frequencies, and the index of each row's among them."""
    unique_hz, columns = np.unique(np.round(frequencies_hz, 2), return_inverse=True)
    if unique_hz[0] <= 0 or unique_hz[-1] > _MAX_FREQUENCY_HZ:
        raise ImportOptionError(
            f"The frequencies, {listed(unique_hz / 1e9)} GHz, are not all between 0 and 10 THz. "
            "If the unit is wrong, give it with --unit frequency=Hz (or kHz, MHz, GHz)."
        )
    return unique_hz, columns


def as_cuts(
    frequencies_hz: Reals, positions_mm: Reals, angles_deg: Reals, values: Complexes, names: OptionNames = IMPORT_NAMES
) -> tuple[CutSet, list[str]]:
    """Rows in any order as cuts, with warnings."""
    unique_hz, columns = frequency_columns(frequencies_hz)
    if np.abs(angles_deg).max() > _MAX_ANGLE_DEG:
        raise FileError(f"The angles reach {np.abs(angles_deg).max():g}°. Check their column and its unit.")
    order = np.argsort(positions_mm, kind="stable")
    groups = np.split(order, 1 + np.flatnonzero(np.diff(positions_mm[order]) > SAME_POSITION_MM))
    if pair := _fixed_and_moving(groups, positions_mm, angles_deg):
        groups = pair
    elif (
        len(groups) > MAX_POSITIONS
        or max(np.ptp(positions_mm[rows]) for rows in groups) > _MAX_SCATTER * SAME_POSITION_MM
    ):
        raise ImportOptionError(
            "The position changes from row to row, so the rows do not form cuts. Check the position's column "
            "and its unit (--column position=NAME, --unit position=mm)."
        )
    if len(groups) > 2 and all(np.ptp(angles_deg[rows]) == 0 for rows in groups):
        raise ImportOptionError(
            f"There are {len(groups)} positions of one angle each, which are no cuts. Check the columns of the angle "
            "and the position (--column angle=NAME, --column position=none), or the pattern. A probe scan needs "
            f"{LEAST_POINTS} positions or more, all at one angle."
        )
    cuts, warnings = list[Cut](), list[str]()
    for rows in groups:
        position_mm, is_moving = float(np.median(positions_mm[rows])), bool(pair) and rows is groups[1]
        if is_moving:  # named by its furthest position, as in a config
            position_mm = float(max(positions_mm[rows], key=lambda each: abs(each - cuts[0].position_mm)))
        counts = np.bincount(columns[rows], minlength=len(unique_hz))
        if counts.min() != counts.max():
            raise FileError(
                f"At {position_mm:g} mm there are {counts.max()} angles at {unique_hz[counts.argmax()] / 1e9:.10g} GHz "
                f"but {counts.min()} at {unique_hz[counts.argmin()] / 1e9:.10g} GHz. Every frequency needs as many; "
                f"add the missing rows, or choose frequencies with {names.frequency}."
            )
        grid = rows[np.lexsort((angles_deg[rows], columns[rows]))].reshape(len(unique_hz), -1).T
        angles = angles_deg[grid]
        repeats = np.flatnonzero((np.diff(angles, axis=0) == 0).any(axis=1))
        if len(repeats) > _MAX_REPEATED_SHARE * len(angles):
            raise FileError(
                f"The position {position_mm:g} mm is repeated: it has the angle {angles[repeats[0], 0]:g}° and others "
                f"more than once. Give each cut its own position, or choose rows with {names.where} COLUMN=VALUE."
            )
        if len(repeats):
            first_deg = float(angles[repeats[0], 0])
            warnings.append(REPEATED_ANGLES(position_mm=position_mm, count=len(repeats), first_deg=first_deg))
        own_deg = angles[:, 0] if (angles == angles[:, :1]).all() else angles
        cuts.append(Cut(position_mm, own_deg, values[grid], positions_mm[grid[:, 0]] if is_moving else None))
    return CutSet(unique_hz, tuple(cuts)), warnings


def _fixed_and_moving(groups: list[_Rows], positions_mm: Reals, angles_deg: Reals) -> list[_Rows]:
    """The rows of a two-cut array's fixed and moving cuts, which cover the same angles; empty if it is none."""
    fixed = max(groups, key=len)
    if 2 * len(fixed) != len(positions_mm) or np.ptp(positions_mm[fixed]) > _MAX_SCATTER * SAME_POSITION_MM:
        return []
    moving = np.concatenate([rows for rows in groups if rows is not fixed])
    apart_deg = np.abs(np.sort(angles_deg[fixed]) - np.sort(angles_deg[moving])).max()
    has_many = len(groups) > _FEWEST_STOPS
    return [fixed, moving] if has_many and apart_deg < _SAME_ANGLES_SHARE * np.ptp(angles_deg[fixed]) else []


def rows_by_part(samples: Samples) -> dict[Part, _Rows | slice]:
    """The rows of each plane and channel, in order of plane and with the co-polar channel first."""
    if samples.planes_deg is None and samples.channels is None:
        return {Part(): slice(None)}
    zeros = np.zeros(len(samples.values))
    planes_deg, channels = (zeros if each is None else each for each in (samples.planes_deg, samples.channels))
    order = np.argsort(planes_deg, kind="stable")
    planes = np.split(order, 1 + np.flatnonzero(np.diff(planes_deg[order]) > SAME_PLANE_DEG))
    is_blurred = max(np.ptp(planes_deg[rows]) for rows in planes) > _MAX_SCATTER * SAME_PLANE_DEG
    if len(planes) > MAX_PLANES or is_blurred or not np.abs(planes_deg).max() <= 360:
        raise FileError(f"The planes, {listed(np.unique(planes_deg))}°, are no set of planes. Check their column.")
    return {
        Part(round(float(np.median(planes_deg[rows])), 6) + 0.0, name): own
        for rows in planes
        for index, name in enumerate(CHANNELS)
        if len(own := np.sort(rows[channels[rows] == index]))
    }


def joined(files: Sequence[Samples]) -> Samples:
    """The rows of several files. A coordinate is in all of them, or in none."""

    def column(name: str) -> Reals | None:
        present = [each for each in (getattr(samples, name) for samples in files) if each is not None]
        if 0 < len(present) < len(files):
            raise FileError(f"Only some of the files give their {name.removesuffix('_deg')}. Give it in all or none.")
        return np.concatenate(present) if present else None

    if len({each.co_component for each in files} - {None}) > 1:
        raise FileError("The files differ in which component is the stronger. Name the co-polar one with --component.")
    has_one_unit = len({each.unit_v for each in files}) == 1
    return Samples(
        np.concatenate([each.values if has_one_unit else each.values * each.unit_v for each in files]),
        column("frequencies_hz"),
        column("positions_mm"),
        column("angles_deg"),
        planes_deg=column("planes_deg"),
        channels=column("channels"),
    )


def as_parts(samples: Samples) -> tuple[dict[Part, CutSet], list[str]]:
    """Rows in any order as the cuts of each plane and channel, with warnings."""
    columns = (samples.frequencies_hz, samples.positions_mm, samples.angles_deg)
    by_part, parts, warnings = rows_by_part(samples), {}, list[str]()
    for part, rows in by_part.items():
        label = f"{str(part).capitalize()}: " if len(by_part) > 1 else ""
        frequencies_hz, positions_mm, angles_deg = (each[rows] for each in columns if each is not None)
        try:
            parts[part], more = as_cuts(frequencies_hz, positions_mm, angles_deg, samples.values[rows])
        except FileError as error:
            raise type(error)(f"{label}{error}") from None
        warnings += [reworded(each, label + each) for each in more]
    (first, band_hz), *others = ((part, each.frequencies_hz) for part, each in parts.items())
    for part, own_hz in others:
        if not np.array_equal(own_hz, band_hz):
            raise FileError(
                f"The frequencies differ: {first} has {listed(band_hz / 1e9)} GHz, and {part} has "
                f"{listed(own_hz / 1e9)} GHz. Choose those that all have with --frequency-ghz."
            )
    return parts, warnings


def require_same_sweeps(parts: Mapping[Part, CutSet]) -> None:
    """Refuse channels that differ in positions or angles, and so cannot come from the same sweeps."""
    for part, cross in parts.items():
        co = parts.get(Part(part.plane_deg, "co"), cross)
        is_alike = len(co.cuts) == len(cross.cuts) and all(
            np.isclose(ours.position_mm, theirs.position_mm)
            and ours.angles_deg.shape == theirs.angles_deg.shape
            and np.allclose(ours.angles_deg, theirs.angles_deg)
            for ours, theirs in zip(co.cuts, cross.cuts, strict=True)
        )
        if not is_alike:
            raise FileError(
                f"In plane {part.plane_deg:g}° the channels differ in their positions or angles, so they are not "
                "from the same sweeps. Leave out --same-sweep."
            )


def has_many_positions(positions_mm: Reals | None) -> bool:
    return positions_mm is not None and len(np.unique(positions_mm.round(2))) >= LEAST_POINTS


def is_probe_scan(samples: Samples) -> bool:
    angles_deg = samples.angles_deg
    is_one_angle = angles_deg is not None and float(np.ptp(angles_deg)) <= ONE_ANGLE_DEG
    return is_one_angle and has_many_positions(samples.positions_mm)


def as_probe_scan(samples: Samples) -> CutSet:
    """Each position becomes a cut of one point. The rows may come in any order."""
    assert samples.frequencies_hz is not None and samples.positions_mm is not None and samples.angles_deg is not None
    if len(rows_by_part(samples)) > 1:
        raise FileError("A probe scan has one plane and one channel. Choose them with --where, as in channel=co.")
    frequencies_hz, columns = frequency_columns(samples.frequencies_hz)
    counts = np.bincount(columns)
    if counts.min() != counts.max():
        raise FileError(
            f"The probe scan has {counts.max()} positions at {frequencies_hz[counts.argmax()] / 1e9:.10g} GHz but "
            f"{counts.min()} at {frequencies_hz[counts.argmin()] / 1e9:.10g} GHz. Every frequency needs as many; add "
            "the missing rows, or choose frequencies with --frequency-ghz."
        )
    grid = np.lexsort((samples.positions_mm, columns)).reshape(len(frequencies_hz), -1).T
    positions_mm = samples.positions_mm[grid].mean(axis=1)
    steps_mm = np.diff(positions_mm)
    usual_mm = np.quantile(steps_mm[steps_mm > 0], 0.9)
    if (is_twin := steps_mm < _SAME_STEP_SHARE * usual_mm).mean() > _MAX_REPEATED_SHARE:
        raise FileError(
            f"The position {positions_mm[is_twin.argmax()]:g} mm and others occur more than once, and there is no "
            "changing angle. For a probe scan, choose one line or pass with --where COLUMN=VALUE. For cuts, name the "
            "angle with --column angle=NUMBER."
        )
    if np.ptp(samples.positions_mm[grid], axis=1).max() > _SAME_STEP_SHARE * usual_mm:
        raise FileError("The probe's positions differ between the frequencies. Choose one with --frequency-ghz.")
    if len(positions_mm) > MOST_POINTS:
        raise FileError(f"The probe scan has {len(positions_mm):,} positions, and the limit is {MOST_POINTS:,}.")
    cuts = zip(positions_mm.tolist(), samples.angles_deg[grid[:, :1]], samples.values[grid][:, None], strict=True)
    return CutSet(frequencies_hz, tuple(Cut(*each) for each in cuts))
