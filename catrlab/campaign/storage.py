"""One writer at a time, and changes to a campaign's structure that happen whole or not at all."""

import io
import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
from filelock import FileLock, Timeout

from catrlab.campaign.reader import open_file, reading
from catrlab.errors import FileError
from catrlab.files.outputs import check_output, rename, replacing


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Be the only writer of a campaign. The system drops the lock when its process dies."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileError(f"The folder {path.parent} does not exist. Create it, or choose another path.")
    # Beside the file, not on it: the file itself is replaced whenever its structure changes.
    lock = FileLock(target.with_name(target.name + ".lock"), timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise FileError(f"{path} is being written by another catrlab process. Wait for it to end.") from None
    except OSError as error:
        raise FileError(f"Cannot write beside {path}: {error.strerror}.") from error
    try:
        for left_by_a_kill in target.parent.glob(".*.part"):
            if left_by_a_kill.name.rsplit(".", 2)[0] == f".{target.name}":
                left_by_a_kill.unlink()
        yield
    finally:
        try:
            # Windows removes it by itself. Elsewhere, filelock notices if it has locked a removed file.
            if os.name == "posix":
                Path(lock.lock_file).unlink(missing_ok=True)
        finally:
            lock.release()


@contextmanager
def exclusive_campaign(path: Path) -> Iterator[None]:
    """`exclusive` for an existing campaign. The file is checked first, so that no lock is made beside another file."""
    with reading(path):
        pass
    with exclusive(path):
        yield


@contextmanager
def creating(path: Path, *, force: bool) -> Iterator[h5py.File]:
    """A new file, which appears at `path` only once it is whole. Hold `exclusive` around it."""
    check_output(path, force=force, is_campaign=True)
    with replacing(path) as scratch:
        with _hdf5(scratch, "x") as file:
            yield file
        if path.exists():
            _keep_if_measured(path)


@contextmanager
def amending(path: Path) -> Iterator[h5py.File]:
    """A copy to change, which then takes the original's place. Hold `exclusive` around it."""
    with replacing(path) as scratch:
        if not path.stat().st_mode & 0o200:
            raise FileError(f"{path} is read-only. Work on a copy, or allow writing.")
        shutil.copy(path, scratch)
        with _hdf5(scratch, "r+") as file:
            yield file


def _keep_if_measured(path: Path) -> None:
    """Rename a file that holds measured points. They cost range time, so even --force does not delete them."""
    if not h5py.is_hdf5(path):
        return
    try:
        stored = open_file(path)
        # Withdrawn points cost range time too.
        has_points = any((each.points["session"] >= 0).any() for each in stored.parts.values())
        is_precious = stored.first.header.origin == "measured" and has_points
    except FileError:
        is_precious = True  # from a newer version, damaged, or another program's
    if is_precious:
        names = (path.with_name(f"{path.stem}.replaced-{n}{path.suffix}") for n in itertools.count(1))
        rename(path.resolve(), next(name for name in names if not name.exists()))


class _PatientFile(io.FileIO):
    """Holds a write error back until HDF5 has closed the file: a failed flush can crash the library."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest) and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def _hdf5(path: Path, mode: str) -> Iterator[h5py.File]:
    with _PatientFile(path, "x+" if mode == "x" else "r+") as stream:
        try:
            with h5py.File(stream, "w" if mode == "x" else "r+", track_order=True) as file:
                yield file
        finally:
            if stream.error is not None:
                raise stream.error
