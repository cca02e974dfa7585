"""A campaign as it was read: the whole file, and each of its planes and channels."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from catrlab.campaign import schema
from catrlab.campaign.loads import read_load
from catrlab.campaign.opening import reading
from catrlab.campaign.records import CHECKED_EVENT, Event, Reference
from catrlab.campaign.warning_codes import read_warnings
from catrlab.errors import FileError
from catrlab.messages import Message, reworded
from catrlab.parts import Part, Plane, channels_of, planes_of
from catrlab.patterns import Complexes, Correction, Cut, CutSet, Flags, NamedArray, index_of_position
from catrlab.tolerances import SAME_PLANE_DEG
from catrlab.wording import grouped_by_part, quoted

_NOT_DETAILS = (*schema.CORRECTION_AXES.values(), "pattern", "correctable", "error_bound")


class Revision(NamedTuple):
    """The state of a plane's raw data. Any change to the data changes one of the counts."""

    points_done: int
    points_superseded: int


class Goal(NamedTuple):
    """An error goal in dB from the peak. Once it is met, the first `cuts` are all that is needed, for `reason`."""

    db: float
    cuts: int = 0
    reason: str = ""


@dataclass(frozen=True, eq=False)
class StoredPart:
    """One plane and channel of a campaign, as it stood when it was opened. It holds no file open.

    `points` has the arrays of `schema.POINT_FIELDS`. `corrected_from` gives, for each stored method, the
    revision that it was made from; the newest comes last. `damaged` lists the cuts that fail their checksum,
    none of whose points counts as done.
    """

    path: Path
    header: schema.Header
    part: Part
    raw: Complexes
    done: Flags
    points: Mapping[str, NDArray[Any]]
    references: tuple[Reference, ...]
    events: tuple[Event, ...]
    elapsed_s: float
    revision: Revision
    corrected_from: Mapping[str, Revision]
    damaged: tuple[int, ...] = ()
    goal: Goal | None = None

    @property
    def part_label(self) -> str:
        """The plane and channel in words; empty where the campaign has no other."""
        return str(self.part) if len(self.header.parts) > 1 else ""

    @property
    def name(self) -> str:
        """The path, and the plane and channel where the campaign has several."""
        return f"{self.path} ({self.part_label})" if self.part_label else str(self.path)

    def labelled(self, sentence: str) -> Message:
        """The sentence, with the plane and channel in front where the campaign has several."""
        return reworded(sentence, f"{self.part_label.capitalize()}: {sentence}" if self.part_label else sentence)

    @property
    def news(self) -> list[Event]:
        """The events that the user is shown: all but the marks of passed set-up checks."""
        return [each for each in self.events if each.kind != CHECKED_EVENT]

    @property
    def points_done(self) -> int:
        return int(self.done.sum())

    @property
    def points_total(self) -> int:
        # Imported cuts may differ in length; the padding is not work left to do.
        return self.points_done if self.header.origin == "imported" else self.done.size

    @property
    def is_complete(self) -> bool:
        return self.points_done == self.points_total or self.stop_reason is not None

    @property
    def stop_reason(self) -> str | None:
        """Why the run ended before its last position, if its goal was met and the cuts that met it are sound."""
        goal = self.goal
        return goal.reason if goal and goal.cuts and self.done[: goal.cuts].all() and not self.damaged else None

    @property
    def methods(self) -> list[str]:
        """The stored corrections that cover all the data, newest last."""
        return [method for method, revision in self.corrected_from.items() if revision == self.revision]

    def require_cuts(self) -> None:
        if self.header.scan_name == "probe":
            raise FileError(
                f"{self.path} is a probe scan of the quiet zone, so it holds no antenna pattern. "
                "`catrlab info`, `plot`, `report` and `export` show it."
            )

    def require_pattern(self) -> None:
        self.require_cuts()
        if self.header.scan_name == "load":
            raise FileError(
                f"{self.path} was measured with a load, so it holds leakage and no antenna pattern. Subtract it from "
                f"an antenna's campaign with `catrlab correct FILE.h5 --leakage {quoted(self.path)}`."
            )

    def cut_indices(self, *, complete_only: bool) -> list[int]:
        self.require_cuts()
        whole = complete_only and self.header.origin != "imported"
        return np.flatnonzero(self.done.all(axis=1) if whole else self.done.any(axis=1)).tolist()

    def cut_at(self, position_mm: float) -> int | None:
        """The index of the cut planned at this position, to within a tenth of the closest spacing."""
        return index_of_position(self.header.positions_mm, position_mm)

    def without(self, cuts: Collection[int]) -> Self:
        """A copy in which these cuts count as not measured."""
        done = self.done.copy()
        done[list(cuts)] = False
        return replace(self, done=done)

    def cut(self, index: int) -> Cut:
        """The done points at one position, with read-back coordinates."""
        self.require_cuts()
        done = self.done[index]
        angles_deg, rates = (self.points[name][index, done] for name in ("angle_readback_deg", "angle_rate_deg_per_s"))
        if schema.ANGLE_BY_FREQUENCY in self.points:
            angles_deg = self.points[schema.ANGLE_BY_FREQUENCY][index, done]
        elif rates.any() and self.header.sample_offsets_s.any():
            angles_deg = angles_deg[:, None] + rates[:, None] * self.header.sample_offsets_s
        positions_mm = self.points["position_readback_mm"][index, done]
        if self.is_moving(index):
            return Cut(float(self.header.positions_mm[index]), angles_deg, self.raw[index, done], positions_mm)
        return Cut(float(np.median(positions_mm)), angles_deg, self.raw[index, done])

    def is_moving(self, cut: int) -> bool:
        """Whether the stage followed the angle."""
        return self.header.scan_name == "two-cut array" and cut == 1

    def cuts(self) -> CutSet:
        """Everything that was measured, unfinished cuts included."""
        return CutSet(self.header.frequencies_hz, tuple(map(self.cut, self.cut_indices(complete_only=False))))

    def correction(self, method: str | None = None) -> Correction:
        """A stored correction, by default the newest."""
        self.require_cuts()
        chosen = method or next(reversed(self.methods), None)
        if chosen not in self.methods:
            self.require_pattern()
            command = f"catrlab correct {self.path}" + (f" --method {method}" if method else "")
            is_stale = method in self.corrected_from if method else bool(self.corrected_from)
            problem = "was made before the last points were measured" if is_stale else "is not stored"
            raise FileError(f"{self.name}: the {method + ' ' if method else ''}correction {problem}. Run `{command}`.")
        with reading(self.path) as file:
            return _read_correction(file[self.header.group_of(self.part)]["corrections"][chosen], str(chosen))

    def parameters(self, method: str) -> dict[str, Any]:
        """Of a stored correction, even one that is out of date."""
        return dict(json.loads(self._correction_attribute(method, "parameters")))

    def last_session_corrected(self, method: str) -> int:
        """The last session whose points a stored correction saw. For one by version 0.2, the last but one."""
        return int(self._correction_attribute(method, "last_session", int(self.points["session"].max()) - 1))

    def load(self, method: str) -> CutSet | None:
        """The load that is kept with a stored correction."""
        with reading(self.path) as file:
            return read_load(file[self.header.group_of(self.part)], method)

    def _correction_attribute(self, method: str, name: str, default: Any = None) -> Any:
        with reading(self.path) as file:
            return file[self.header.group_of(self.part)]["corrections"][method].attrs.get(name, default)


