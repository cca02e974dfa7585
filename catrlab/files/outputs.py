"""Writing files atomically, and never over an existing one unless forced."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from catrlab.errors import FileError
from catrlab.files.inputs import is_input

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HELD_OPEN = (5, 32, 33)  # Windows' errors: access denied, sharing violation, lock violation
_RENAME_PATIENCE_S = 10.0  # how long a rename is retried; chosen by judgement


def check_output(path: Path, *, force: bool, is_campaign: bool = False) -> None:
    """Refuse an output path that cannot be used. Call it before the work, so that no time is wasted."""
    try:
        if path.is_dir():
            raise FileError(f"{path} is a folder. Name a file.")
        if not path.parent.is_dir():
            raise FileError(f"The folder {path.parent} does not exist. Create it, or choose another path.")
        if not path.exists():
            return
        if not path.is_file():
            raise FileError(f"{path} is not an ordinary file. Choose another name.")
        if is_input(path):
            raise FileError(f"{path} is one of the inputs, so even --force keeps it. Choose another name.")
        if not force:
            raise FileError(f"{path} already exists. Choose another name, or add --force to replace it.")
        with path.open("rb") as stream:
            if not is_campaign and stream.read(8) == _HDF5_SIGNATURE:
                raise FileError(f"{path} may hold raw data, so even --force keeps it. Choose another name.")
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}.") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`; once the block has written it, it takes the place of `path`."""
    target = path.resolve()
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        yield scratch
        with scratch.open("r+b") as stream:
            os.fsync(stream.fileno())
        rename(scratch, target)
        _sync_folder(target.parent)
    except OSError as error:
        raise FileError(
            f"Cannot write {path}: {error.strerror or error}. Check the free space, the permissions, "
            "and that no other program has it open."
        ) from error
    finally:
        if scratch.exists():
            scratch.unlink()


@contextmanager
def new_output(path: Path, *, force: bool) -> Iterator[Path]:
    """`check_output`, then `replacing`. The scratch path has its own suffix, so name the format."""
    check_output(path, force=force)
    with replacing(path) as scratch:
        yield scratch


def rename(source: Path, target: Path) -> None:
    """Rename, with retries: Windows refuses while a reader or a virus scanner has either file open."""
    deadline_s = time.monotonic() + _RENAME_PATIENCE_S
    while True:
        try:
            source.replace(target)
            return
        except OSError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN or time.monotonic() > deadline_s:
                raise
        time.sleep(0.05)


def _sync_folder(folder: Path) -> None:
    # Without this a power cut can undo the renaming. Windows cannot open a folder, and journals it itself.
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
