"""Sorting samples by plane and channel, and putting each part together as cuts."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from catrlab.errors import FileError
from catrlab.formats.samples import Samples, as_cuts
from catrlab.parts import CHANNELS, SAME_PLANE_DEG, Part
from catrlab.patterns import CutSet, Reals
from catrlab.wording import listed

MAX_PLANES = 360


def rows_by_part(samples: Samples) -> dict[Part, NDArray[np.intp] | slice]:
    """In order of plane, with the co-polar channel first."""
    if samples.planes_deg is None and samples.channels is None:
        return {Part(): slice(None)}
    zeros = np.zeros(len(samples.values))
    planes_deg, channels = (zeros if each is None else each for each in (samples.planes_deg, samples.channels))
    order = np.argsort(planes_deg, kind="stable")
    planes = np.split(order, 1 + np.flatnonzero(np.diff(planes_deg[order]) > SAME_PLANE_DEG))
    is_blurred = max(np.ptp(planes_deg[rows]) for rows in planes) > 5 * SAME_PLANE_DEG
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
    by_part, parts, warnings = rows_by_part(samples), {}, []
    for part, rows in by_part.items():
        label = f"{str(part).capitalize()}: " * (len(by_part) > 1)
        frequencies_hz, positions_mm, angles_deg = (each[rows] for each in columns if each is not None)
        try:
            parts[part], more = as_cuts(frequencies_hz, positions_mm, angles_deg, samples.values[rows])
        except FileError as error:
            raise FileError(f"{label}{error}") from None
        warnings += [label + each for each in more]
    (first, band_hz), *others = ((part, each.frequencies_hz) for part, each in parts.items())
    for part, own_hz in others:
        if not np.array_equal(own_hz, band_hz):
            raise FileError(
                f"The frequencies differ: {first} has {listed(band_hz / 1e9)} GHz, and {part} has "
                f"{listed(own_hz / 1e9)} GHz. Choose those that all have with --frequency-ghz."
            )
    return parts, warnings


def require_same_sweeps(parts: Mapping[Part, CutSet]) -> None:
    """Channels of one sweep have the same positions and angles."""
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