@dataclass(frozen=True, eq=False)
class StoredFile:
    """All planes and channels of a campaign, in the order of `header.parts`."""

    path: Path
    parts: Mapping[Part, StoredPart]

    @property
    def first(self) -> StoredPart:
        """The co-polar channel of the first plane. Like any part, it has the header, the events and the time."""
        return self.select()

    @property
    def points_done(self) -> int:
        return sum(each.points_done for each in self._swept)

    @property
    def points_total(self) -> int:
        return sum(each.points_total for each in self._swept)

    @property
    def _swept(self) -> list[StoredPart]:
        """A point is one sweep, so two channels that share their sweeps count once."""
        return [each for each in self.parts.values() if each.part == min(each.header.swept_with(each.part))]

    @property
    def is_complete(self) -> bool:
        return all(each.is_complete for each in self.parts.values())

    @property
    def stop_reasons(self) -> list[str]:
        """One for each plane that ended early, as its goal was met."""
        return [each.labelled(each.stop_reason) for each in self._swept if each.stop_reason]

    def grouped(self, messages: Mapping[Part, Iterable[str]]) -> list[str]:
        """Each message once, led by the planes and channels that it is about."""
        return grouped_by_part(messages, self.parts)

    @property
    def methods(self) -> list[str]:
        """The corrections that every part has, newest last."""
        return [method for method in self.first.methods if all(method in each.methods for each in self.parts.values())]

    def matching(self, plane_deg: float | None = None, channel: str | None = None) -> list[StoredPart]:
        """The parts with this plane and channel; `None` stands for any. It is an error if there is none."""
        found = [
            each
            for part, each in self.parts.items()
            if (plane_deg is None or abs(part.plane_deg - plane_deg) < SAME_PLANE_DEG)
            and channel in (None, part.channel)
        ]
        if not found:
            asked = [f"plane {plane_deg:g}°"] if plane_deg is not None else []
            if channel is not None:
                asked.append(f"channel '{channel}'")
            planes = ", ".join(f"{each:g}°" for each in planes_of(self.parts))
            raise FileError(
                f"{self.path} has no {' with '.join(asked)}. Its planes: {planes}. "
                f"Its channels: {', '.join(channels_of(self.parts))}."
            )
        return found

    def plane(self, plane_deg: float) -> Plane[StoredPart]:
        co, *cross = sorted(self.matching(plane_deg), key=lambda each: each.part)
        return Plane(co, next(iter(cross), None), co.header.same_sweep)

    @property
    def planes(self) -> list[Plane[StoredPart]]:
        return self.planes_matching(None)

    def planes_matching(self, plane_deg: float | None) -> list[Plane[StoredPart]]:
        """This plane, or with `None` all."""
        return [self.plane(each) for each in planes_of(part.part for part in self.matching(plane_deg))]

    def select(self, plane_deg: float | None = None, channel: str | None = None) -> StoredPart:
        """One part: by default of the first plane, and the co-polar channel."""
        found = self.matching(plane_deg, channel)[0]
        return self.plane(found.part.plane_deg).co if channel is None else found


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
        warnings=read_warnings(group),
        details=details,
    )
