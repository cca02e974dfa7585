"""Storing the points of a run as they are measured.

Values go straight to their places in the file, with the HDF5 library out of the way: nothing is cached in
this process, so a kill loses nothing, and a reader cannot disturb the run.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from catrlab.campaign import schema
from catrlab.campaign.reader import reading
from catrlab.campaign.records import Event, Point, Reference
from catrlab.campaign.storage import amending, creating
from catrlab.errors import FileError

SYNC_INTERVAL_S = 2.0


def create_campaign(path: Path, header: schema.Header, *, force: bool) -> None:
    """A campaign with no point done. Hold `storage.exclusive` from here until the run ends."""
    with creating(path, force=force) as file:
        schema.lay_out(file, header)


class CampaignWriter:
    """Adds points, references and events to a campaign. Hold `storage.exclusive` around it."""

    def __init__(self, path: Path, session: int) -> None:
        self.path = path
        self.session = session
        self._open()

    def _open(self) -> None:
        names = ["raw", "elapsed_s", *schema.POINT_FIELDS]
        names += [f"{log}/{column}" for log, columns in schema.LOGS.items() for column in columns]
        with reading(self.path) as file:
            self._places = {name: (file[name].id.get_offset(), file[name].dtype) for name in names}
            self._angle_count = len(file["angle"])
            times = {log: file[log]["time_s"][()] for log in schema.LOGS}
        if any(offset is None for offset, _ in self._places.values()):
            raise FileError(f"{self.path} was compressed or repacked by another program, and cannot be added to.")
        self._room = {log: len(each) for log, each in times.items()}
        self._next_row = {log: 1 + int(np.flatnonzero(np.isfinite(t)).max(initial=-1)) for log, t in times.items()}
        with self._plain_errors():
            self._stream = self.path.open("r+b", buffering=0)
        self._synced_at = time.monotonic()

    def write_point(self, point: Point) -> None:
        index = point.position_index * self._angle_count + point.angle_index
        self._put("raw", index, point.values)
        self._put("position_readback_mm", index, point.position_mm)
        self._put("angle_readback_deg", index, point.angle_deg)
        self._put("angle_rate_deg_per_s", index, point.rate_deg_per_s)
        self._put("time_s", index, point.time_s)
        self._put("session", index, self.session)
        self._put("done", index, 1)

    def withdraw(self, position_index: int, angle_index: int) -> None:
        """Clear the done flag of a point that turned out to hold no signal."""
        self._put("done", position_index * self._angle_count + angle_index, 0)

    def write_reference(self, reference: Reference) -> None:
        columns = (reference.values, reference.position_index, reference.angle_index, reference.session)
        self._append("references", *columns, reference.time_s)

    def write_event(self, event: Event) -> None:
        texts = (text.encode(errors="replace") for text in (event.utc, event.kind, event.message))
        self._append("events", *texts, event.time_s)

    def write_elapsed(self, elapsed_s: float) -> None:
        """Note the range time, and sync if that is due."""
        self._put("elapsed_s", 0, elapsed_s)
        if time.monotonic() - self._synced_at >= SYNC_INTERVAL_S:
            self.sync()

    def sync(self) -> None:
        """Wait until all that was written would survive a power cut."""
        with self._plain_errors():
            os.fsync(self._stream.fileno())
        self._synced_at = time.monotonic()

    def close(self, elapsed_s: float | None = None) -> None:
        with self._stream:
            if elapsed_s is not None:
                self._put("elapsed_s", 0, elapsed_s)
            self.sync()

    def _append(self, log: str, *values: Any) -> None:
        if self._next_row[log] == self._room[log]:
            self.close()
            try:
                with amending(self.path) as file:
                    schema.add_log(file, log, 4 * self._room[log])
            finally:
                self._open()
        for column, value in zip(schema.LOGS[log], values, strict=True):
            self._put(f"{log}/{column}", self._next_row[log], value)
        self._next_row[log] += 1

    def _put(self, name: str, index: int, value: Any) -> None:
        offset, kind = self._places[name]
        data = np.asarray(value, dtype=kind).tobytes()
        with self._plain_errors():
            self._stream.seek(offset + index * len(data))
            while data:
                data = data[self._stream.write(data) :]

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FileError(
                f"Cannot write {self.path}: {error.strerror}. The points stored so far are kept."
            ) from error
