"""Reading a campaign file."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from catrlab.campaign import schema
from catrlab.campaign.records import Event, Reference
from catrlab.errors import FileError
from catrlab.patterns import MAX_VALUES, Complexes, Correction, Cut, CutSet, Flags, NamedArray

_NOT_DETAILS = (*schema.CORRECTION_AXES.values(), "pattern", "correctable", "error_bound")


@dataclass(frozen=True, eq=False)
class StoredCampaign:
    """A campaign as it stood when it was opened. It holds no file open.

    `points` has the arrays of `schema.POINT_FIELDS`. `corrected_from` gives, for each stored method, the
    number of points that were done when it was made; the newest comes last.
    """

    path: Path
    header: schema.Header
    raw: Complexes
    done: Flags
    points: Mapping[str, NDArray[Any]]
    references: tuple[Reference, ...]
    events: tuple[Event, ...]
    elapsed_s: float
    corrected_from: Mapping[str, int]

    @property
    def points_done(self) -> int:
        return int(self.done.sum())

    @property
    def points_total(self) -> int:
        # Imported cuts may differ in length; the padding is not work left to do.
        return self.points_done if self.header.origin == "imported" else self.done.size

    @property
    def is_complete(self) -> bool:
        return self.points_done == self.points_total

    @property
    def methods(self) -> list[str]:
        """The stored corrections that cover all the data, newest last."""
        return [method for method, points in self.corrected_from.items() if points == self.points_done]

    def cut_indices(self, *, complete_only: bool) -> list[int]:
        whole = complete_only and self.header.origin != "imported"
        return np.flatnonzero(self.done.all(axis=1) if whole else self.done.any(axis=1)).tolist()

    def cut(self, index: int) -> Cut:
        """The done points at one position, with read-back coordinates."""
        done = self.done[index]
        angles_deg, rates = (self.points[name][index, done] for name in ("angle_readback_deg", "angle_rate_deg_per_s"))
        if schema.ANGLE_BY_FREQUENCY in self.points:
            angles_deg = self.points[schema.ANGLE_BY_FREQUENCY][index, done]
        elif rates.any() and self.header.sample_offsets_s.any():
            angles_deg = angles_deg[:, None] + rates[:, None] * self.header.sample_offsets_s
        position_mm = float(np.median(self.points["position_readback_mm"][index, done]))
        return Cut(position_mm, angles_deg, self.raw[index, done])

    def cuts(self) -> CutSet:
        """Everything that was measured, unfinished cuts included."""
        return CutSet(self.header.frequencies_hz, tuple(map(self.cut, self.cut_indices(complete_only=False))))

    def correction(self, method: str | None = None) -> Correction:
        """A stored correction, by default the newest."""
        chosen = method or next(reversed(self.methods), None)
        if chosen not in self.methods:
            command = f"catrlab correct {self.path}" + (f" --method {method}" if method else "")
            is_stale = method in self.corrected_from if method else bool(self.corrected_from)
            problem = "was made before the last points were measured" if is_stale else "is not stored"
            raise FileError(f"{self.path}: the {method + ' ' if method else ''}correction {problem}. Run `{command}`.")
        with reading(self.path) as file:
            return _read_correction(file["corrections"][chosen], str(chosen))


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """The open file, once it is known to be a campaign that this version understands."""
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise FileError(f"{path} {problem}. Name a campaign file.")
    try:
        if not h5py.is_hdf5(path):
            raise FileError(f"{path} is not a catrlab campaign. `catrlab import` makes one from measured cuts.")
        # Through a plain file, so that HDF5 takes no lock that could get in a running campaign's way.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if str(file.attrs.get("format")) != schema.FORMAT:
                raise FileError(f"{path} is an HDF5 file, but not a catrlab campaign.")
            version = int(file.attrs["format_version"])
            if version > schema.FORMAT_VERSION:
                raise FileError(
                    f"{path} comes from a newer catrlab: it has format version {version}, and this one reads "
                    f"up to {schema.FORMAT_VERSION}. Upgrade catrlab."
                )
            yield file
    except PermissionError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, OverflowError) as error:
        raise FileError(f"{path} is damaged or was not copied whole ({error}). Fetch another copy.") from error


def open_campaign(path: Path) -> StoredCampaign:
    """Read a campaign, even while it is being measured."""
    with reading(path) as file:
        if file["raw"].size > MAX_VALUES:
            raise FileError(f"{path} holds more than the limit of {MAX_VALUES:,} values.")
        header = schema.Header(
            positions_mm=file["position"][()],
            angles_deg=file["angle"][()],
            frequencies_hz=file["frequency"][()],
            sample_offsets_s=file["sample_offset_s"][()],
            **{name: file.attrs[name] for name in schema.TEXT_ATTRIBUTES},
            **{name: json.loads(file.attrs[name]) for name in schema.JSON_ATTRIBUTES},
        )
        # The flags are read first, as they are written last.
        done = file["done"][()] == 1
        points = {name: file[name][()] for name in (*schema.POINT_FIELDS, schema.ANGLE_BY_FREQUENCY) if name in file}
        raw = file["raw"][()]
        if header.origin != "imported":
            # After a power cut a flag can be on the disk without its point, which is then still NaN.
            done &= np.isfinite(raw).all(axis=2) & (points["session"] >= 0)
            done &= np.all([np.isfinite(each) for each in points.values()], axis=0)
        references = (
            Reference(
                int(r["position_index"]),
                int(r["angle_index"]),
                int(r["session"]),
                float(r["time_s"]),
                r["value"],
            )
            for r in _rows(file, "references")
            if np.isfinite(r["value"]).all() and min(r["session"], r["position_index"]) >= 0
        )
        events = (
            Event(float(r["time_s"]), *(r[name].decode(errors="ignore") for name in ("utc", "kind", "message")))
            for r in _rows(file, "events")
        )
        stored = sorted(file["corrections"].items(), key=lambda item: item[1].attrs["sequence"])
        return StoredCampaign(
            path, header, raw, done, points, tuple(references), tuple(events), float(file["elapsed_s"][()]),
            {method: int(group.attrs["points_done"]) for method, group in stored},
        )  # fmt: skip


def _rows(file: h5py.File, log: str) -> list[dict[str, Any]]:
    written = np.flatnonzero(np.isfinite(file[log]["time_s"][()]))
    columns = {name: file[log][name][()] for name in schema.LOGS[log]}
    return [{name: column[row] for name, column in columns.items()} for row in written]


def _read_correction(group: h5py.Group, method: str) -> Correction:
    axes = {stored: axis for axis, stored in schema.CORRECTION_AXES.items()}
    details = {
        name: NamedArray(tuple(axes[each.keys()[0]] for each in item.dims), item[()], item.attrs.get("description", ""))
        for name, item in group.items()
        if name not in _NOT_DETAILS
    }
    return Correction(
        method=method,
        frequencies_hz=group["frequency"][()],
        angles_deg=group[schema.CORRECTION_AXES["angle"]][()],
        positions_mm=group[schema.CORRECTION_AXES["position"]][()],
        pattern=group["pattern"][()],
        correctable=group["correctable"][()] == 1,
        error_bound=group["error_bound"][()] if "error_bound" in group else None,
        parameters=json.loads(group.attrs["parameters"]),
        notes=tuple(json.loads(group.attrs["notes"])),
        warnings=tuple(json.loads(group.attrs["warnings"])),
        details=details,
    )
