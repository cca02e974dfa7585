"""Opening a campaign file to read, with a plain message for each thing that it may turn out to be."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from catrlab.campaign import schema
from catrlab.errors import FileError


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
