"""Writing values into a campaign file at their byte offsets, without the HDF5 library.

Values go straight to the file. Nothing is cached in this process, so a kill loses nothing, and a reader
cannot disturb the run.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from catrlab.campaign import schema
from catrlab.campaign.opening import reading
from catrlab.campaign.storage import amending
from catrlab.errors import FileError

_WRITTEN = {"raw", "checksum", "elapsed_s", "row", *schema.POINT_FIELDS}.union(*schema.LOGS.values())


class _Array(NamedTuple):
    offset: int | None
    kind: np.dtype[Any]
    shape: tuple[int, ...]


class InPlaceFile:
    """The arrays that a run writes, by their full names. Hold `storage.exclusive` around it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._open()

    def _open(self) -> None:
        self._arrays: dict[str, _Array] = {}

        def note(name: str, item: h5py.HLObject) -> None:
            if isinstance(item, h5py.Dataset) and name.rpartition("/")[2] in _WRITTEN:
                self._arrays[f"/{name}"] = _Array(item.id.get_offset(), item.dtype, item.shape)

        with reading(self.path) as file:
            file.visititems(note)
        if any(each.offset is None for each in self._arrays.values()):
            raise FileError(f"{self.path} was compressed or repacked by another program, and cannot be added to.")
        with self._plain_errors():
            self._stream = self.path.open("r+b", buffering=0)

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def length(self, name: str) -> int:
        return self._arrays[name].shape[0]

    def put(self, name: str, index: tuple[int, ...], value: Any) -> None:
        """`array[index] = value`, where `value` has exactly the shape of that slice."""
        data = np.asarray(value, dtype=self._arrays[name].kind).tobytes()
        with self._plain_errors():
            if len(data) != self._seek(name, index):
                raise ValueError(f"Values of the shape {np.shape(value)} do not fit {name} at {index}.")
            while data:
                data = data[self._stream.write(data) :]

    def get(self, name: str, index: tuple[int, ...] = ()) -> NDArray[Any]:
        """`array[index]`."""
        array = self._arrays[name]
        with self._plain_errors():
            data = self._stream.read(self._seek(name, index))
        return np.frombuffer(data, array.kind).reshape(array.shape[len(index) :])

    def sync(self) -> None:
        """Wait until all that was written would survive a power cut."""
        with self._plain_errors():
            os.fsync(self._stream.fileno())

    def close(self) -> None:
        with self._stream:
            self.sync()

    @contextmanager
    def restructuring(self) -> Iterator[h5py.File]:
        """A copy to add arrays to, which then takes this file's place."""
        self.close()
        try:
            with amending(self.path) as file:
                yield file
        finally:
            self._open()

    def _seek(self, name: str, index: tuple[int, ...]) -> int:
        """Go to a place, and return its size in bytes."""
        offset, kind, shape = self._arrays[name]
        assert offset is not None
        size, start = kind.itemsize, 0
        for at, length in zip(index, shape, strict=False):
            if not 0 <= at < length:
                raise IndexError(f"{index} lies outside {name}.")
            start = start * length + at
        for length in shape[len(index) :]:
            size *= length
        self._stream.seek(offset + start * size)
        return size

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FileError(
                f"Cannot write {self.path}: {error.strerror}. The points stored so far are kept."
            ) from error
