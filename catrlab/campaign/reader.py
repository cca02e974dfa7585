"""Reading a campaign file, and checking it."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from catrlab.campaign import schema
from catrlab.campaign.checksums import CHECKED_ARRAYS, checksum
from catrlab.campaign.opening import reading
from catrlab.campaign.records import Event, Reference
from catrlab.campaign.stored import Goal, Revision, StoredFile, StoredPart
from catrlab.errors import FileError
from catrlab.parts import Part
from catrlab.patterns import MAX_VALUES

__all__ = ["StoredFile", "StoredPart", "damage_error", "empty_error", "open_campaign", "open_file", "reading"]


def open_campaign(path: Path, plane_deg: float | None = None, channel: str | None = None) -> StoredPart:
    """One plane and channel of a campaign: by default the first plane, and the co-polar channel."""
    return open_file(path).select(plane_deg, channel)


def open_file(path: Path, *, allow_damage: bool = False) -> StoredFile:
    """Read a campaign, even while it is being measured.

    A damaged cut is never used. It is an error too, until the user has had the campaign corrected without it.
    """
    stored = _read_file(path)
    if any(each.damaged for each in stored.parts.values()):
        stored = _read_file(path)  # a run may have withdrawn a cut while it was being read
    for each in stored.parts.values():
        if each.damaged and not each.methods and not allow_damage:
            raise damage_error(each)
    return stored


def damage_error(campaign: StoredPart) -> FileError:
    """The error that names the damaged cuts, and how to go on."""
    positions = [f"{campaign.header.positions_mm[cut]:g}" for cut in campaign.damaged]
    excluding = " ".join(f"--exclude {each}" for each in positions)
    cuts, them = ("cut", "it") if len(positions) == 1 else ("cuts", "them")
    is_imported = campaign.header.origin == "imported"
    again = "" if is_imported else f", or measure {them} again with `catrlab resume {campaign.path}`"
    if campaign.header.scan_name in ("probe", "load"):  # neither is corrected
        where = f"the scan at {', '.join(positions)} mm"
        return FileError(f"{campaign.name} is damaged: {where} changed after being stored. Fetch another copy{again}.")
    return FileError(
        f"{campaign.name} is damaged: the {cuts} at {', '.join(positions)} mm changed after being stored. Fetch "
        f"another copy, or go on with the sound cuts with `catrlab correct {campaign.path} {excluding}`{again}."
    )


def empty_error(campaign: StoredPart) -> FileError:
    return FileError(f"{campaign.name} has no points yet. `catrlab resume` continues it.")


def _read_file(path: Path) -> StoredFile:
    with reading(path) as file:
        header = _read_header(file)
        groups = {part: file[header.group_of(part)] for part in header.parts}
        if sum(group["raw"].size for group in groups.values()) > MAX_VALUES:
            raise FileError(f"{path} holds more than the limit of {MAX_VALUES:,} values.")
        events = tuple(
            Event(float(r["time_s"]), *(r[name].decode(errors="ignore") for name in ("utc", "kind", "message")))
            for r in _rows(file, "events")
        )
        alone = {part: _read_part(path, group, header, part, events) for part, group in groups.items()}
    return StoredFile(path, _joined(alone, header))


def _read_header(file: h5py.File) -> schema.Header:
    """The header that all parts share. It lacks the coordinates, since each part has its own."""
    none = np.empty(0)
    parts = json.loads(file.attrs["parts"]) if "parts" in file.attrs else [Part()]
    return schema.Header(
        positions_mm=none, angles_deg=none, frequencies_hz=none, sample_offsets_s=none,
        parts=tuple(Part(*each) for each in parts), same_sweep=bool(file.attrs.get("same_sweep", 0)),
        kind=file.attrs.get("kind", "pattern"),
        **{name: file.attrs[name] for name in schema.TEXT_ATTRIBUTES},
        **{name: json.loads(file.attrs[name]) for name in schema.JSON_ATTRIBUTES},
    )  # fmt: skip


def _read_part(
    path: Path, group: h5py.Group, header: schema.Header, part: Part, events: tuple[Event, ...]
) -> StoredPart:
    header = replace(
        header,
        positions_mm=group["position"][()],
        angles_deg=group["angle"][()],
        frequencies_hz=group["frequency"][()],
        sample_offsets_s=group["sample_offset_s"][()],
    )
    # In the reverse of the order of writing: checksums, flags, and then the values.
    checksums = group["checksum"][()] if "checksum" in group else ()
    arrays = {name: group[name][()] for name in reversed(CHECKED_ARRAYS) if name in group}
    damaged = tuple(
        cut
        for cut, stored in enumerate(checksums)
        if stored != schema.NO_CHECKSUM
        and (arrays["done"][cut].any() or header.origin == "imported")  # else it was withdrawn whole
        and stored != checksum(each[cut] for each in reversed(arrays.values()))
    )
    raw, done = arrays.pop("raw"), arrays["done"] == 1
    if header.origin != "imported":
        # After a power cut a flag can be on the disk without its point, which is then still NaN.
        done &= np.isfinite(raw).all(axis=2) & (arrays["session"] >= 0)
        done &= np.all([np.isfinite(each) for each in arrays.values()], axis=0)
    references = tuple(
        Reference(int(r["position_index"]), int(r["angle_index"]), int(r["session"]), float(r["time_s"]), r["value"])
        for r in _rows(group, "references")
        if np.isfinite(r["value"]).all() and min(r["session"], r["position_index"]) >= 0
    )
    corrected_from = {
        method: Revision(int(each.attrs["points_done"]), int(each.attrs.get("points_superseded", 0)))
        for method, each in sorted(group["corrections"].items(), key=lambda item: item[1].attrs["sequence"])
    }
    superseded = len(group["superseded/row"]) if "superseded" in group else 0
    return StoredPart(
        path, header, part, raw, done, arrays, references, events, float(group.file["elapsed_s"][()]),
        Revision(0, superseded), corrected_from, damaged, goal=_read_goal(group),
    )  # fmt: skip


def _read_goal(group: h5py.Group) -> Goal | None:
    if "goal_db" not in group.attrs:
        return None
    return Goal(float(group.attrs["goal_db"]), int(group.attrs["goal_cuts"]), str(group.attrs["goal_reason"]))


def _joined(alone: dict[Part, StoredPart], header: schema.Header) -> dict[Part, StoredPart]:
    """Settle what depends on a plane's other channel. A sweep counts only if it is whole and sound in both."""
    sound = {}
    for part, each in alone.items():
        swept = [alone[other] for other in header.swept_with(part)]
        damaged = sorted({cut for other in swept for cut in other.damaged})
        done = np.all([other.done for other in swept], axis=0)
        done[damaged] = False
        sound[part] = replace(each, done=done, damaged=tuple(damaged))
    joined: dict[Part, StoredPart] = {}
    for part in sound:
        plane = [sound[other] for other in header.plane_of(part)]
        revision = Revision(sum(c.points_done for c in plane), sum(c.revision.points_superseded for c in plane))
        joined[part] = replace(sound[part], revision=revision)
    return joined


def _rows(parent: h5py.Group, log: str) -> list[dict[str, Any]]:
    written = np.flatnonzero(np.isfinite(parent[log]["time_s"][()]))
    columns = {name: parent[log][name][()] for name in schema.LOGS[log]}
    return [{name: column[row] for name, column in columns.items()} for row in written]
