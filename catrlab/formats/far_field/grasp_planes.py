"""Fitting cuts to a .cut file, which has even angles, and one set of them for both channels of a plane."""

from collections.abc import Mapping

import numpy as np

from catrlab.correction.preparation.angles import in_order, lowest_angle_deg
from catrlab.correction.preparation.interpolation import resample
from catrlab.errors import FileError
from catrlab.formats.far_field.grasp import GraspPlane
from catrlab.parts import Channel, Part, planes_of
from catrlab.patterns import Complexes, Cut, Reals

_EVEN_WITHIN = 1e-4  # of a step


def grasp_planes(cuts: Mapping[Part, Cut]) -> tuple[list[GraspPlane], bool]:
    """The planes, with zeros for a channel that is not there, and whether any had to be resampled."""
    planes, is_resampled = [], False
    for plane_deg in planes_of(cuts):
        channels = {part.channel: cuts[part] for part in sorted(cuts) if part.plane_deg == plane_deg}
        as_read = _as_read(channels)
        angles_deg, values = as_read or _resampled(channels)
        is_resampled |= as_read is None
        zeros = np.zeros_like(next(iter(values.values())))
        planes.append(GraspPlane(plane_deg, angles_deg, values.get("co", zeros), values.get("cross", zeros)))
    return planes, is_resampled


def _as_read(channels: Mapping[Channel, Cut]) -> tuple[Reals, dict[Channel, Complexes]] | None:
    """The values in order of angle, if all channels are on one even grid."""
    first_deg = next(iter(channels.values())).angles_deg
    even = np.linspace(first_deg.min(), first_deg.max(), len(first_deg))
    for cut in channels.values():
        if cut.angles_deg.shape != even.shape:
            return None
        if np.abs(np.sort(cut.angles_deg) - even).max() > _EVEN_WITHIN * np.ptp(even) / len(even):
            return None
    return even, {channel: cut.values[np.argsort(cut.angles_deg)] for channel, cut in channels.items()}


def _resampled(channels: Mapping[Channel, Cut]) -> tuple[Reals, dict[Channel, Complexes]]:
    """The values on an even grid over the angles that all channels and frequencies share."""
    first = next(iter(channels.values()))
    lowest_deg = lowest_angle_deg(first.angles_at(0), first.values[:, 0])
    columns = {
        channel: [in_order(cut.angles_at(index), values, lowest_deg) for index, values in enumerate(cut.values.T)]
        for channel, cut in channels.items()
    }
    spans = [angles_deg for each in columns.values() for angles_deg, _ in each]
    low_deg, high_deg = max(each[0] for each in spans), min(each[-1] for each in spans)
    steps = [np.diff(each[0][0]) for each in columns.values()]
    if high_deg <= low_deg or any(each.max() > 3 * np.median(each) for each in steps):
        raise FileError(f"The angles at {first.position_mm:g} mm are too uneven for a .cut file. Export CSV or .mat.")
    even = np.linspace(low_deg, high_deg, 1 + max(map(len, steps)))
    return even, {name: np.stack([resample(*c, even) for c in each], axis=1) for name, each in columns.items()}
