"""The checksum of a finished cut."""

import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catrlab.campaign import schema

# In this order, and each only where the file has it.
CHECKED_ARRAYS = ("raw", *schema.POINT_FIELDS, schema.ANGLE_BY_FREQUENCY)


def checksum(rows: Iterable[NDArray[Any]]) -> int:
    """The checksum of one cut's rows in `CHECKED_ARRAYS`, as they are stored."""
    crc = 0
    for row in rows:
        crc = zlib.crc32(np.ascontiguousarray(row).tobytes(), crc)
    return crc
