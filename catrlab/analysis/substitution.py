"""What a collimator's field does to a gain by substitution, from the field that the antenna's correction found.

Each corrected level refers to the field at the aperture's centre, averaged over that campaign's positions.
"""

import numpy as np

from catrlab.correction.interference import two_sided
from catrlab.patterns import DB_PER_NEPER, REAL_SIGMAS_FOR_95, Complexes, Correction, Reals, middle_of, wrapped_deg


def _figure(antenna: Correction, name: str, index: int) -> float:
    """NaN where the correction found no smooth field."""
    return float(antenna.details[name].values[index]) if name in antenna.details else np.nan


def field_difference_db(antenna: Correction, index: int, standard_mm: Reals) -> float | None:
    """How much stronger the field is at the standard's positions than at the antenna's, at one frequency.

    None if they lie outside the zone that the antenna swept.
    """
    width_mm, taper_db, slope_db = (
        _figure(antenna, f"field_{each}", index) for each in ("width_mm", "taper_db", "slope_db")
    )
    if np.isnan(width_mm):
        return 0.0
    middle_mm = middle_of(antenna.positions_mm)
    own, other = (2 * (each - middle_mm) / width_mm for each in (antenna.positions_mm, standard_mm))
    if np.abs(other).max() > 1:
        return None
    return float(slope_db * (other.mean() - own.mean()) - taper_db * (np.mean(other**2) - np.mean(own**2)))


def height_ripple_db(antenna: Correction, index: int, standard_deg: Reals, standard: Complexes) -> float:
    """The 95 % allowance for waves from a collimator's top and bottom edges, which the standard's wide beam lets in.

    No stage can remove them. They are taken to be like the stray signals that come from the left and the right alike.
    `standard` is its pattern, at `standard_deg` from its peak.
    """
    if not _figure(antenna, "height_allowance_db", index) > 0:
        return 0.0
    power = 10 ** (antenna.details["interference_db"].values[:, index] / 10)
    power[antenna.details["near_beam"].values[:, index] > 0] = 0  # the antenna lets those in too
    from_beam_deg = wrapped_deg(antenna.angles_deg - _figure(antenna, "beam_centre_deg", index))
    let_in = np.interp(from_beam_deg, standard_deg, np.abs(standard) / np.abs(standard).max(), period=360) ** 2
    beam = np.abs(antenna.pattern[:, index]) ** 2
    # A wave shows in the spread as a copy of the antenna's beam, so this counts each wave once.
    total = np.sum(two_sided(from_beam_deg, power) * let_in) / np.sum(beam / beam.max())
    return float(REAL_SIGMAS_FOR_95 * DB_PER_NEPER * np.sqrt(total))
