"""Choosing one of a campaign's frequencies."""

import numpy as np

from catrlab.campaign.reader import StoredPart
from catrlab.errors import FileError
from catrlab.wording import listed


def frequency_index(campaign: StoredPart, frequency_ghz: float | None) -> int:
    """The index of the nearest frequency, which must be within 1 %, or with None of the middle one."""
    frequencies_ghz = campaign.header.frequencies_hz / 1e9
    if frequency_ghz is None:
        return len(frequencies_ghz) // 2
    index = int(np.abs(frequencies_ghz - frequency_ghz).argmin())
    if not abs(frequencies_ghz[index] - frequency_ghz) <= 0.01 * frequencies_ghz[index]:
        raise FileError(f"{campaign.path} has nothing at {frequency_ghz:g} GHz, only at {listed(frequencies_ghz)} GHz.")
    return index
