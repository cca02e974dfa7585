"""Storing the points of a run as they are measured, in an order that is safe to kill at any moment."""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from posixpath import join
from typing import Any

import numpy as np

from catrlab.campaign import schema
from catrlab.campaign.checksums import CHECKED_ARRAYS, checksum
from catrlab.campaign.in_place import InPlaceFile
from catrlab.campaign.reader import open_file
from catrlab.campaign.records import Event, Point, Reference
from catrlab.campaign.storage import creating
from catrlab.campaign.stored import Goal
from catrlab.campaign.superseded import keep_withdrawn
from catrlab.parts import Part
from catrlab.patterns import Flags

SYNC_INTERVAL_S = 2.0  # between flushes to the disk, and so about what a power cut loses. Chosen by judgement


def create_campaign(path: Path, header: schema.Header, *, force: bool) -> None:
    """A campaign with no point done. Hold `storage.exclusive` from here until the run ends."""
    with creating(path, force=force) as file:
        schema.lay_out(file, header)


class CampaignWriter:
    """Adds points, references and events to a campaign. Hold `storage.exclusive` around it.

    `part` is the plane and channel, by default the first. Of two channels that share a sweep, each is written
    by a call of its own, and the point counts once both are there.
    """

    def __init__(self, path: Path, session: int) -> None:
        self.path = path
        self.session = session
        stored = open_file(path, allow_damage=True)
        self._header = stored.first.header
        self._done = {part: each.done for part, each in stored.parts.items()}
        self._file = InPlaceFile(path)
        self._next_row: dict[str, int] = {}
        self._synced_at = time.monotonic()
        try:
            self._take_over()
        except BaseException:
            self._file.close()
            raise

    def _take_over(self) -> None:
        """Upgrade the file to this format, and complete any write that a kill of the last session interrupted."""
        lacking = [part for part in self._done if self._name(part, "checksum") not in self._file]
        if lacking:
            with self._file.restructuring() as file:
                file.attrs["format_version"] = schema.FORMAT_VERSION
                for part in lacking:
                    schema.add_checksums(file[self._header.group_of(part)])
        self._withdraw_all_but(self._done)
        for part, done in self._done.items():
            for cut in np.flatnonzero(done.all(axis=1)).tolist():
                if self._file.get(self._name(part, "checksum"), (cut,)) == schema.NO_CHECKSUM:
                    self._seal(part, cut)

    def write_point(self, point: Point, part: Part | None = None) -> None:
        part, place = part or self._header.parts[0], (point.position_index, point.angle_index)
        if self._done[part][place]:
            self.supersede([place], part)
        for name, value in {"raw": point.values, **point.fields(self.session), "done": 1}.items():
            self._file.put(self._name(part, name), place, value)
        self._done[part][place] = True
        if self._done[part][point.position_index].all():
            self._seal(part, point.position_index)

    def supersede(self, places: Iterable[tuple[int, int]], part: Part | None = None) -> None:
        """Withdraw points, given by cut and angle index, so that they are measured again.

        Their values stay in the file. A channel that shares their sweeps loses them too.
        """
        swept = {each: self._done[each] for each in self._header.swept_with(part or self._header.parts[0])}
        for place in places:
            for done in swept.values():
                done[place] = False
        self._withdraw_all_but(swept)

    def write_reference(self, reference: Reference, part: Part | None = None) -> None:
        columns = (reference.values, reference.position_index, reference.angle_index, reference.session)
        self._append(self._header.group_of(part or self._header.parts[0]), "references", *columns, reference.time_s)

    def write_event(self, event: Event) -> None:
        texts = (text.encode(errors="replace") for text in (event.utc, event.kind, event.message))
        self._append("/", "events", *texts, event.time_s)

    def write_goals(self, goals: Mapping[Part, Goal]) -> None:
        """Store the goals atomically. A channel that shares a part's sweeps shares its goal."""
        with self._file.restructuring() as file:
            for part, goal in goals.items():
                attributes = {f"goal_{name}": value for name, value in goal._asdict().items()}
                for each in self._header.swept_with(part):
                    file[self._header.group_of(each)].attrs.update(attributes)

    def write_elapsed(self, elapsed_s: float) -> None:
        """Note the range time, and sync if that is due."""
        self._file.put("/elapsed_s", (), elapsed_s)
        if time.monotonic() - self._synced_at >= SYNC_INTERVAL_S:
            self.sync()

    def sync(self) -> None:
        """Wait until all that was written would survive a power cut."""
        self._file.sync()
        self._synced_at = time.monotonic()

    def close(self, elapsed_s: float | None = None) -> None:
        try:
            if elapsed_s is not None:
                self._file.put("/elapsed_s", (), elapsed_s)
        finally:
            self._file.close()

    def _name(self, part: Part, array: str) -> str:
        return join(self._header.group_of(part), array)

    def _seal(self, part: Part, cut: int) -> None:
        # The values reach the disk first: after a power cut, a checksum without them would look like damage.
        self.sync()
        names = (self._name(part, each) for each in CHECKED_ARRAYS)
        crc = checksum(self._file.get(name, (cut,)) for name in names if name in self._file)
        self._file.put(self._name(part, "checksum"), (cut,), crc)

    def _withdraw_all_but(self, kept: dict[Part, Flags]) -> None:
        """Make the file's flags those of `kept`, and keep the values of the points that lose theirs."""
        for part, done in kept.items():
            flags, checksums = (self._name(part, name) for name in ("done", "checksum"))
            is_sealed = self._file.get(checksums) != schema.NO_CHECKSUM
            is_changed = (self._file.get(flags) != done).any(axis=1) | (is_sealed & ~done.all(axis=1))
            for cut in np.flatnonzero(is_changed).tolist():
                steps = [(checksums, schema.NO_CHECKSUM), (flags, done[cut])]
                # A whole cut loses its flags first, so that a damaged one never passes for sound in between.
                for name, value in steps if done[cut].any() else reversed(steps):
                    self._file.put(name, (cut,), value)
                    self.sync()
        for part in kept:
            keep_withdrawn(self._file, self._header.group_of(part))

    def _append(self, group: str, log: str, *values: Any) -> None:
        name = join(group, log)
        if name not in self._next_row:
            written = np.flatnonzero(np.isfinite(self._file.get(join(name, "time_s"))))
            self._next_row[name] = 1 + int(written.max(initial=-1))
        row = self._next_row[name]
        if row == self._file.length(join(name, "row")):
            with self._file.restructuring() as file:
                schema.add_log(file[group], log, 4 * row)
        for column, value in zip(schema.LOGS[log], values, strict=True):
            self._file.put(join(name, column), (row,), value)
        self._next_row[name] += 1
