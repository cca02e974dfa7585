"""Keeping with a correction the load that it subtracted, so that nothing needs the load's own file again."""

import h5py
import numpy as np

from catrlab.campaign import schema
from catrlab.patterns import Cut, CutSet

GROUP = "loads"


def write_load(part: h5py.Group, method: str, sequence: int, load: CutSet | None) -> None:
    """Store a load, in place of that of an earlier correction by this method. Shorter cuts are padded with NaN."""
    if method in part.get(GROUP, ()):
        del part[GROUP][method]
    if load is None:
        return
    group = part.require_group(GROUP).create_group(method, track_order=True)
    group.attrs["sequence"] = sequence
    shape = len(load.cuts), max(len(cut.values) for cut in load.cuts), len(load.frequencies_hz)
    angles_deg, values = np.full(shape[:2], np.nan), np.full(shape, complex(np.nan, np.nan))
    for row, cut in enumerate(load.cuts):
        angles_deg[row, : len(cut.values)], values[row, : len(cut.values)] = cut.angles_deg, cut.values
    schema.add_axis(group, "load_position", load.positions_mm, "mm")
    schema.add_axis(group, "load_point", np.arange(shape[1], dtype="<i4"), "1")
    schema.add_axis(group, "frequency", load.frequencies_hz, "Hz")
    schema.add_array(group, "angle_deg", ("load_position", "load_point"), angles_deg, "Rotator angle as read back")
    schema.add_array(group, "value", ("load_position", "load_point", "frequency"), values, "Linear complex leakage")


def read_load(part: h5py.Group, method: str) -> CutSet | None:
    """None for a correction with no load, and for one by version 0.2, which kept only the load's path."""
    group = part.get(f"{GROUP}/{method}")
    if group is None or group.attrs["sequence"] != part["corrections"][method].attrs["sequence"]:
        return None
    rows = zip(group["load_position"][()].tolist(), group["angle_deg"][()], group["value"][()], strict=True)
    cuts = (Cut(x_mm, angles[np.isfinite(angles)], values[np.isfinite(angles)]) for x_mm, angles, values in rows)
    return CutSet(group["frequency"][()], tuple(cuts))
