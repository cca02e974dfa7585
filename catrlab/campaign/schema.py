"""The layout of a campaign file.

Every array is contiguous and filled when the file is made. Storing a point therefore changes no HDF5
metadata and needs no new disk space, so neither a kill nor a full disk can break the file.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Literal

import h5py
import numpy as np
from numpy.typing import NDArray

from catrlab.config.table import parse_toml
from catrlab.parts import Part
from catrlab.patterns import Kind, Reals, ScanName, scan_name
from catrlab.version import __version__

FORMAT = "catrlab-campaign"
FORMAT_VERSION = 2
NO_CHECKSUM = -1
BY_HAND = "none"  # the driver of a roll or a feed that has no motor
FIRST_LOG_ROWS = 128  # the room that a log starts with. Chosen by judgement
MESSAGE_BYTES = 480  # the fixed width of an event's message in the file
ANGLE_BY_FREQUENCY = "angle_by_frequency_deg"  # only where imported frequencies were measured at different angles

# A correction has a grid and positions of its own, and xarray lets no group reuse its parent's names for those.
CORRECTION_AXES = {"position": "cut_position", "angle": "grid_angle", "frequency": "frequency"}

Origin = Literal["measured", "emulated", "dry-run", "imported"]

# name: (type, value until it is written, description)
POINT_FIELDS: dict[str, tuple[str, Any, str]] = {
    "position_readback_mm": ("<f8", np.nan, "Stage position as read back"),
    "angle_readback_deg": ("<f8", np.nan, "Rotator angle as read back, at the middle of the sweep"),
    "angle_rate_deg_per_s": ("<f8", np.nan, "Speed of the rotator during the sweep"),
    "time_s": ("<f8", np.nan, "Range time at the middle of the sweep"),
    "session": ("<i4", -1, "0 for the first run, then one more for each resume"),
    "done": ("<i1", 0, "1 once everything else of the point is stored"),
}
# A row of a log counts once its time is written, which is why the time comes last.
LOGS: dict[str, dict[str, tuple[str, Any]]] = {
    "events": {
        "utc": ("S32", b""),
        "kind": ("S16", b""),
        "message": (f"S{MESSAGE_BYTES}", b""),
        "time_s": ("<f8", np.nan),
    },
    "references": {
        "value": ("<c16", complex(np.nan, np.nan)),
        "position_index": ("<i4", -1),
        "angle_index": ("<i4", -1),
        "session": ("<i4", -1),
        "time_s": ("<f8", np.nan),
    },
    "superseded": {
        "value": ("<c16", complex(np.nan, np.nan)),
        "position_index": ("<i4", -1),
        "angle_index": ("<i4", -1),
        **{name: (kind, blank) for name, (kind, blank, _) in POINT_FIELDS.items() if name != "done"},
    },
}


@dataclass(frozen=True, eq=False)
class Header:
    """All that is known of a campaign before its first point.

    `same_sweep` says that a plane's two channels come from one sweep.
    A probe scan has one angle, so that each of its many positions holds a single point.
    A virtual array has two cuts, and in the second the stage follows the angle towards its planned position.
    """

    origin: Origin
    positions_mm: Reals
    angles_deg: Reals
    frequencies_hz: Reals
    sample_offsets_s: Reals
    title: str = ""
    operator: str = ""
    notes: str = ""
    config_text: str = ""
    descriptions: Mapping[str, str] = field(default_factory=dict)
    instruments: Mapping[str, Any] = field(default_factory=dict)
    software_version: str = __version__
    created_utc: str = field(default_factory=lambda: utc_now())
    parts: tuple[Part, ...] = (Part(),)
    same_sweep: bool = False
    kind: Kind = "pattern"

    @property
    def simulated(self) -> bool:
        return self.origin in ("emulated", "dry-run")

    @cached_property
    def config(self) -> dict[str, Any]:
        """The tables of the stored config, unchecked; empty for an import."""
        return parse_toml(self.config_text, "the stored config")

    @property
    def scan_name(self) -> ScanName:
        return scan_name(self.kind, is_load=bool(self.config.get("antenna", {}).get("load")))

    def group_of(self, part: Part) -> str:
        """Where a part is stored: in the root, if it is the only one."""
        return "/" if len(self.parts) == 1 else f"/plane_{part.plane_deg:z.12g}/{part.channel}"

    def plane_of(self, part: Part) -> list[Part]:
        """The parts that are corrected together with this one, itself included."""
        return [each for each in self.parts if each.plane_deg == part.plane_deg]

    def swept_with(self, part: Part) -> list[Part]:
        """The parts that are measured together with this one, itself included."""
        return self.plane_of(part) if self.same_sweep else [part]


TEXT_ATTRIBUTES = ("origin", "title", "operator", "notes", "config_text", "software_version", "created_utc")
JSON_ATTRIBUTES = ("descriptions", "instruments")


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def expected_bytes(points: int, frequencies: int) -> int:
    """About the size of a campaign before any correction is stored."""
    point_bytes = sum(np.dtype(kind).itemsize for kind, _, _ in POINT_FIELDS.values())
    return points * (16 * frequencies + point_bytes) + FIRST_LOG_ROWS * (MESSAGE_BYTES + 90 + 16 * frequencies) + 30_000


def lay_out(file: h5py.File, header: Header) -> None:
    """Write the header, and make room for every point."""
    write_header(file, header)
    for part in header.parts:
        add_part(file, header, part)


def write_header(file: h5py.File, header: Header) -> None:
    """Write the attributes that all parts share."""
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, simulated=int(header.simulated))
    for name in TEXT_ATTRIBUTES:
        # HDF5 strings end at a NUL, and file names can hold bytes that are not Unicode.
        file.attrs[name] = getattr(header, name).replace("\0", " ").encode(errors="replace").decode()
    for name in JSON_ATTRIBUTES:
        file.attrs[name] = json.dumps(getattr(header, name))
    file.attrs["parts"] = json.dumps([[float(part.plane_deg), part.channel] for part in header.parts])
    file.attrs["kind"] = header.kind
    file.attrs["same_sweep"] = int(header.same_sweep)
    file.create_dataset("elapsed_s", data=0.0, dtype="<f8").attrs["description"] = "Range time of all sessions"
    add_log(file, "events", FIRST_LOG_ROWS)


def add_part(file: h5py.File, header: Header, part: Part) -> h5py.Group:
    """Create the arrays of one plane and channel, on the coordinates of `header`."""
    group = file if len(header.parts) == 1 else file.create_group(header.group_of(part), track_order=True)
    group.attrs.update(plane_deg=float(part.plane_deg), channel=part.channel)
    add_axis(group, "position", header.positions_mm, "mm")
    add_axis(group, "angle", header.angles_deg, "deg")
    add_axis(group, "frequency", header.frequencies_hz, "Hz")
    raw = add_filled(group, "raw", ("position", "angle", "frequency"), "<c16", complex(np.nan, np.nan))
    raw.attrs["description"] = "Linear complex values as measured, exp(+jωt)"
    for name, (kind, blank, description) in POINT_FIELDS.items():
        add_filled(group, name, ("position", "angle"), kind, blank).attrs["description"] = description
    add_array(group, "sample_offset_s", ("frequency",), header.sample_offsets_s, "Time from the middle of the sweep")
    add_checksums(group)
    add_log(group, "references", FIRST_LOG_ROWS)
    group.create_group("corrections", track_order=True)
    return group


def add_checksums(group: h5py.Group) -> None:
    checksum = add_filled(group, "checksum", ("position",), "<i8", NO_CHECKSUM)
    checksum.attrs["description"] = f"CRC-32 of a finished cut; {NO_CHECKSUM} until then"


def add_axis(group: h5py.Group, name: str, values: NDArray[Any], units: str) -> None:
    """A coordinate, as a dimension scale: that is how xarray learns the names."""
    axis = group.create_dataset(name, data=values)
    axis.make_scale(name)
    axis.attrs["units"] = units


def add_array(
    group: h5py.Group, name: str, dimensions: tuple[str, ...], values: NDArray[Any], description: str
) -> None:
    dataset = _attach(group, group.create_dataset(name, data=values), dimensions)
    if description:
        dataset.attrs["description"] = description


def add_filled(group: h5py.Group, name: str, dimensions: tuple[str, ...], kind: str, blank: Any) -> h5py.Dataset:
    """Create an array and fill it on the disk, a block at a time so that the memory use stays constant."""
    shape = tuple(len(group[each]) for each in dimensions)
    dataset = group.create_dataset(name, shape, kind)
    for outer in np.ndindex(shape[:-2]):
        inner = shape[len(outer) :]
        rows = max(1, 65_536 // int(np.prod(inner[1:])))
        for start in range(0, inner[0], rows):
            count = min(rows, inner[0] - start)
            dataset[(*outer, slice(start, start + count))] = np.full((count, *inner[1:]), blank, kind)
    return _attach(group, dataset, dimensions)


def add_log(parent: h5py.Group, name: str, rows: int) -> None:
    """Make the log `name` with room for `rows`, keeping what it already holds."""
    kept = {column: parent[name][column][()] for column in LOGS[name]} if name in parent else {}
    if kept:
        del parent[name]
    group = parent.create_group(name, track_order=True)
    add_axis(group, "row", np.arange(rows, dtype="<i4"), "1")
    if "value" in LOGS[name]:
        add_axis(group, "frequency", parent["frequency"][()], "Hz")
    for column, (kind, blank) in LOGS[name].items():
        dataset = add_filled(group, column, ("row", "frequency") if column == "value" else ("row",), kind, blank)
        if kept:
            dataset[: len(kept[column])] = kept[column]


def _attach(group: h5py.Group, dataset: h5py.Dataset, dimensions: tuple[str, ...]) -> h5py.Dataset:
    for axis, name in zip(dataset.dims, dimensions, strict=True):
        axis.attach_scale(group[name])
    return dataset
